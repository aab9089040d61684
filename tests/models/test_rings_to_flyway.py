"""From bands of shot birds to harvest rates, and from ringed classes to a flyway. All simulated."""

import numpy as np
import pandas as pd
import pytest

import offtake
from offtake.models import model_of
from offtake.models.base import Request
from offtake.models.ring_recovery.settings import Projection
from simulators.ring_recovery import simulate

from support import example, example_table

FLYWAY = {"abundance": 1e6, "abundance_year": 2010}
RATES = {"fecundity": 4.1, "breeding_probability": 0.7}
GIVEN = {"first_year_survival": 0.12, "second_year_survival": 0.83, "adult_male_survival": 0.92}
SHARES = {"young": 0.15, "adult_female": 0.1, "adult_male": 0.3}
QUICK = {"tune": 200, "draws": 500, "min_depth": 0}


def bands(rng, classes, years=10, ringed=4000):
    """`classes` give, by group and age at ringing, survival and f in the first and later years."""
    totals, dead = [], []
    for (group, age), (first, later) in classes.items():
        for year in range(years):
            survival, recovered = np.array([first, *[later] * (years - year - 1)]).T
            chances = np.cumprod([1, *survival[:-1]]) * recovered
            birds = rng.multinomial(ringed, [*chances, 1 - chances.sum()])[:-1]
            totals.append((2000 + year, ringed, group, age))
            dead += [
                (2000 + year, 2000 + year + at, n, group, age, "shot") for at, n in enumerate(birds)
            ]
    who = ["group", "age_at_ringing"]
    return {
        "ringed": pd.DataFrame(totals, columns=["year", "ringed", *who]),
        "recoveries": pd.DataFrame(
            dead, columns=["ringing_year", "recovery_year", "birds", *who, "cause"]
        ),
    }


def near(draws, truth):
    """Within the draws' own 99.9% interval, which must itself be narrow."""
    return abs(draws.mean() - truth) < 3.3 * draws.std() < 0.3 * truth


@pytest.fixture(scope="module")
def hens():
    """A harvest rate of 0.06, of which 40% is reported."""
    return bands(np.random.default_rng(1), {("hens", "adult"): [(0.6, 0.024)] * 2})


def test_shot_birds_alone_give_no_kill_rate(hens):
    stale = {"hunting_recovery_base": {"distribution": "beta", "mean": 0.4, "sd": 0.02}}
    fit = offtake.fit(
        {"model": "ring_recovery", "sampler": QUICK, "priors": stale}, data=hens, quick=True
    )
    assert not {"kill_rate", "harvest_rate", "hunting_share"} & set(fit.draws)
    assert near(fit.draws["band_recovery"].mean("year"), 0.024)
    assert any("hunting_recovery_base: this has no effect" in note for note in fit.notes)


def test_a_reporting_rate_gives_harvest_kill_and_abundance(hens):
    reporting = pd.DataFrame(
        {"year": range(2000, 2010), "reporting_rate": 0.4, "reporting_sd": 0.02}
    )
    given = {"model": "ring_recovery", "sampler": QUICK, "settings": {"crippling_loss": 0.2}}
    data = hens | {"reporting": reporting.assign(harvest=60_000)}
    means = offtake.fit(given, data=data, quick=True).draws.mean(("year", "group"))
    assert near(means["harvest_rate"], 0.06)
    assert near(means["kill_rate"], 0.075)
    assert near(means["lincoln_abundance"], 1e6)
    # The reporting rate's error is the same in every year, so it does not average out.
    assert means["harvest_rate"].std() / 0.06 > 0.045


def test_a_reporting_rate_is_refused_beside_other_deaths():
    with pytest.raises(offtake.InputError, match="some birds were not shot"):
        offtake.check(example("eider", settings={"reporting_rate": 0.4}))


def series_of(folder, quantity):
    series = pd.read_csv(folder / "tables" / "series.csv")
    return series[(series["quantity"] == quantity) & series["scenario"].isna()].set_index("year")


@pytest.mark.slow
def test_colonies_that_differ_give_an_interval_that_holds_both(tmp_path):
    rng, truths = np.random.default_rng(2), {"North": 0.94, "South": 0.84}
    rates = {"fidelity": 1, "recapture": 0, "recovery": 0.3}
    each = {c: simulate(np.full(12, 3000), rates | {"survival": s}, rng) for c, s in truths.items()}
    given = {"model": "ring_recovery", "settings": {"first_year": 2000, "survival": "group"}}
    given["projection"] = {"flyway": FLYWAY | {"rates": RATES | GIVEN, "hunting_share": SHARES}}
    histories = pd.concat(each, names=["group", None]).reset_index("group").drop(columns="cause")
    offtake.fit(given, tmp_path, data={"histories": histories})
    offtake.project(tmp_path)
    # A Bayesian bootstrap of two values is uniform between them.
    found = series_of(tmp_path, "adult_female_survival").loc[2005, ["q2.5", "q50", "q97.5"]]
    assert found.tolist() == pytest.approx([0.8425, 0.89, 0.9375], abs=0.012)


@pytest.mark.slow
def test_every_class_of_the_rings_goes_into_the_flyway():
    female, male = (0.85, 0.01), (0.92, 0.02)
    classes = {("female", "adult"): [female] * 2, ("male", "adult"): [male] * 2}
    classes |= {
        ("female", "juvenile"): [(0.3, 0.03), female],
        ("male", "juvenile"): [(0.3, 0.03), male],
    }
    settings = {"survival": "group * age", "band_recovery": "group * age", "reporting_rate": 0.5}
    settings["age_classes"] = {"survival": [0, 1], "band_recovery": [0, 1]}
    given = {"model": "ring_recovery", "settings": settings, "sampler": QUICK | {"draws": 1000}}
    given["projection"] = {"flyway": FLYWAY | {"rates": RATES}, "male_groups": ["male"]}
    fit = offtake.fit(given, data=bands(np.random.default_rng(3), classes, ringed=30_000))
    options = Projection(**given["projection"])
    [population] = model_of(fit).populations(fit, Request(options, [], 1))
    hunted = population.futures[0].dynamics(2000)
    truths = {
        "adult_female_survival": 0.85,
        "adult_male_survival": 0.92,
        "first_year_survival": 0.3,
    }
    assert all(near(hunted.rates[name], truth) for name, truth in truths.items())
    assert all(map(near, hunted.kill, [0.06, 0.02, 0.06, 0.04]))


@pytest.mark.long(study="examples")
def test_the_papers_best_model_gives_the_true_flyway(tmp_path):
    given = example("eider")
    given["settings"] |= dict.fromkeys(["survival", "recapture"], "group * time")
    assert offtake.fit(given, tmp_path).accepted
    offtake.project(tmp_path)
    truth = example_table("eider", "simulated_truth.csv").query("quantity == 'survival'")
    both = series_of(tmp_path, "adult_female_survival").join(truth.set_index("year")["value"])
    late = both.loc[2011:2015, ["q2.5", "q50", "q97.5", "value"]].mean()
    print(late)
    assert late["q2.5"] < late["value"] < late["q97.5"] < late["q2.5"] + 0.12
    assert both["value"].between(both["q2.5"], both["q97.5"]).mean() > 0.8
