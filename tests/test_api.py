import doctest
import inspect
import json
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import offtake

from support import metric, slow_but

ROOT = Path(__file__).parents[1]
SAMPLING = {"Fit", "diagnose", "rank", "calibrate", "evaluate", "Edit", "fit_model"}
SAMPLING |= {"run", "compare"}


def test_all_that_the_last_release_offered_is_still_offered():
    released = json.loads((ROOT / "tests" / "saved" / "format-1" / "surface.json").read_bytes())
    now = runpy.run_path(ROOT / "scripts" / "save_surface.py")["surface"]()
    assert {name: set(then) - set(now[name]) for name, then in released.items()} == {
        name: set() for name in released
    }
    for name in filter(str.isidentifier, released):
        added = [a for a in set(now[name]) - set(released[name]) if a[0].isdigit()]
        assert all(argument.endswith(" optional") for argument in added), name


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=[pytest.mark.slow] if name in SAMPLING else [])
        for name in offtake.__all__
        if not name.endswith("Error")
    ],
)
def test_each_public_name_has_an_example_that_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = inspect.getdoc(getattr(offtake, name))
    found = doctest.DocTestRunner().run(doctest.DocTestParser().get_doctest(text, {}, name, "", 0))
    assert found.attempted > 1
    assert not found.failed


@pytest.mark.slow
def test_outcomes_are_labelled_and_give_the_metrics(example_run):
    result, _ = example_run("ptarmigan")
    outcomes = result.outcomes
    assert set(outcomes.dims) == {"group", "world", "policy", "year", "quantile", "trajectory"}
    own = outcomes.sel(group="West", world="long run", policy="Season of 15 days")
    declined = (own["final_abundance"] < own["start_abundance"]).mean()
    assert declined == metric(result, "Season of 15 days", "p_decline", "West")[0]
    spring = result.fit.draws["spring_abundance"].sel(region="West", year=2024)
    assert own["abundance"].sel(year=2024, quantile=0.5) == pytest.approx(np.median(spring), 1e-3)


@pytest.mark.parametrize(
    "name",
    slow_but(
        ["ptarmigan", "puffin-take", "puffin-matrix", "sandeel-shetland"],
        "puffin-take",
        "puffin-matrix",
    ),
)
def test_decisions_are_the_rows_of_advice_csv(example_run, name):
    result, folder = example_run(name)
    saved = pd.read_csv(folder / "tables" / "advice.csv")
    assert " ".join(saved) == (
        "group year scenario control amount harvest p_decline p_crash binding flags "
        "target closed_below rebuilt_by option target_upper p_meet_target status"
    )
    np.testing.assert_allclose(saved["amount"], result.decisions["amount"])
    assert set(saved["scenario"]) <= set(result.scenarios["scenario"])
    assert set(saved["scenario"]) <= set(result.outcomes["policy"].values)
