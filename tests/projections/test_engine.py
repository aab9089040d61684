import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from offtake import Custom, FixedQuota, FixedRate, InputError, NoHarvest, Threshold
from offtake.projections.dynamics import Dynamics
from offtake.projections.engine import project
from offtake.projections.metrics import by_policy, mean_and_error, summarise
from offtake.projections.settings import ProjectionSettings


class RandomWalk(Dynamics):
    """Log abundance is a random walk with drift, for which the risks have closed forms."""

    first_year = 2000

    def __init__(self, count, drift=0.0, sd=0.0):
        self.count, self.drift, self.sd = count, drift, sd

    def start(self):
        return np.full(self.count, 1000.0)

    def shocks(self, rng, years):
        return {"growth": rng.lognormal(self.drift, self.sd, (years, self.count))}

    def abundance(self, state):
        return state

    def harvestable(self, state, shock):
        return state

    def advance(self, state, effort, shock):
        return state * (1 - effort) * shock["growth"]


def run(policies, drift=0.0, sd=0.0, column="value", **options):
    settings = ProjectionSettings(**{"trajectories": 40} | options)
    outcomes = project(RandomWalk(settings.trajectories, drift, sd), policies, settings, 1)
    return by_policy(summarise(outcomes), errors=column == "mc_se")


def test_risks_match_the_closed_form():
    options = {"drift": 0.03, "sd": 0.2, "years": 10, "trajectories": 40_000}
    value, error = (
        run([FixedRate(rate=0.05)], column=c, **options).iloc[0] for c in ("value", "mc_se")
    )
    drift = 0.03 + np.log(0.95)
    expected = {
        "p_decline": stats.norm.cdf(0, drift, 0.2 / np.sqrt(10)),
        "growth_rate": np.exp(drift + 0.2**2 / 20),
        "change": np.exp(10 * (drift + 0.02)) - 1,
        "mean_harvest": 50 * np.exp(np.arange(10) * (drift + 0.02)).mean(),
    }
    for name, truth in expected.items():
        assert abs(value[name] - truth) < 4 * error[name]
    chance = expected["p_decline"]
    assert error["p_decline"] == pytest.approx(np.sqrt(chance * (1 - chance) / 40_000), rel=0.4)


def test_error_allows_for_trajectories_that_share_a_draw():
    draws = np.random.default_rng(0).normal(size=1000)
    assert mean_and_error(np.repeat(draws, 50))[1] == pytest.approx(1000**-0.5, rel=0.4)


@pytest.mark.parametrize(("years_below", "crashed"), [(1, 1), (4, 1), (5, 0)])
def test_crash_needs_the_whole_spell(years_below, crashed):
    # 0.9 ** 7 is the first value under a half, so years 7 to 10 are below.
    found = run([FixedRate(rate=0.1)], years=10, crash_years=years_below)
    assert found["p_crash"].item() == crashed


def test_a_quota_is_capped_and_the_shortfall_reported():
    found = run([FixedQuota(quota=300)], years=5).iloc[0]
    assert found["mean_harvest"] == pytest.approx(200)
    assert found["mean_shortfall"] == pytest.approx(100)
    assert found["p_shortfall"] == pytest.approx(0.4)


def test_threshold_closes_the_season():
    found = run([Threshold(threshold=800, rate=0.1)], years=10).iloc[0]
    assert found["p_closure"] == pytest.approx(0.7)
    assert found["final_abundance"] == pytest.approx(729)


def test_policies_share_their_random_numbers():
    policies = [FixedRate(rate=0.1), Custom(lambda s: 0.1 * s.harvestable, "same", "quota")]
    found = run(policies, sd=0.3)
    np.testing.assert_allclose(found.iloc[0], found.iloc[1], atol=1e-9)


def test_a_lagged_count_is_what_the_policy_sees():
    seen = []
    watch = Custom(lambda status: seen.append(status.abundance[0]) or 0.0)
    run([watch], drift=np.log(2), years=5, observation_lag=2)
    np.testing.assert_allclose(seen, [1000, 1000, 1000, 2000, 4000])


@pytest.mark.parametrize("flaw", ["observation_cv", "implementation_cv"])
def test_management_errors_are_unbiased_and_as_wide_as_asked(flaw):
    settings = ProjectionSettings(years=1, trajectories=20_000, **{flaw: 0.3})
    harvest = project(RandomWalk(20_000), [FixedRate(rate=0.1)], settings, 1)["mean_harvest"].values
    assert abs(harvest.mean() - 100) < 4 * 30 / np.sqrt(20_000)
    assert harvest.std() == pytest.approx(30, rel=0.03)


@pytest.mark.parametrize("answer", [-0.1, np.nan, 5, np.zeros(3)])
def test_a_bad_python_policy_is_named(answer):
    with pytest.raises(InputError, match="Policy 'mine', year 2000"):
        run([Custom(lambda status: answer, "mine")])


def test_an_oversized_projection_is_refused_before_it_starts():
    with pytest.raises(InputError, match="over the limit"):
        run([NoHarvest()], years=2000, trajectories=1_000_000)


POLICIES = st.one_of(
    st.builds(FixedRate, rate=st.floats(0, 1), name=st.none(), group=st.none()),
    st.builds(FixedQuota, quota=st.floats(0, 1e6), name=st.none(), group=st.none()),
    st.builds(Threshold, threshold=st.floats(0, 3000), rate=st.floats(0, 1), ramp=st.booleans()),
)


@given(st.lists(POLICIES, max_size=5), st.floats(0, 1), st.floats(0, 1), st.integers(1, 4))
def test_outcomes_are_sound_and_do_not_depend_on_chunks(policies, sd, cv, chunk):
    settings = ProjectionSettings(years=8, trajectories=40, observation_cv=cv, implementation_cv=cv)
    whole, parts = (
        project(RandomWalk(40, 0, sd), [NoHarvest(), *policies], settings, 3, chunk=size)
        for size in (None, chunk)
    )
    assert whole.equals(parts)
    assert np.isfinite([row[3:] for row in summarise(whole)]).all()
    assert not (whole < 0).any().to_dataarray().any()
    assert (whole["mean_harvest"][0] == 0).all()
