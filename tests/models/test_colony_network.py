import numpy as np
import pandas as pd
import pymc as pm
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import offtake
from offtake.models.colony_network import biology, fishery, rates
from offtake.models.colony_network.biology import Year
from offtake.models.colony_network.dynamics import Network
from offtake.models.colony_network.settings import Projection, Settings
from offtake.projections.dynamics import trajectories
from offtake.workflow.definition import define

from support import (
    against_truth,
    assert_a_true_change_of_coordinates,
    example,
    example_table,
    metric,
    tiny_fit,
)

MATURITY = (0, 0, 1, 1, 1)
SEEDS = st.integers(0, 2**32)


def network(rng, age):
    names = list("ABCDE")
    links = {"A": ("B", "C", "E"), "C": ("A", "D")}
    shares = np.concatenate([rng.dirichlet(np.ones(len(to))) for to in links.values()])
    return rates.movement(Settings(links=links, moving_age=age), names, rng.random(2), shares)


def random_year(rng, killed=0.0):
    return Year(*rng.uniform(0.01, 1, (5, 5)), killed)


@given(SEEDS, st.sampled_from([1, 2]))
def test_movement_conserves_birds(seed, age):
    rng = np.random.default_rng(seed)
    numbers, year, moving = rng.uniform(0, 1000, (5, 5)), random_year(rng), network(rng, age)
    moved, still = (
        biology.advance(numbers, year, MATURITY, 1e4, movement)
        for movement in (moving, moving._replace(sources=[]))
    )
    np.testing.assert_allclose(moved.sum(axis=1), still.sum(axis=1))
    assert (moved != still).any(axis=1).tolist() == [row == age for row in range(5)]


@given(SEEDS, st.integers(3, 9))
def test_the_start_is_an_equilibrium_where_the_rates_balance(seed, ages):
    rng = np.random.default_rng(seed)
    adults, year = rng.uniform(1, 5000, 5), random_year(rng)
    maturity = (0, *rng.uniform(0.1, 1, ages - 1))
    juvenile = biology.crowded(year.juvenile, adults, 1e4)
    start = biology.equilibrium(adults, year.survival, juvenile, ages)
    balanced = start[0] / (biology.pairs(start, year, maturity) / 2 * juvenile**0.75)
    alone = rates.movement(Settings(), [], None, None)
    following = biology.advance(start, year._replace(fledging=balanced), maturity, 1e4, alone)
    np.testing.assert_allclose(following, start)
    np.testing.assert_allclose(start[1:].sum(axis=0), adults)


@given(SEEDS, st.floats(1e-3, 1e6), st.floats(0, 1e7))
def test_no_age_class_goes_negative(seed, capacity, killed):
    rng = np.random.default_rng(seed)
    numbers = rng.uniform(0, 1000, (5, 5)) * rng.integers(2, size=(5, 5))
    for _ in range(10):
        numbers = biology.advance(
            numbers, random_year(rng, killed), MATURITY, capacity, network(rng, 2)
        )
        assert (numbers >= 0).all()


def test_one_year_by_the_papers_equations():
    numbers, s = np.array([[100.0], [80], [60], [40], [220]]), 0.8
    year = Year(s, 0.7, 1.2, 0.9, 1, 40)
    juvenile, kept = 0.7 * (1 - 400 / 4000), s - 40 / 400
    expected = [0.9 * 320 * 0.5 * 1.2 * juvenile**0.75, 100 * juvenile**0.25 * s**0.75]
    following = biology.advance(numbers, year, MATURITY, 4000, rates.movement(Settings(), [], 0, 0))
    np.testing.assert_allclose(following[:, 0], [*expected, 80 * kept, 60 * kept, 260 * kept])
    alpha = 4 * 0.85 / (5 * 0.85 - 1)
    assert biology.fledging_curve(0.3, 0.85) == pytest.approx(alpha * 0.3 / (alpha - 1 + 0.3))
    assert biology.fledging_curve(0.2, 0.85) == pytest.approx(0.85)


@pytest.fixture(scope="module")
def draft():
    """Its draws need not have settled for the projection to be checked."""
    given = example(
        "penguin", sampler={"chains": 2, "draws": 40, "tune": 100, "adaptation": "diag"}
    )
    given["settings"] |= {"stage": 3}
    counts = example_table("penguin", "simulated_counts.csv")
    counts.loc[(counts["colony"] == "Boulders") & (counts["year"] == 1987), "breeding_pairs"] = 0
    return offtake.fit(given, quick=True, data={"counts": counts})


def test_a_count_of_zero_is_data(draft):
    assert np.isfinite(draft.tree["log_likelihood"]["pairs_count"].sel(colony="Boulders")).all()


def test_the_projection_carries_on_the_fitted_years(draft):
    """From the state of 2009, each rate meets the prey of its own lag."""
    settings = Settings(**example("penguin")["settings"] | {"stage": 3})
    draws = trajectories(draft.draws, 40)
    draws["mortality_sd"] *= 0
    future = Network(settings, Projection(), draft.data, draws)
    state, prey = future.start()[:, None], example_table("penguin", "simulated_prey.csv")["biomass"]
    effort = np.array([0, 900.0, 0])[:, None, None] * np.ones((1, 40))
    found = future.advance(state, effort, {"seed": 0})[:20].reshape(5, 4, 40)
    logs = np.log(prey)
    mortality = np.exp(draws["prey_effect"] * (np.log(900) - logs.mean()) / logs.std())
    year = Year(
        draws["base_survival"] ** mortality,
        draws["max_juvenile_survival"],
        draws["max_fledging"] * biology.fledging_curve(900 / prey.max(), draws["steepness"]),
        biology.response(prey.iloc[-1], prey.median(), draws["breeding_response"]),
        1,
        0,
    )
    moving = rates.movement(
        settings, future.colonies, draws["emigration"], draws["destination_share"]
    )
    expected = biology.advance(draws["final_numbers"], year, MATURITY, draws["capacity"], moving)
    np.testing.assert_allclose(found, expected)


def test_a_cut_equals_the_same_prey_from_a_file(draft, tmp_path):
    years = range(2009, 2019)
    rows = [(path, year, level) for path, level in ((1, 2000), (2, 1000)) for year in years]
    table = pd.DataFrame(rows, columns=["trajectory", "year", "biomass"])
    table.to_csv(tmp_path / "none.csv", index=False)
    table.assign(biomass=0.75 * table["biomass"]).to_csv(tmp_path / "some.csv", index=False)
    policies = [
        {"kind": "prey_series", "file": str(tmp_path / "none.csv"), "no_fishing": True},
        {"kind": "prey_series", "file": str(tmp_path / "some.csv"), "name": "file"},
        {"kind": "prey_cut", "cut": 0.25, "name": "cut"},
        {"kind": "prey_cut", "cut": 0, "name": "nothing"},
    ]
    result = offtake.project(draft, policies, settings={"years": 10, "trajectories": 200})
    for colony in ("", "Dyer"):
        lost = [
            metric(result, name, "abundance_lost", colony)[0] for name in ("file", "cut", "nothing")
        ]
        assert lost[0] != 0
        assert lost == pytest.approx([lost[0], lost[0], 0])


def test_a_steady_catch_costs_what_the_cut_that_it_comes_to_does(draft):
    """With a carry-over of 0.6, a catch of 100 leaves 150 less prey for good."""
    steady = {"scenario": "series", "values": dict.fromkeys(range(2009, 2069), 1500)}
    options = Projection(prey=steady, carry_over=0.6)
    settings = Settings(**example("penguin")["settings"] | {"stage": 3})
    future = Network(settings, options, draft.data, trajectories(draft.draws, 40))
    shocks, state = future.shocks(np.random.default_rng(0), 60), future.start()[:, None]
    for year in range(60):
        shock = {name: values[year] for name, values in shocks.items()}
        take = future.take(state, "quota", np.full((1, 40), 100.0), shock)
        state = future.advance(state, take.effort, shock)
    assert (take.harvest == 100).all()
    assert not take.effort[0].any()
    np.testing.assert_allclose(future.harvestable(state, shock), 1350)


def test_no_fishing_puts_past_catches_back():
    prey = pd.DataFrame({"year": range(1984, 2009), "fish": [900, 1100] * 12 + [900]})
    prey["fish_catch"] = [0] * 22 + [400, 200, 0]
    data = define(example("penguin", settings={}), {"prey": prey}).data
    added = fishery.unfished_record(data, 0.5) - prey.set_index("year")["fish"]
    assert added.loc[2006:].tolist() == [0, 200, 200]
    assert list(data["prey_index"].values) == ["fish"]


def test_a_quota_is_of_the_prey_unless_the_birds_are_named(draft):
    quota, few = [offtake.FixedQuota(quota=150)], {"years": 5, "trajectories": 200}
    fish = offtake.project(draft, quota, settings=few)
    birds = offtake.project(draft, quota, settings=few | {"harvest_of": "birds"})
    assert "Mean catch (thousand tonnes)" in fish.summary()
    first = [
        each.outcomes["abundance"].sel(quantile=0.5, year=2010)[0, 0] for each in (fish, birds)
    ]
    # This year's catch shows in next year's prey, and so in no count before 2011.
    assert first[0][0] == first[0][1]
    assert first[1][0] > first[1][1]


def test_without_a_catch_on_record_a_quota_is_said_to_kill_birds():
    result = offtake.project(tiny_fit("penguin"), [offtake.FixedQuota(quota=96_300)])
    assert "kill adult birds" in result.advice[1]


def test_more_prey_is_shown_and_never_advised():
    rise = {"kind": "prey_cut", "cut": -0.5}
    limits = {"max_p_decline": 1, "max_p_crash": 1, "trajectories": 200}
    result = offtake.project(tiny_fit("penguin"), [rise], settings=limits)
    assert metric(result, "Prey raised by 50%", "abundance_lost")[0] < 0
    assert result.recommended == {"": "No fishing"}


def test_projected_pairs_are_the_mature_females_that_breed_and_are_counted(draft):
    draws = trajectories(draft.draws, 40)
    settings = Settings(**example("penguin")["settings"] | {"stage": 3})
    future = Network(settings, Projection(measure="pairs"), draft.data, draws)
    prey = example_table("penguin", "simulated_prey.csv")["biomass"]
    breeding = biology.response(prey.iloc[-1], prey.median(), draws["breeding_response"])
    expected = 0.9 * breeding * draws["final_numbers"][2:].sum(axis=(0, 1))
    np.testing.assert_allclose(future.abundance(future.start()[:, None])[0], expected)


def small_network(**settings):
    counts = example_table("penguin", "simulated_counts.csv").query("year < 1994")
    given = {"model": "colony_network", "settings": {"links": {"Dyer": ["Robben", "Dassen"]}}}
    given["settings"] |= settings
    return define(given, {"counts": counts[["colony", "year", "breeding_pairs"]]})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("mortality_luck", {"varying_colonies": ["Dyer", "Robben"]}),
        ("mortality_luck", {"shared_year_effects": True}),
        ("movement", {"links": {"Dyer": ["Robben", "Dassen"], "Robben": ["Boulders"]}}),
    ],
)
def test_the_samplers_coordinates_leave_the_posterior_unchanged(name, settings):
    assert_a_true_change_of_coordinates(small_network(**settings), name)


def test_mortality_has_the_covariance_that_is_stated():
    model, value = small_network().pymc_model(), np.random.default_rng(0).normal(size=(4, 7))
    given = {"mortality_sd": 0.7, "mortality_autocorrelation": 0.6, "mortality_synchrony": 0.3}
    density = pm.logp(model["mortality_luck"], value, warn_rvs=False)
    found = density.eval({model[name]: x for name, x in given.items()}, mode="FAST_COMPILE")
    along = 0.6 ** np.abs(np.subtract.outer(range(7), range(7)))
    covariance = 0.7**2 * np.kron(0.3 + 0.7 * np.eye(4), along)
    assert found == pytest.approx(stats.multivariate_normal(cov=covariance).logpdf(value.ravel()))
    mixing = rates.in_step(np.eye(4), 0.3, 4)
    np.testing.assert_allclose(mixing @ mixing.T, 0.3 + 0.7 * np.eye(4))


@pytest.mark.slow
def test_a_closure_by_colony_and_year_is_estimated_and_projected():
    rng, years = np.random.default_rng(4), np.arange(2000, 2016)
    cells = pd.DataFrame({"colony": np.repeat(["A", "B"], 16), "year": np.tile(years, 2)})
    closed = np.concatenate([years // 2 % 2, 1 - years // 2 % 2])
    logs = np.log(0.55) + 0.2 * closed + np.tile(rng.normal(0, 0.1, 16), 2)
    data = {
        "counts": cells.assign(breeding_pairs=rng.poisson(2000 * rng.lognormal(0, 0.1, 32))),
        "chicks": cells.assign(chick_survival=np.exp(logs) + rng.normal(0, 0.03, 32)),
        # A table by colony holds covariates, even under this name.
        "prey": cells.assign(closed=closed),
    }
    fit = offtake.fit({"model": "colony_network"}, data=data, quick=True)
    effect = fit.draws["fledging_effect"]
    assert abs(effect.mean() - 0.2) < 3.3 * effect.std() < 0.1
    result = offtake.project(fit, settings={"trajectories": 200})
    off, on = (metric(result, f"With closed = {n} everywhere", "abundance_lost")[0] for n in (0, 1))
    assert on < 0 < off
    with pytest.raises(offtake.InputError, match="no colony 'C'"):
        offtake.project(fit, [{"kind": "covariates", "values": {"closed": {"C": 1}}}])


def test_spills_cost_birds(draft):
    calm, oily = (
        metric(
            offtake.project(draft, settings={"spill_chance": p, "trajectories": 200}),
            "No fishing",
            "growth_rate",
        )[0]
        for p in (0, 1)
    )
    assert oily < 0.93 * calm


def test_an_unknown_colony_is_refused():
    with pytest.raises(offtake.InputError, match="Did you mean 'Dyer'"):
        offtake.check(example("penguin", settings={"links": {"Dyre": ["Robben"]}}))


@pytest.mark.long(study="examples")
def test_example_is_accepted_in_each_stage_and_recovers_its_truth():
    fits = []
    for stage in (1, 2, 3):
        given = example("penguin")
        given["settings"]["stage"] = stage
        fits.append(offtake.fit(given))
        found = against_truth(fits[-1], "penguin")
        print(stage, fits[-1].diagnostics, found["covered"].mean(), found["z"].abs().max())
        assert fits[-1].accepted
        # The truth has yearly survival, which stage 1 lacks.
        assert stage == 1 or found["z"].abs().max() < 4
    ranked = offtake.rank(fits)
    print(ranked.to_string())
    assert ranked["fit"].iloc[-1] == "fit 1"
    assert ranked["verdict"].iloc[-1].startswith("worse")
    effects = fits[2].estimates.query("quantity == 'prey_effect'")
    assert (effects["mean"].abs() < 3.5 * effects["sd"]).all()
