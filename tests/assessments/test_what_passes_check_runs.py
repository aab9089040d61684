"""Random valid assessments: each that passes `check` fits a few draws, saves and projects."""

import json

import numpy as np
import pytest

import offtake
from offtake.fitting import predictive
from offtake.spec.distributions import Distribution
from offtake.workflow.definition import define

from support import brief_example, command, command_here, example, example_table, slow_but

NAMES = ["a/b", "=SUM(1)", "NA", "Ísafjörður 2", "<b>", "東部", "x.y", "{0}", "50%", "'q\""]
SHORT = {"chains": 2, "draws": 20, "tune": 20, "min_depth": 0, "sensitivity": False}
VAGUE = [
    {"distribution": "inverse_gamma", "alpha": 0.001, "beta": 0.001},
    {"distribution": "gamma", "alpha": 0.001, "beta": 0.001},
    {"distribution": "uniform", "lower": 0, "upper": 1000},
]
SETTINGS = {
    "greylag": [{}, {"absolute": []}, {"unit": "tonnes"}],
    "puffin": [{"structure": "balance"}, {"survival": 0.85}],
    "ptarmigan": [{"spring_index": True}, {"covariates": ["precipitation"]}],
    "penguin": [{"stage": 1}, {"stage": 3, "shared_year_effects": True}],
    "eider": [{}, {"survival": "trend"}],
    "duck": [{}],
    "barnacle": [{}],
    "deer": [{}],
    "sandeel": [{"curve": "beverton_holt"}, {"errors": "lognormal"}],
}
EXAMPLES = sorted(offtake.examples(), key=lambda name: name in ("deer", "duck"))
KEPT_WHOLE = {
    "year",
    "age",
    "freq",
    "cv",
    "breeders",
    "bag",
    "adults_killed",
    "chick_loss",
    "nests",
    "events",
    "trials",
}


def random_tables(name, rng):
    tables, names = {}, iter(rng.permutation(NAMES).tolist())
    spelt = {}
    for key, frame in offtake.check(name).tables.items():
        frame = frame.dropna(axis=1, how="all")
        for column in {"region", "colony", "group"} & set(frame):
            spelt = spelt or {old: next(names) for old in frame[column].unique()[-2:]}
            frame = frame[frame[column].isin(spelt)].replace({column: spelt})
        if name == "puffin" and key == "series":
            frame = frame.tail(30)
        if "year" in frame and key != "bag":
            for column in sorted(set(frame.select_dtypes("number")) - KEPT_WHOLE):
                if not column.endswith(("_juveniles", "_adults")):
                    frame[column] = frame[column].mask(rng.random(len(frame)) < 0.08)
        if key == "bands":
            frame = example_table(name, "simulated_bands.csv")
        if name == "greylag":
            frame = frame.rename(columns={"index": next(names)})
        if len(frame):
            tables[key] = frame
    return tables


def random_prior(prior, rng):
    if isinstance(usual := prior.value, Distribution):
        if prior.lower == 0 and prior.upper == np.inf and rng.random() < 0.5:
            return VAGUE[rng.integers(len(VAGUE))]
        low = rng.uniform(0.01, 0.95)
        bounds = {"lower": float(usual.quantile(low)), "upper": float(usual.quantile(low + 0.04))}
        return usual.model_dump(exclude_none=True) | bounds
    return {"distribution": "uniform", "lower": 0.9 * usual, "upper": 0.95 * usual + 0.01}


def random_fitted(name, rng):
    given, tables = example(name), random_tables(name, rng)
    own = {
        key: given["settings"][key]
        for key in ("first_year", "absolute")
        if key in given.get("settings", {})
    }
    own = given["settings"] if given["model"] == "integrated" else own
    given |= {"data": {}, "sampler": SHORT, "policy": [], "priors": {}}
    given["settings"] = own | SETTINGS[name][rng.integers(len(SETTINGS[name]))]
    given["projection"] = given.get("projection", {}) | {"trajectories": 40, "years": 4}
    if name in ("greylag", "puffin"):
        given["projection"]["rules"] = {"years": 10, "trajectories": 40}
    priors = define(given, tables).priors
    chosen = rng.choice(list(priors), 3, replace=False).tolist()
    return given | {"priors": {key: random_prior(priors[key], rng) for key in chosen}}, tables


def random_rates(name, rng):
    def uncertain(value):
        if isinstance(value, dict) and "distribution" not in value:
            return {key: uncertain(each) for key, each in value.items()}
        if isinstance(value, float) and 0.05 < value < 1 and rng.random() < 0.4:
            return {"distribution": "beta", "mean": value, "sd": rng.uniform(0.001, 0.03)}
        return value

    given = example(name)
    given["settings"] = uncertain(given["settings"])
    for key in ("case", "scenario"):
        for each, new in zip(given["settings"].get(key, ()), rng.permutation(NAMES), strict=False):
            each["name"] = str(new)
    return given | {"projection": given.get("projection", {}) | {"trajectories": 200}}, {}


LONG = pytest.mark.long(study="random-assessments")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "seed"),
    [
        pytest.param(name, 0, marks=[LONG] * (name in ("eider", "penguin", "ptarmigan", "duck")))
        for name in EXAMPLES
    ]
    + [pytest.param(name, 1, marks=LONG) for name in EXAMPLES[:-2]],
)
def test_what_passes_check_fits_saves_and_projects(name, seed, tmp_path):
    rng = np.random.default_rng([seed, EXAMPLES.index(name)])
    for _ in range(10):
        try:
            given, tables = (random_fitted if name in SETTINGS else random_rates)(name, rng)
            offtake.check(given, data=tables)
            break
        except offtake.InputError:
            continue
    else:
        pytest.fail("No assessment passed check.")
    offtake.fit(given, tmp_path, data=tables, quick=True)
    assert len(offtake.project(tmp_path).scenarios)


def greylag(**priors):
    return brief_example("greylag", rules={"years": 10}) | {"priors": priors, "sampler": SHORT}


@pytest.fixture(scope="module")
def draft(tmp_path_factory):
    folder = tmp_path_factory.mktemp("draft")
    capacity = {"distribution": "lognormal", "median": 1.3e5, "log_sd": 1}
    given = greylag(capacity=capacity | {"lower": 1.2e5, "upper": 2e5}, process_variance=VAGUE[0])
    offtake.run(given, folder, quick=True)
    return folder


def test_a_draft_says_so_everywhere(draft):
    for name in (
        "report.html",
        "tables/estimates.csv",
        "tables/scenarios.csv",
        "figures/history.svg",
    ):
        assert "draft" in (draft / name).read_text("utf-8").lower()
    assert json.loads((draft / "results.json").read_text("utf-8"))["draft"]


def test_a_truncated_prior_starts_inside_its_bounds_and_a_vague_one_is_drawn(draft):
    fit = offtake.load(draft)
    for group in ("prior", "posterior"):
        assert 1.2e5 < fit.tree[group]["capacity"].min() < fit.tree[group]["capacity"].max() < 2e5
    assert any("too extreme to compute with" in note for note in fit.notes)


@pytest.mark.parametrize("run", slow_but([command, command_here], command_here))
def test_a_failed_start_exits_3(run, tmp_path):
    path = offtake.init(tmp_path / "a", "greylag")
    text = path.read_text("utf-8").partition("[priors]")[0].partition("[[policy]]")[0]
    path.write_text(f"{text}\n[priors]\nprocess_variance = 1e-320\n", "utf-8")
    done = run("fit", path, "--out", tmp_path / "out")
    assert done.returncode == 3
    assert "The sampler could not run" in done.stderr


@pytest.mark.slow
def test_a_sample_is_saved_before_anything_else_can_fail(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(predictive, "predict", None)
        with pytest.raises(TypeError):
            offtake.fit(greylag(), tmp_path, quick=True)
    saved = offtake.load(tmp_path).draws["capacity"]
    with pytest.raises(offtake.InputError, match="Run the same fit again"):
        offtake.project(tmp_path)
    monkeypatch.setattr("nutpie.sample", None)
    assert offtake.fit(greylag(), tmp_path, quick=True).draws["capacity"].equals(saved)
