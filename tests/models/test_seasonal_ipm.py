from dataclasses import replace

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import special, stats

import offtake
from offtake.models import model_of
from offtake.models.base import Request
from offtake.models.seasonal_ipm import hypotheses
from offtake.models.seasonal_ipm.dynamics import Seasons, logit_normal, season_rate
from offtake.models.seasonal_ipm.settings import Projection
from offtake.projections.lookup import optimise
from offtake.workflow.definition import define
from simulators.seasonal_ipm import monitor, simulate

from support import (
    against_truth,
    assert_nominal,
    covers,
    example,
    example_table,
    fit_each,
    log_densities,
    metric,
)

EAST = "0 0 5 5 5 5 5 5 10 15 20 25 25 30 30 35 35 35 35 40 40 40 40" + " 45" * 13
TRUTH = {
    "adult_seasonal_survival": 0.82,
    "juvenile_winter_survival": 0.4,
    "adult_survival_sd": 0.4,
    "juvenile_survival_sd": 0.4,
    "reproduction_sd": 0.2,
    "catchability": 0.25 / 3000,
}


def east(settings=None, optimise=None):
    given = example("ptarmigan-east")
    given["settings"] |= settings or {}
    given["projection"]["optimise"] = optimise or given["projection"]["optimise"]
    return given


def region(rng, truth=TRUTH, size=10_000, weather=0):
    """Twenty springs, with a closed season and a missed survey."""
    effort = pd.Series(3000 * rng.lognormal(0, 0.3, 19), range(2005, 2024)).round()
    effort[2010] = 0
    scale = {"abundance": size, "intercept": np.log(2.2) + 0.7, "slope": 0.7 / size}
    true = simulate(truth | scale, effort, rng, weather)
    table = monitor(true, effort, rng).assign(season_days=(effort / 150).round())
    table.loc[2015, ["spring_abundance", "spring_se"]] = pd.NA
    return true, table.reset_index()


def test_the_published_east_policy(example_run):
    result, _ = example_run("ptarmigan-east")
    assert result.policy["action"].tolist() == [float(days) for days in EAST.split()]
    assert result.recommended == {"": "Season of 45 days"}
    # The spring of 2024 is far above the policy's long-run mean, which is above the goal.
    [decision] = result.decisions.itertuples()
    assert decision.p_decline > 0.9
    assert "over_limit" not in decision.flags
    mean, _ = metric(result, "Optimal policy", "long_run_abundance")
    assert mean == pytest.approx(18_300, abs=50)
    request = Request(Projection(**east()["projection"]), [], 1)
    [population] = model_of(result.fit).populations(result.fit, request)
    values = optimise(replace(population.studies.sdp_problem, goal=12_700)).solution.values[
        [10, 20, 30]
    ]
    np.testing.assert_allclose(values, [249.548, 251.099, 251.398], atol=6e-4)


@pytest.mark.slow
def test_weak_density_dependence_is_never_silent():
    weak, goal = {"density_slope": 1e-5}, {"goal_abundance": 12_700}
    widened = offtake.project(offtake.fit(east(weak, goal)))
    assert any("was widened" in note for note in widened.notes)
    fixed = offtake.project(offtake.fit(east(weak, goal | {"max_abundance": 35_000})))
    assert any("above the grid's top" in note for note in fixed.notes)


def test_no_season_is_advised_from_a_solver_that_did_not_converge():
    goal = {"goal_abundance": 12_700, "criterion": "average", "max_iterations": 2}
    result = offtake.project(offtake.fit(east(optimise=goal)))
    assert (result.recommended, result.advice, len(result.policy)) == ({"": None}, [], 0)


def test_hypothesis_weights_match_brute_force():
    rng = np.random.default_rng(3)
    days = np.array([9.0, 12, 12, 18, 18, 22, 26, 45])
    rates = season_rate(days, 0.5, 20) * rng.lognormal(0, 0.15, len(days))
    typical, logs = np.median(days), np.log(rates)

    def evidence(curves):
        # The residual variance integrates out to a multivariate t.
        t = stats.multivariate_t(np.zeros(len(days)), hypotheses.PRIOR_SD**2, df=2)
        return t.pdf(logs - np.log(curves)).mean()

    level = np.exp(np.linspace(-4, -1e-3, 1500))[:, None]
    h0 = evidence(season_rate(days, 1, typical * (1 / level - 1)))
    b2 = typical * np.geomspace(hypotheses.FLATTEST, 1, 200)[:, None, None]
    h1 = evidence(season_rate(days, level * (b2 + typical) / typical, b2))
    weight = hypotheses.fit(rates[None], days, rng)["h0_weight"][0]
    assert 0.1 < weight < 0.9
    assert weight == pytest.approx(h0 / (h0 + h1), abs=0.005)


@pytest.mark.parametrize("seed", range(3))
def test_likelihood_form_equals_the_transition(seed):
    _, table = region(np.random.default_rng(seed))
    model = offtake.check({"model": "seasonal_ipm"}, data={"monitoring": table}).pymc_model()
    variables = [*model.free_RVs, *model.deterministics]
    drawn = pm.draw(variables, random_seed=seed, mode="FAST_COMPILE")
    at = {variable.name: value[0] for variable, value in zip(variables, drawn, strict=True)}
    slope = at["density_dependence"] / at["reference_abundance"]
    rates = {"intercept": np.log(at["mean_reproduction"]) + at["density_dependence"]}
    adult = logit_normal(at["adult_seasonal_survival"], at["adult_survival_sd"])
    juvenile = logit_normal(at["juvenile_winter_survival"], at["juvenile_survival_sd"])
    spring = at["spring_abundance"]
    log_young, odds = at["young_rates"]
    anomaly = log_young - rates["intercept"] + slope * spring
    shock = {
        "adult": adult(at["adult_survival_score"]),
        "juvenile": special.expit(odds),
        "anomaly": anomaly,
    }
    dynamics = Seasons(rates | {"slope": slope}, adult, juvenile, 0)
    following = dynamics.advance(spring, at["harvest_rate"], shock)
    np.testing.assert_allclose(following[:-1], spring[1:])
    np.testing.assert_allclose(dynamics.harvestable(spring, shock), at["fall_abundance"])

    # The density of log reproduction is that of the transition's anomalies.
    rv = model["young_rates"]
    others = {v: value for v, value in zip(variables, drawn, strict=True) if v in model.free_RVs}
    density = pm.logp(rv, others.pop(rv), warn_rvs=False).eval(
        others, mode="FAST_COMPILE", on_unused_input="ignore"
    )
    expected = stats.norm.logpdf(anomaly[:-1], 0, at["reproduction_sd"]).sum()
    usual = special.logit(at["juvenile_winter_survival"])
    expected += stats.norm.logpdf(odds[:-1], usual, at["juvenile_survival_sd"]).sum()
    assert density[0] == pytest.approx(
        expected + stats.norm.logpdf([log_young[-1], odds[-1]]).sum()
    )


def test_effort_that_disagrees_is_noted():
    table = example_table("ptarmigan", "simulated_monitoring.csv")
    table = table.assign(hunters=table["hunter_days"] / 4, days_per_hunter=4.0)
    table.loc[3, "days_per_hunter"] = 5
    notes = offtake.check(example("ptarmigan"), data={"monitoring": table}).notes
    assert [note for note in notes if "hunters x days_per_hunter" in note and "row 4," in note]


@pytest.mark.slow
def test_example_is_accepted_and_opens_with_six_seasons(example_run):
    result, folder = example_run("ptarmigan")
    assert [found.accepted for found in result.fit.diagnostics.values()] == [True] * 6
    assert all(season.startswith("Season of") for season in result.recommended.values())
    opening = (folder / "report.html").read_text("utf-8").split("<h2>Status")[0]
    assert all(f"{name}: " in opening for name in result.recommended)
    assert against_truth(result.fit, "ptarmigan")["z"].abs().max() < 4.5


@pytest.mark.long(study="coverage")
def test_intervals_cover_simulated_truth():
    rng = np.random.default_rng(5)
    truths, datasets = [], []
    for size in np.geomspace(400, 4e6, 24):
        truth = TRUTH | {
            "adult_seasonal_survival": rng.beta(12, 3),
            "juvenile_winter_survival": rng.uniform(0.3, 0.55),
        }
        true, table = region(rng, truth, size)
        truths.append((truth, true))
        datasets.append({"monitoring": table})
    runs = list(fit_each({"model": "seasonal_ipm"}, datasets))
    assert all(run.diagnostics.accepted for run in runs)
    rows = []
    for run, (truth, true) in zip(runs, truths, strict=True):
        row = {name: covers(run.posterior[name], value) for name, value in truth.items()}
        for name in ("spring_abundance", "fall_abundance", "adult_survival"):
            row[name] = covers(run.posterior[name][..., :-1], true[name].to_numpy()[:-1])
        rows.append(row)
    assert_nominal(pd.DataFrame(rows))


@pytest.mark.long(study="coverage")
def test_pooling_covariates_overdispersion_and_unknown_effort():
    rng = np.random.default_rng(8)
    tables = {}
    for name in "ABC":
        rain = stats.zscore(rng.normal(size=19), ddof=1)
        _, table = region(rng, weather=-0.25 * rain)
        tables[name] = table.assign(rain=[*rain, np.nan]).drop(columns="spring_se")
    tables["A"].loc[3, "hunter_days"] = pd.NA
    given = {
        "model": "seasonal_ipm",
        "settings": {"pooled": True, "covariates": ["rain"]},
        "priors": {"age_sample_correlation": {"distribution": "beta", "alpha": 2, "beta": 500}},
    }
    table = pd.concat(tables, names=["region", None]).reset_index("region")
    fit = offtake.fit(given, data={"monitoring": table})
    assert fit.accepted
    effect = fit.estimates.query("quantity == 'covariate_effect'")
    assert ((effect["mean"] + 0.25).abs() < 3.5 * effect["sd"]).all()
    assert (effect["q97.5"] < 0).all()
    assert set(offtake.project(fit).recommended) == set("ABC")


@pytest.mark.parametrize("when", ["before_season", "after_season"])
def test_an_autumn_count_is_of_the_numbers_before_or_after_the_season(when):
    _, table = region(np.random.default_rng(1))
    table = table.assign(fall_abundance=30_000.0, fall_se=3000.0).iloc[:-1]
    given = {"model": "seasonal_ipm", "settings": {"fall_counted": when}}
    draw, densities = log_densities(define(given, {"monitoring": table}))
    counted = draw["fall_abundance"] - (when == "after_season") * draw["harvest"]
    expected = stats.lognorm.logpdf(30_000, np.log1p(0.01) ** 0.5, scale=counted[0, :-1])
    np.testing.assert_allclose(densities["fall_estimate"][0, :-1], expected)


def test_broods_may_be_counted_in_a_closed_year():
    _, table = region(np.random.default_rng(1))
    table.loc[table["year"] == 2010, ["fall_juveniles", "fall_adults"]] = 70, 30
    defined = define({"model": "seasonal_ipm"}, {"monitoring": table})
    draw, densities = (each.sel(year=2010) for each in log_densities(defined))
    expected = stats.binom.logpmf(70, 100, draw["fall_proportion_young"])
    np.testing.assert_allclose(densities["fall_young"], expected)


@pytest.mark.long(study="recoveries")
def test_autumn_counts_alone_with_no_effort_and_snow_on_survival():
    rng, years = np.random.default_rng(6), np.arange(1985, 2025)
    snow, rates = stats.zscore(rng.normal(size=40), ddof=1), rng.lognormal(np.log(0.15), 0.3, 40)
    spring, rows = 10_000.0, []
    for depth, rate in zip(snow, rates, strict=True):
        young = 2.2 * np.exp(0.7 * (1 - spring / 10_000) + rng.normal(0, 0.15))
        winter = special.expit(special.logit(0.35) - 0.6 * depth + rng.normal(0, 0.2))
        fall = spring * 0.8 * (1 + young)
        rows.append((fall, rate * fall, rng.binomial(500, young / (1 + young))))
        spring *= 0.8 * (1 - rate) * (young * winter + 0.8)
    fall, harvest, young = np.array(rows).T
    table = pd.DataFrame({"year": years, "fall_juveniles": young, "fall_adults": 500 - young})
    for name, error, true in (
        ("fall_abundance", "fall_se", fall),
        ("harvest", "harvest_se", harvest),
    ):
        table[name] = true * rng.lognormal(0, 0.08, 40)
        table[error] = 0.08 * table[name]
    given = {"model": "seasonal_ipm", "settings": {"survival_covariates": ["snow"]}}
    fit = offtake.fit(given, data={"monitoring": table.assign(snow=snow)})
    assert fit.accepted
    effect = fit.draws["juvenile_covariate_effect"]
    assert abs(effect.mean() + 0.6) < 3.3 * effect.std() < 0.6
    assert covers(fit.draws["harvest_rate"][..., :-1], rates) > 0.8
    assert offtake.project(fit).decisions["amount"].item() > 0
