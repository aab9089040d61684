import os
from pathlib import Path

import pytest
from filelock import FileLock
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
    done, base = {}, tmp_path_factory.getbasetemp()
    # Workers have folders side by side, and whichever first needs an example runs it for all.
    shared = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base

    def run(name):
        folder = shared / f"example-{name}"
        if name not in done:
            with FileLock(shared / f"{name}.lock"):
                if (folder / "report.html").exists():
                    done[name] = offtake.project(offtake.load(folder)), folder
                else:
                    done[name] = offtake.run(name, folder), folder
        return done[name]

    return run
