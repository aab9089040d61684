import os
from pathlib import Path

import pytest
from hypothesis import settings

import offtake

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def real_data():
    if not (folder := os.environ.get("OFFTAKE_REAL_DATA")):
        pytest.skip("OFFTAKE_REAL_DATA does not name the folder of real data")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def example_run(tmp_path_factory):
    """Runs an example once for all tests, and gives its result and folder. Do not write there."""
    done = {}

    def run(name):
        if name not in done:
            folder = tmp_path_factory.mktemp(name)
            done[name] = offtake.run(name, folder), folder
        return done[name]

    return run
