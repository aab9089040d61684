import numpy as np
import pytest

from offtake.advice.long_term import RuleGrid
from offtake.advice.replay import Recorded, replay
from offtake.models.stock_reduction.hindsight import long_term, past
from offtake.models.stock_reduction.settings import Rules, Settings
from offtake.projections.dynamics import Dynamics, trajectories
from offtake.projections.engine import project
from offtake.projections.policies import NoHarvest
from offtake.projections.population import Past
from offtake.projections.settings import ProjectionSettings, RuleSearch

from support import tiny_fit


class Logistic(Dynamics):
    """The greatest steady yield is r K / 4, at a rate of r / 2."""

    first_year, max_rate = 0, 0.9

    def __init__(self, growth=0.3, sd=0.0, capacity=1000):
        self.growth, self.sd, self.capacity = growth, sd, capacity

    def start(self):
        return np.full(100, 500.0)

    def shocks(self, rng, years):
        return {"luck": rng.lognormal(0, self.sd, (years, 100))}

    def abundance(self, state):
        return state

    def harvestable(self, state, shock):
        return state

    def advance(self, state, effort, shock):
        change = self.growth * (1 - state / self.capacity) - effort
        return np.maximum(state * (1 + change), 0) * shock["luck"]


def test_the_search_finds_the_msy_rate():
    search = RuleGrid(Logistic(), RuleSearch(years=1000), ProjectionSettings(), 1)
    best = search.best()
    assert best["constant rate", "yield"] == pytest.approx((0, 0.15), abs=0.003)
    assert search.tried["harvest"][best["threshold rule", "yield"]] == pytest.approx(75, rel=0.005)


def test_a_limit_on_risk_costs_yield():
    settings = ProjectionSettings(crash_fraction=0.5)
    free, careful = (
        RuleGrid(Logistic(sd=0.1), RuleSearch(years=100, max_p_crash=limit), settings, 1)
        for limit in (None, 0.05)
    )
    key = "constant rate", "yield"
    assert free.tried["crashed"][free.best()[key]] > 0.05
    assert careful.tried["crashed"][careful.best()[key]] <= 0.05
    assert careful.best()[key][1] < free.best()[key][1]


def test_the_share_of_a_decline_in_closed_form():
    shrinking, rates = Logistic(growth=-0.02, capacity=np.inf), np.full((10, 100), 0.03)
    rows = replay(Past(shrinking, rates, bool), [NoHarvest()], 1).trial.metrics
    [share] = [row[3] for row in rows if row[2] == "decline_due_to_harvest"]
    assert share == pytest.approx((0.98**10 - 0.95**10) / (1 - 0.95**10))


@pytest.mark.parametrize("skip", [0, 20])
def test_replaying_the_recorded_harvest_gives_the_fit(skip):
    draws = trajectories(tiny_fit("puffin").draws, 40)
    rates = draws["harvest_rate"][skip:-1]
    settings = ProjectionSettings(years=len(rates), trajectories=40)
    found = project(
        past(Settings(), draws, 1965, skip), [Recorded(rates, 1965 + skip)], settings, 1
    )
    np.testing.assert_allclose(found["final_abundance"][0], draws["breeders"][-1])


def test_long_term_years_come_in_runs_from_each_draws_own_past():
    posterior = tiny_fit("puffin").draws
    own = trajectories(posterior, 40)["recruits_per_breeder"][:, 7]
    for rules, run in ((Rules(block_years=5), 5), (Rules(anomalies="repeated"), 100)):
        shocks = long_term(Settings(), rules, posterior, 40).shocks(np.random.default_rng(0), 100)
        years = np.array([np.flatnonzero(own == v)[0] for v in shocks["productivity"][:, 7]])
        assert (np.diff(years.reshape(-1, run)) % len(own) == 1).all()
