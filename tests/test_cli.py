import json
import shutil
import subprocess
import sys
from importlib.metadata import version

import arviz
import pandas as pd
import pytest

import offtake

from support import FEW, command, command_here, example, slow_but, tiny_fit


@pytest.fixture(scope="module")
def puffin(tmp_path_factory):
    """A few saved draws, with a short search of the long term."""
    fit, path = tiny_fit("puffin", "format-2"), tmp_path_factory.mktemp("puffin") / "fit.nc"
    stated = json.loads(fit.tree.attrs["assessment"])
    stated["projection"]["rules"] = {"years": 10, "trajectories": 40}
    fit.tree.attrs |= {"assessment": json.dumps(stated), "draft": 0}
    fit.save(path)
    return path


@pytest.fixture
def saved(puffin, tmp_path):
    """A folder that holds a fit and nothing else."""
    shutil.copy(puffin, tmp_path)
    return tmp_path


def test_a_run_writes_the_documented_files(example_run):
    _, folder = example_run("greylag")
    groups = {"posterior", "prior", "posterior_predictive", "prior_predictive", "log_likelihood"}
    assert groups | {"observed_data"} <= set(arviz.from_netcdf(folder / "fit.nc").children)
    results = json.loads((folder / "results.json").read_text("utf-8"))
    assert (results["accepted"], results["draft"]) == (True, False)
    assert results["diagnostics"]["max_rhat"] <= 1.01
    estimates, scenarios = (
        pd.read_csv(folder / "tables" / f"{name}.csv") for name in ("estimates", "scenarios")
    )
    assert list(estimates)[:8] == [
        "quantity",
        "group",
        "year",
        "mean",
        "sd",
        "q2.5",
        "q50",
        "q97.5",
    ]
    assert list(scenarios)[:5] == ["scenario", "group", "metric", "value", "mc_se"]
    page = (folder / "report.html").read_text("utf-8")
    assert page.index("Simulated data") < page.index("Advice") < page.index("Checks")
    assert "http" not in page.replace("http-equiv", "").split("base64,")[0]
    figures = folder / "figures"
    assert (
        {p.stem for p in figures.glob("*.png")} == {p.stem for p in figures.glob("*.svg")} != set()
    )


@pytest.mark.slow
def test_projecting_needs_no_pymc(saved):
    script = (
        "import sys, offtake; offtake.project(sys.argv[1], [offtake.FixedRate(rate=0.03)]);"
        "sys.exit(any(name in sys.modules for name in ('pymc', 'pytensor', 'nutpie')))"
    )
    subprocess.run([sys.executable, "-c", script, saved], check=True)
    assert "Rate of 3%" in (saved / "tables" / "scenarios.csv").read_text("utf-8")


# In a process of its own, sets have another order.
@pytest.mark.parametrize("run", slow_but([command, command_here], command_here))
def test_the_same_seed_gives_the_same_projection(saved, run):
    tables = []
    for seed in (5, 5, 6):
        assert run("project", saved, "--quota", 20000, "--seed", seed).returncode == 0
        tables.append((saved / "tables" / "scenarios.csv").read_bytes())
    assert tables[0] == tables[1] != tables[2]


def test_the_same_seed_gives_the_same_fit():
    given = example("sandeel", sampler=FEW)
    first, second, other = (offtake.fit(given, quick=True, seed=seed) for seed in (2, 2, 3))
    assert first.estimates.equals(second.estimates)
    assert not first.estimates.equals(other.estimates)


@pytest.mark.slow
def test_the_report_shows_a_python_policy_as_text(saved):
    offtake.project(saved, [offtake.Custom(lambda status: 0.01, "=<b>$mine$")])
    page = offtake.report(saved).read_text("utf-8")
    assert "=&lt;b&gt;$mine$" in page
    assert "<b>" not in page
    assert "'=<b>$mine$" in (saved / "tables" / "scenarios.csv").read_text("utf-8")


def test_bad_input_exits_2_with_its_place_and_mend(tmp_path):
    assert command_here("init", tmp_path, "--example", "puffin").returncode == 0
    assert command_here("check", tmp_path).stdout.startswith(
        "# series\nyear,harvest,season_days,sst"
    )
    with (tmp_path / "simulated_series.csv").open("a") as file:
        file.write("2025,-4,10,7.0\n")
    with (tmp_path / "assessment.toml").open("a") as file:
        file.write("[sampler]\ndraw = 10\n")
    done = command("run", tmp_path, "--out", tmp_path / "out")
    assert done.returncode == 2
    assert "simulated_series.csv, row 62, column 'harvest': -4 is negative" in done.stderr
    assert "Did you mean 'draws'?" in done.stderr
    assert "Traceback" not in done.stderr
    assert not (tmp_path / "out").exists()


@pytest.mark.usefixtures("no_figures")
def test_an_unaccepted_fit_exits_3_and_withholds_advice(tmp_path):
    with offtake.init(tmp_path, "greylag").open("a") as file:
        file.write("[sampler]\ndraws = 30\ntune = 60\nretries = 0\n")
    assert command_here("run", tmp_path, "--out", tmp_path / "out").returncode == 3
    results = json.loads((tmp_path / "out" / "results.json").read_text("utf-8"))
    assert (results["accepted"], results["advice"]) == (False, None)
    assert "Advice is withheld" in (tmp_path / "out" / "report.html").read_text("utf-8")
    assert not offtake.load(tmp_path / "out").accepted


@pytest.mark.slow
def test_a_tried_quota_joins_the_policies_and_leaves_the_advice(saved):
    own = offtake.project(offtake.load(saved))
    assert command_here("project", saved, "--quota", 900_000).returncode == 0
    tried = set(pd.read_csv(saved / "tables" / "scenarios.csv")["scenario"])
    assert tried == {*own.scenarios["scenario"], "Quota of 900,000"}
    advice = json.loads((saved / "results.json").read_text("utf-8"))["advice"]
    assert advice["summary"] == own.advice


def test_a_tried_rate_joins_the_standard_seasons_and_is_shown(example_run):
    own = example_run("ptarmigan-east")[0]
    result = offtake.project(own.fit, extra=[offtake.FixedRate(rate=0.2)])
    assert set(result.scenarios["scenario"]) == {*own.scenarios["scenario"], "Rate of 20%"}
    assert "Rate of 20%" in result.summary()


def test_the_version_is_printed():
    assert command("--version").stdout == f"offtake {version('offtake')}\n"
