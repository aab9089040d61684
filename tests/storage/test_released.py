"""What earlier releases stored still opens, whole."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

import offtake

from support import command, tiny_fit

SAVED = Path(__file__).parents[1] / "saved"


@pytest.mark.parametrize(
    ("saved", "name"),
    [("format-1", name) for name in offtake.examples() if name not in ("deer", "duck")]
    + [pytest.param("format-2", name, marks=pytest.mark.slow) for name in offtake.examples()],
)
def test_a_saved_fit_opens_whole_and_projects(saved, name, tmp_path):
    shutil.copy(SAVED / saved / f"{name}.nc", tmp_path / "fit.nc")
    expected = json.loads((SAVED / saved / "contents.json").read_text("utf-8"))[name]
    result = offtake.project(tmp_path)
    assert set(result.fit.tree.children) >= set(expected["groups"])
    assert result.fit.estimates["mean"].sum() == pytest.approx(expected["sum_of_means"])
    assert set(result.scenarios["metric"]) >= set(expected["metrics"]) != set()


@pytest.fixture
def released(tmp_path):
    """The greylag example as format 1's release left it: run, diagnosed, and then projected."""
    return shutil.copytree(SAVED / "format-1" / "greylag-folder", tmp_path / "old")


def test_a_released_folder_is_reported_with_its_own_projection_and_checks(released):
    page = offtake.report(released).read_text("utf-8")
    assert "A policy in Python" in page
    assert "Residual runs" in page


def test_a_released_folder_is_projected_and_compared(released, tmp_path):
    again = shutil.copytree(released, tmp_path / "new")
    before = offtake.load(released).estimates
    assert command("project", again, "--quota", 1234).returncode == 0
    assert "Quota of 1,234" in set(pd.read_csv(again / "tables" / "scenarios.csv")["scenario"])
    assert len(pd.read_csv(again / "tables" / "advice.csv")) == 1
    assert offtake.load(again).estimates.equals(before)
    assert "Data" not in offtake.compare(released, again).tables
    assert (again / "comparison.html").exists()


def test_a_released_folder_is_diagnosed(released):
    checks = offtake.diagnose(released, peels=1, drop_streams=False)
    assert {"Accepted", "Retrospective"} <= set(checks["check"])


def test_the_old_defaults_of_format_1_are_read_as_todays_with_a_note():
    fit = tiny_fit("ptarmigan")
    assert sum("which was then the default" in note for note in offtake.project(fit).notes) == 2
    kept = {"max_p_decline": 0.5, "optimise": {"objective": "balanced"}}
    result = offtake.project(fit, settings=kept)
    assert not any("which was then the default" in note for note in result.notes)
    assert (result.decisions["p_decline"] <= 0.5).all()
