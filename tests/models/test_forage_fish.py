import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import optimize, stats

import offtake
from offtake.models.forage_fish import biology, estimates
from offtake.models.forage_fish.dynamics import World
from offtake.models.forage_fish.population import Trials
from offtake.models.forage_fish.settings import Projection
from offtake.models.forage_rates.settings import Settings
from offtake.workflow.definition import define

from support import ALPHA, against_truth, example, example_table, metric

CURVE = {"recruits_per_tonne": 2e6, "density_dependence": 9.3e-6, "selectivity_sd_scale": 0}
FIRST = "independent recruitment, constant M"


def shetland(cv, **options):
    given = example("sandeel-shetland", settings=CURVE | {"recruitment_cv": cv})
    given["projection"] |= {"recruitment": ["independent"], "mortality": ["constant"]} | options
    return given


def test_per_recruit_values():
    ages = define("sandeel-shetland").data
    spawning = [biology.spawning_per_recruit(ages, f) for f in (0, 1)]
    assert [*spawning, biology.yield_per_recruit(ages, 1)] == pytest.approx(
        [2.639, 1.719, 0.284], abs=5e-4
    )


def test_the_burn_in_reaches_the_ricker_equilibrium():
    result = offtake.project(offtake.fit(shetland(0, trajectories=40, f_levels={"med": 1})))
    ssb = np.log(2 * 1.719) / 9.3e-6
    assert metric(result, "F_med", "mean_ssb", FIRST)[0] == pytest.approx(ssb, rel=1e-3)
    assert metric(result, "F_med", "mean_harvest", FIRST)[0] == pytest.approx(
        ssb * 0.284 / 1.719, rel=3e-3
    )


def test_reference_levels_replace_the_stock():
    data = define("sandeel").data
    f = biology.reference_levels(data)["med"]
    assert biology.spawning_per_recruit(data, f) * (
        data["recruits"] / data["ssb"]
    ).median() == pytest.approx(1e6)


def test_the_worlds_have_their_noise():
    given = shetland(0.8, trajectories=2000)
    fit = offtake.fit(given)
    trials = Trials(
        Settings(**given["settings"]), Projection(**given["projection"]), fit.data, fit.draws, 1
    )
    plain, red = (
        trials.stock(World(*kinds)).shocks(np.random.default_rng(0), 100)
        for kinds in (("independent", "constant"), ("autocorrelated", "autocorrelated"))
    )
    np.testing.assert_array_equal(np.sort(plain["luck"], 0), np.sort(red["luck"], 0))

    def correlation(values):
        return np.corrcoef(values[1:].ravel(), values[:-1].ravel())[0, 1]

    found = [plain["luck"].std(), correlation(plain["luck"]), correlation(red["mortality"])]
    assert [*found, red["mortality"].std()] == pytest.approx([0.8, 0, 0.5, 0.276], abs=0.008)
    assert 0.53 < correlation(np.log(red["luck"])) < 0.6


def test_the_rules_do_what_they_say():
    policies = [
        {"kind": "fixed_f", "f": 2, "name": "fixed"},
        {"kind": "catch_limit", "f": 2, "limit": 7000, "name": "limit"},
        {"kind": "catch_limit", "f": 2, "limit": 1e9, "name": "no limit"},
        {"kind": "fixed_quota", "quota": 7000, "name": "quota"},
        {"kind": "escapement", "f": 20, "escapement": 120_000, "name": "escapement"},
        {"kind": "seabird_closure", "f": 2, "name": "closure"},
    ]
    result = offtake.project(
        offtake.fit(shetland(0, trajectories=40, prey_threshold=1e9)), policies
    )

    def value(policy, name):
        return metric(result, policy, name, "rules")[0]

    assert [value(p, "mean_harvest") for p in ("limit", "quota")] == pytest.approx([7000] * 2)
    assert value("no limit", "mean_harvest") == pytest.approx(value("fixed", "mean_harvest"))
    assert value("escapement", "final_abundance") == pytest.approx(120_000, rel=0.02)
    # Every season fails, so the fishery has three years before it closes.
    assert [value("closure", name) for name in ("p_closure", "poor_years")] == pytest.approx(
        [17 / 20, 20]
    )


@pytest.mark.slow
def test_shetland_against_table_2(example_run):
    result, _ = example_run("sandeel-shetland")
    assert any("fewer poor years than no harvest" in text for text in result.notes)
    rows = result.scenarios
    crashes = rows[(rows["metric"] == "p_crash") & (rows["group"] != "rules")]
    crashes = crashes[crashes["scenario"].isin(["F_low", "F_med", "F_high"])]
    assert (np.diff(crashes["value"].to_numpy().reshape(6, 3)) > 0).all()
    # Case 2 with autocorrelated mortality, at F_med, was not used in calibrating.
    found = rows.query(
        "group == 'autocorrelated recruitment, autocorrelated M' and scenario == 'F_med'"
    )
    found = found.set_index("metric")["value"]
    assert found[["mean_recruits_uncrashed", "mean_ssb_uncrashed"]].tolist() == pytest.approx(
        [66e9, 142e3], rel=0.1
    )
    assert found["poor_years_uncrashed"] == pytest.approx(5.6, abs=1.3)
    assert found["p_poor_run_uncrashed"] == pytest.approx(0.67, abs=0.15)


def test_a_slip_of_units_is_refused():
    given = example("sandeel")
    del given["data"]["stock"]["unit"]
    with pytest.raises(offtake.InputError, match="unit = 1e6"):
        offtake.check(given)


def test_colonies_are_weighted_by_their_nests():
    rows = [
        (c, y, s, 100, n) for y in range(2000, 2006) for c, s, n in (("A", 1, 300), ("B", 0, 100))
    ]
    birds = pd.DataFrame(
        rows, columns=["colony", "year", "breeding_success", "prey_biomass", "nests"]
    )
    assert (
        define({"model": "forage_fish"}, {"seabirds": birds}).data["breeding_success"] == 0.75
    ).all()


@pytest.mark.slow
def test_example_is_accepted_and_recovers_its_truth(example_run):
    fit = example_run("sandeel")[0].fit
    found = against_truth(fit, "sandeel")
    assert fit.accepted
    assert len(found) == 7
    assert found["z"].abs().max() < 3.5
    shape = (fit.draws[f"breeding_{part}"] for part in ("maximum", "midpoint", "width"))
    success = biology.breeding_success(fit.draws["threshold_biomass"], *shape)
    xr.testing.assert_allclose(success, xr.full_like(success, 0.5))


@pytest.mark.parametrize(
    ("curve", "errors"),
    [("ricker", "gamma"), pytest.param("beverton_holt", "lognormal", marks=pytest.mark.slow)],
)
def test_the_posterior_holds_the_least_deviance_curve(curve, errors):
    given = example("sandeel", settings={"curve": curve, "errors": errors})
    given["priors"] = {
        "recruitment_autocorrelation": {"distribution": "uniform", "lower": -0.9, "upper": 0.9}
    }
    fit, stock = offtake.fit(given), example_table("sandeel", "simulated_stock.csv")

    def expected(logs):
        return biology.recruits(stock["ssb"], *np.exp(logs), curve)

    def deviance(logs):
        return (1e6 * stock["recruits"] / expected(logs) + np.log(expected(logs))).sum()

    best = expected(optimize.minimize(deviance, [14, -12]).x)[stock["ssb"].argsort().iloc[17]]
    draws = fit.draws["expected_recruits"].isel(year=stock["ssb"].argsort().iloc[17])
    assert fit.accepted
    assert abs(draws.mean() - best) < 2 * draws.std()


@pytest.mark.slow
def test_all_18_rows_of_the_papers_table_2(example_run):
    """Four rows set the example's calibrated values. The other 14 are predictions."""
    crashes = [[1, 6, 17], [2, 7, 17], [1, 6, 17], [3, 7, 17], [2, 8, 20], [2, 8, 20]]
    ssb = [
        [150, 134, 115],
        [162, 146, 124],
        [146, 130, 113],
        [160, 142, 121],
        [141, 125, 106],
        [154, 136, 116],
    ]
    result, _ = example_run("sandeel-shetland")
    worlds = result.outcomes["world"].values

    def ours(name):
        return np.array(
            [[metric(result, f"F_{f}", name, w)[0] for f in ("low", "med", "high")] for w in worlds]
        )

    np.testing.assert_allclose(100 * ours("p_crash"), crashes, atol=4)
    np.testing.assert_allclose(ours("mean_ssb_uncrashed") / 1000, ssb, rtol=0.06)


@pytest.mark.slow
def test_the_low_slope_world_holds_no_more_fish_than_the_base_one():
    # Curves that pivot at a low stock, so that a low slope goes with a high peak.
    given = example("sandeel-shetland")
    given["settings"] |= {"reference_ssb": 30_000, "reference_recruits": 5e10}
    given["projection"] |= {"trajectories": 2000, "mortality": ["constant"]}
    result = offtake.project(offtake.fit(given), [{"kind": "fixed_f", "f": "med"}])
    for policy in ("No harvest", "F_med"):
        (base, error), (low, _) = (
            metric(result, policy, "mean_ssb", f"{world} recruitment, constant M")
            for world in ("independent", "low slope")
        )
        assert low < base + 2 * error


def test_the_seabirds_limit_the_advice_by_default():
    given = example("sandeel-shetland")
    given["settings"] |= {"curve": "beverton_holt", "selectivity_sd_scale": 0}
    given["projection"] |= {
        "trajectories": 400,
        "mortality": ["constant"],
        "recruitment": ["independent"],
    }
    fit = offtake.fit(given)
    usual, free = (offtake.project(fit, settings=s) for s in ({}, {"max_p_poor_year_added": 1}))
    [decision] = usual.decisions.itertuples()
    assert decision.binding.startswith("max_p_poor_year_added")
    assert 0.04 < metric(usual, decision.scenario, "p_poor_year_added", "rules")[0] <= 0.05
    assert decision.amount < free.decisions["amount"].item()


def test_the_test_of_autocorrelation_holds_its_level():
    rng = np.random.default_rng(0)
    noise = [estimates.autocorrelation(pd.Series(rng.normal(size=24)))[1] for _ in range(60)]
    assert stats.kstest(noise, "uniform").pvalue > ALPHA
    slow = pd.Series(np.sin(np.arange(24) / 2))
    centred = (slow - slow.mean()).to_numpy()
    found, chance = estimates.autocorrelation(slow)
    assert found == pytest.approx(centred[1:] @ centred[:-1] / (centred @ centred))
    assert chance < 0.001


@pytest.mark.slow
def test_the_report_counts_the_past_poor_years(saved_run):
    result, folder = saved_run("sandeel", recruitment=["independent"], mortality=["constant"])
    prey = (
        example_table("sandeel", "simulated_seabirds.csv").groupby("year")["prey_biomass"].first()
    )
    count = (prey < float(result.fit.draws["threshold_biomass"].median())).sum()
    assert f"threshold in {count} " in (folder / "report.html").read_text("utf-8")
    assert (folder / "figures" / "breeding-by-measure.png").exists()
