import numpy as np
import pandas as pd
import pytest

import offtake

from support import example, metric

USUAL = "100% of the usual harvest"
# Unharvested and mean growth, the chance of decline and the change, from the paper's R code.
PUFFIN = {
    "S1 0.5, P 0.293": (0.9772, 0.968, 0.939, -0.261),
    "S1 0.7, P 0.293": (0.9945, 0.987, 0.709, -0.100),
    "S1 0.5, P 0.385": (0.9910, 0.984, 0.780, -0.136),
    "S1 0.7, P 0.385": (1.0114, 1.007, 0.353, 0.091),
}


def simple(census="pre_breeding", years=10, **settings):
    """Young become adults in a year: lambda = adult + births x first."""
    given = {
        "year": 2020,
        "census": census,
        "stages": ["young", "adult"],
        "abundance": [100] if census == "pre_breeding" else [100, 100],
        "survival": [
            {"stage": "young", "to": "adult", "rate": "first"},
            {"stage": "adult", "to": "adult", "rate": "adult"},
        ],
        "births": [{"stage": "adult", "to": "young", "rate": "births"}],
        "rates": {"first": 0.3, "adult": 0.75, "births": 1.0},
    }
    return {"model": "matrix", "settings": given | settings, "projection": {"years": years}}


@pytest.mark.parametrize("scenario", PUFFIN)
def test_the_puffin_table(example_run, scenario):
    result, _ = example_run("puffin-matrix")
    unharvested, *rest = PUFFIN[scenario]
    found = result.fit.draws["unharvested_growth_rate"].sel(scenario=scenario).mean()
    assert found == pytest.approx(unharvested, abs=5e-5)
    for name, expected in zip(("growth_rate", "p_decline", "change"), rest, strict=True):
        value, error = metric(result, USUAL, name, scenario)
        # The reference has simulation error of its own, and is rounded.
        assert value == pytest.approx(expected, abs=3.5 * np.sqrt(2) * error + 5e-4)


@pytest.mark.parametrize("census", ["pre_breeding", "post_breeding"])
def test_closed_forms_hold_at_either_census(census):
    result = offtake.project(offtake.fit(simple(census)))
    draw = result.fit.draws.isel(chain=0, draw=0, scenario=0)
    assert draw["unharvested_growth_rate"] == pytest.approx(1.05)
    assert metric(result, "No harvest", "growth_rate")[0] == pytest.approx(1.05)
    assert metric(result, "Rate of 10%", "growth_rate")[0] == pytest.approx(1.05 * 0.9)
    np.testing.assert_allclose(draw["elasticity"], np.array([0.3, 0.75, 0.3]) / 1.05, rtol=1e-5)
    assert draw["generation_time"] == pytest.approx(1 + 0.75 / (1.05 - 0.75))
    if census == "post_breeding":
        np.testing.assert_allclose(draw["stable_structure"], [0.5, 0.5])
        assert np.divide(*draw["reproductive_value"].values) == pytest.approx(0.3 / 0.75)


def test_vulnerability_from_the_bag():
    fit = offtake.fit(simple("post_breeding", bag_shares=[0.8, 0.2]))
    np.testing.assert_allclose(fit.draws["vulnerability"][0, 0, 0], [1, 0.25])


@pytest.mark.slow
def test_uncertainty_is_not_yearly_variation():
    births = {"distribution": "gamma", "sd": 0.2}
    rates = simple()["settings"]["rates"] | {"births": births | {"mean": 1}}
    unsure, variable = (
        offtake.project(offtake.fit(simple(years=100, **change)))
        for change in ({"rates": rates}, {"yearly": {"births": births}})
    )
    value, error = metric(unsure, "No harvest", "p_decline")
    # P(births < 5/6) under the gamma. A century of good and bad years averages out.
    assert value == pytest.approx(0.2065, abs=3.5 * error)
    assert metric(variable, "No harvest", "p_decline")[0] == 0


def test_demographic_noise_gives_a_branching_process():
    fit = offtake.fit(simple(abundance=[1], demographic_noise=True, years=3))
    result = offtake.project(fit, settings={"crash_abundance": 0.5})
    extinct = 0.0
    for _ in range(3):
        extinct = (0.25 + 0.75 * extinct) * np.exp(0.3 * (extinct - 1))
    for name, expected in {"p_crash": extinct, "final_abundance": 1.05**3}.items():
        value, error = metric(result, "No harvest", name)
        assert value == pytest.approx(expected, abs=3.5 * error)


@pytest.mark.parametrize(
    ("change", "mend"),
    [
        ({"rates": {"first": 30, "adult": 0.75, "births": 1}}, "write 0.3"),
        ({"abundance": [1, 2]}, "stages at the census: adult"),
        ({"yearly": {"adult": {"distribution": "beta", "sd": 0.5}}}, "cannot vary so much"),
        ({"yearly": {"adlt": {"distribution": "beta", "sd": 0.1}}}, "Did you mean 'adult'"),
    ],
)
def test_slips_are_caught(change, mend):
    with pytest.raises(offtake.InputError, match=mend):
        offtake.check(simple(**change))


def test_more_than_all_cannot_survive():
    given = example("puffin-matrix")
    given["settings"]["survival"].append({"stage": "5", "to": "5", "rate": 0.2})
    with pytest.raises(offtake.InputError, match=r"stage '5' adds up to 1\.12"):
        offtake.check(given)


def one_stage(projection, **changed):
    """λ is 0.9 times (1 + births), and a dome about 7 degrees multiplies the births."""
    settings = {
        "year": 2025,
        "stages": ["adult"],
        "pairs": 1000,
        "survival": [{"stage": "adult", "to": "adult", "rate": 0.9}],
        "births": [{"stage": "adult", "to": "adult", "rate": "births"}],
        "hunt": "before_breeding",
        "rates": {"births": 0.25, "sst": 8},
        "responses": {"births": {"covariate": "sst", "form": "dome", "centre": 7, "width": 2}},
    }
    return {"model": "matrix", "settings": settings | changed, "projection": projection}


def test_a_quota_table_against_its_closed_forms(tmp_path):
    rule = {
        "goal_pairs": 800,
        "years": 5,
        "pairs": [500, 1000],
        "covariate": "sst",
        "values": [-9, 7, 8],
    }
    offtake.fit(one_stage({"quota": rule, "trajectories": 40}), tmp_path)
    result = offtake.project(tmp_path)
    table = pd.read_csv(tmp_path / "tables" / "quotas.csv")
    growth = 0.9 * (1 + 0.25 * np.exp(-(((table["value"] - 7) / 2) ** 2) / 2))
    spare = 2 * np.maximum(table["pairs"] * growth**5 - 800, 0)
    np.testing.assert_allclose(table["growth_rate"], growth)
    np.testing.assert_allclose(table["quota"], spare / 5)
    # Each year's quota would have grown until the end: an annuity.
    np.testing.assert_allclose(
        table["solved_quota"], spare * (growth - 1) / (growth**5 - 1), atol=1e-5
    )
    first = result.outcomes["first_amount"].sel(policy="Rule for 800 pairs in 5 years").mean()
    assert float(first) == pytest.approx(table["quota"].iloc[-1])


def test_a_covariate_that_varies_gives_intervals_for_growth_and_change():
    responses = {"births": {"covariate": "sst", "form": "exponential", "coefficients": [0, 0.3]}}
    given = one_stage(
        {"years": 1},
        responses=responses,
        rates={"births": 0.25, "sst": -1},
        yearly={"sst": {"distribution": "normal", "sd": 2}},
    )
    result = offtake.project(offtake.fit(given))
    for end, score in {"lower": -1.96, "upper": 1.96}.items():
        expected = 0.9 * (1 + 0.25 * np.exp(0.3 * (-1 + 2 * score)))
        for name, start in {"growth_rate": 0, "change": 1}.items():
            value, error = metric(result, "No harvest", f"{name}_{end}")
            assert abs(value + start - expected) < 4 * error
