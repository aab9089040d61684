import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
from hypothesis import strategies as st
from scipy import stats

import offtake
from offtake.fitting.compiler.tracing import Traced
from offtake.models.stock_reduction.dynamics import Stock, capped, stationary_numbers
from offtake.models.stock_reduction.recursion import History, numbers_at_age, reparameterised_scores
from offtake.models.stock_reduction.settings import Settings
from offtake.workflow.definition import define
from simulators.stock_reduction import simulate

from support import (
    against_truth,
    assert_nominal,
    covers,
    example,
    example_table,
    fit_each,
    given_some,
    log_densities,
)


def stock(settings, start):
    return Stock(settings, {"mortality_multiplier": np.ones(1)}, start[:, None], 0, None)


def growth(settings, rate, recruitment):
    state = np.ones((len(settings.life_table().maturity), 1, 1))
    model = stock(settings, state[:, 0, 0])
    for _ in range(500):
        state = model.advance(state / state.sum(), np.array(rate), {"productivity": recruitment})
    return state.sum()


@pytest.mark.parametrize(("rate", "expected"), [(0, 1.0145), (0.04, 1.0072), (0.10, 0.9963)])
def test_growth_of_the_published_life_table(rate, expected):
    assert growth(Settings(), rate, 0.135) == pytest.approx(expected, abs=5e-5)


def test_balance_model_solves_its_characteristic_equation():
    # N[t+1] = S (1 - U) N[t] + B N[t-2]
    root = np.roots([1, -0.92 * 0.95, 0, -0.11]).real.max()
    assert growth(Settings(structure="balance"), 0.05, 0.11) == pytest.approx(root)


def test_start_is_steady_when_recruits_replace_deaths():
    table = Settings().life_table()
    start = stationary_numbers(1000.0, table.survival, table.maturity)
    shock = {"productivity": start[0] / 1000}
    following = stock(Settings(), start).advance(start[:, None, None], np.zeros(1), shock)
    np.testing.assert_allclose(following.ravel(), start)
    assert start @ table.maturity == pytest.approx(1000)


def test_cap_bounds_anomalies_and_leaves_zero_alone():
    bent = capped(np.linspace(-5, 5, 101), 0.8)
    assert bent[50] == pytest.approx(0, abs=1e-12)
    assert bent.max() < 0.8
    assert (np.diff(bent) > 0).all()


@given_some(12, 100, st.integers(0, 2**32), st.integers(1, 12), st.booleans())
def test_likelihood_form_equals_the_transition(seed, ages, balance):
    rng = np.random.default_rng(seed)
    vulnerability = rng.uniform(0.1, 1, ages)
    settings = Settings(structure="balance", recruitment_age=ages)
    if not balance:
        settings = Settings(
            survival=rng.uniform(0.3, 0.99, ages).tolist(),
            vulnerability=(vulnerability / vulnerability.max()).tolist(),
            maturity=rng.uniform(0.1, 1, ages).tolist(),
        )
    start, usual, scores = rng.uniform(10, 100, ages), rng.uniform(0, 1, 15), rng.normal(size=15)
    productivity = usual * np.exp(capped(0.5 * scores, settings.anomaly_cap))
    # Large enough that the cap on the harvest rate often binds.
    harvest = rng.uniform(0, 40, 15)
    given = start, settings.life_table().survival, 0.5, usual, harvest, np.zeros(15), np.zeros(15)
    history = History(*map(pt.as_tensor, given))
    numbers = Traced({}, [numbers_at_age(history, pt.as_tensor(scores), settings)])(np.zeros(0))[0]

    model, state = stock(settings, start), start[:, None, None]
    for year in range(15):
        shock = {"productivity": productivity[year]}
        take = model.take(state, "quota", harvest[year], shock)
        state = model.advance(state, take.effort, shock)
        np.testing.assert_allclose(numbers[year + 1], state.ravel())


def test_zero_missing_and_closed_stay_apart():
    series = example_table("puffin", "simulated_series.csv").set_index("year")
    series.loc[1980, "harvest"] = 0
    series.loc[2012, "harvest"] = np.nan
    checked = offtake.check(example("puffin"), data={"series": series.drop(1990)})
    notes = " ".join(checked.notes)
    assert "closed in 2011–2013" in notes
    assert "unknown in 1972–1973 and 1990" in notes
    assert "Nothing was taken in 1980" in notes


def test_harvest_in_a_closed_season_is_refused():
    series = example_table("puffin", "simulated_series.csv")
    series.loc[series["year"] == 2012, "harvest"] = 50
    with pytest.raises(offtake.InputError, match=r"row 48, column 'harvest'.*closed season"):
        offtake.check(example("puffin"), data={"series": series})


@pytest.mark.slow
def test_example_recovers_its_truth(example_run):
    fit = example_run("puffin")[0].fit
    assert fit.accepted
    assert against_truth(fit, "puffin")["z"].abs().max() < 4


@pytest.mark.long(study="coverage")
def test_intervals_cover_simulated_truth():
    rng = np.random.default_rng(11)
    years = np.arange(1981, 2021)
    days = np.where(np.isin(years, [2005, 2006]), 0, 40)
    truths, datasets = [], []
    for _ in range(30):
        truth = {
            "initial_breeders": rng.uniform(1e6, 4e6),
            "anomaly_sd": rng.uniform(0.2, 0.9),
            "catchability": rng.uniform(0.001, 0.0025),
            "index_sd": rng.uniform(0.1, 0.3),
        }
        fixed = {"base_recruitment": 0.135, "sst_optimum": 7.1, "sst_width": 1.024}
        sst = rng.normal(7.3, 0.4, len(years))
        true = simulate(Settings(), truth | fixed, sst, days, rng).set_index(years)
        harvest = true["harvest"].mask(years == 1990).to_numpy()
        counted = true.loc[[1995, 2015], "breeders"] * rng.lognormal(0, np.log1p(0.15**2) ** 0.5, 2)
        series = {"year": years, "harvest": harvest, "season_days": days, "sst": sst}
        abundance = {"year": counted.index, "breeders": counted.to_numpy(), "cv": 0.15}
        datasets.append({"series": pd.DataFrame(series), "abundance": pd.DataFrame(abundance)})
        truths.append(truth | {"breeders": true["breeders"].to_numpy()})
    runs = list(fit_each({"model": "stock_reduction"}, datasets))
    assert all(run.diagnostics.accepted for run in runs)
    rows = [
        {name: covers(run.posterior[name], value) for name, value in truth.items()}
        for run, truth in zip(runs, truths, strict=True)
    ]
    assert_nominal(pd.DataFrame(rows))


def test_steering_is_a_change_of_coordinates_with_jacobian_one():
    rng, settings = np.random.default_rng(3), Settings()
    start = stationary_numbers(1000, settings.life_table().survival, settings.life_table().maturity)
    yearly = np.full(15, 0.135), rng.uniform(0, 40, 15), rng.normal(5, 1, 15), np.ones(15)
    history = [*map(pt.as_tensor, (start, settings.life_table().survival, 0.5, *yearly))]
    with pm.Model() as model:
        model.add_coord("year", range(15))
        scores = reparameterised_scores("scores", History(*history), settings)
    transform, moved = model.rvs_to_transforms[scores], pt.dvector(shape=(15,))
    back = transform.backward(moved, *scores.owner.inputs)
    both = Traced({moved: (15,)}, [back, transform.forward(back, *scores.owner.inputs)])

    point, steps = rng.normal(size=15), 1e-6 * np.eye(15)
    jacobian = np.array([(both(point + d)[0] - both(point - d)[0]) / 2e-6 for d in steps])
    assert np.abs(jacobian - np.eye(15)).max() > 0.01
    assert np.linalg.det(jacobian) == pytest.approx(1)
    np.testing.assert_allclose(both(point)[1], point)


def at_a_prior_draw(settings, **tables):
    series = example_table("puffin", "simulated_series.csv").assign(index=1000.0)
    given = example("puffin", settings=settings)
    given["priors"] = {"initial_breeders": 3e6, "anomaly_sd": 0.1}
    return log_densities(define(given, {"series": series, **tables}))


@pytest.mark.parametrize("after", [False, True])
@pytest.mark.parametrize("counted", ["vulnerable", "breeders"])
def test_an_index_follows_what_it_counts_and_when(counted, after):
    # With every age vulnerable, a season takes the same share of any class.
    settings = {"index_of": counted, "counted_after": ["index"] * after, "vulnerability": [1] * 9}
    draw, densities = at_a_prior_draw(settings)
    expected = draw["catchability"] * draw[counted] * (1 - after * draw["harvest_rate"])
    density = stats.t.logpdf(np.log(1000), 4, np.log(expected), draw["index_sd"]) - np.log(1000)
    np.testing.assert_allclose(densities["index"], density)


def test_an_index_that_does_not_say_what_it_counts_is_warned_of():
    series = example_table("puffin", "simulated_series.csv").assign(index=1000.0)
    for settings, warned in (({}, True), ({"index_of": "vulnerable"}, False)):
        notes = offtake.check(example("puffin", settings=settings), data={"series": series}).notes
        assert any('set index_of = "breeders"' in note for note in notes) == warned


def test_rings_are_recovered_as_a_cohort_is_harvested():
    rings = pd.DataFrame({"year": [1970, 2015], "ringed": 1000, "recovered": 90})
    draw, _ = at_a_prior_draw({}, rings=rings)
    table = Settings().life_table()
    for year in rings["year"]:
        alive, taken = float(draw["ringed_survival"]), 0.0
        for age, rate in enumerate(draw["harvest_rate"].sel(year=slice(year + 1, None)).values):
            share = rate * table.vulnerability[min(age, len(table.vulnerability) - 1)]
            alive, taken = alive * (1 - share) * 0.92, taken + alive * share
        found = draw["ring_recovery_rate"].sel(year=year)
        assert float(found) == pytest.approx(taken * float(draw["ring_reporting"]))


@pytest.mark.long(study="recoveries")
def test_an_index_of_breeders_and_rings_recover_the_truth_with_a_vague_count():
    rng, truth = np.random.default_rng(3), example_table("puffin", "simulated_truth.csv")
    true = truth.dropna(subset="year").pivot(index="year", columns="quantity", values="value")
    series = example_table("puffin", "simulated_series.csv")
    series["index"] = true["breeders"].to_numpy() / 1000 * rng.lognormal(0, 0.05, len(true))
    weights, rates = Settings().life_table().vulnerability, true["harvest_rate"].to_numpy()
    recovered = []
    for cohort in range(40):
        shares = (
            rates[cohort + 1 :]
            * weights[np.minimum(range(len(rates) - cohort - 1), len(weights) - 1)]
        )
        alive = 0.6 * np.cumprod([1, *(0.92 * (1 - shares[:-1]))])
        recovered.append(rng.binomial(1500, 0.9 * alive @ shares))
    rings = pd.DataFrame({"year": series["year"][:40], "ringed": 1500, "recovered": recovered})
    vague = pd.DataFrame({"year": [2010], "breeders": [2 * true["breeders"][2010]], "cv": [0.9]})
    given = example("puffin", settings={"index_of": "breeders"}, sampler={"sensitivity": False})
    fit = offtake.fit(given, data={"series": series, "rings": rings, "abundance": vague})
    breeders = fit.draws["breeders"]
    print(fit.diagnostics, covers(breeders, true["breeders"]), np.log(breeders[..., -1]).std())
    assert fit.accepted
    assert covers(breeders, true["breeders"].to_numpy()) > 0.9
    assert np.log(breeders.sel(year=2010)).std() < 0.25
