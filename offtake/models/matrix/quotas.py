"""A yearly quota that brings the breeding pairs to a goal.

    quota = max(0, breeders * lambda^years - goal) / value / years

`value` is the mean reproductive value of the stages, weighted by their vulnerability, with the last
stage's as 1. That rule is an approximation, so the quota that does reach the goal is solved too.
"""

from collections.abc import Mapping
from typing import ClassVar, Literal

import numpy as np
import xarray as xr

from offtake.common.arrays import Array
from offtake.common.errors import InputError
from offtake.common.words import exact
from offtake.models.matrix.dynamics import Watch, bag_of, exposure
from offtake.models.matrix.responses import responding
from offtake.models.matrix.settings import QuotaRule, Scenario, Settings
from offtake.projections import matrices
from offtake.projections.dynamics import Shock
from offtake.projections.policies import Status, Steady
from offtake.projections.stages import Stages

_HALVINGS, _GRID, _REACH = 40, 201, 5


class GoalQuota(Steady):
    """The rule, worked out anew each year from that year's pairs and covariate."""

    kind: Literal["goal_quota"] = "goal_quota"
    goal_pairs: float
    years: int
    control: ClassVar[str] = "quota"

    def describe(self) -> str:
        return f"Rule for {exact(self.goal_pairs)} pairs in {self.years} years"

    def quota(self, pairs: Array, growth: Array, pair_value: Array) -> Array:
        """`pair_value` is the pairs that one animal in the bag stands for."""
        spare = np.maximum(pairs * growth**self.years - self.goal_pairs, 0)
        return np.asarray(spare / pair_value / self.years)

    def decide(self, status: Status) -> Array:
        pairs = status.abundance * status.signals["pairs_per_animal"]
        return self.quota(pairs, status.signals["growth"], status.signals["pair_value"])


def policy(rule: QuotaRule) -> GoalQuota:
    return GoalQuota(goal_pairs=rule.goal_pairs, years=rule.years)


def _rates(
    settings: Settings, scenario: Scenario, draws: xr.Dataset, covariate: str | None, values: Array
) -> dict[str, Array]:
    """At their medians, for each of the covariate's values."""
    usual = draws["rate_mean"].sel(scenario=scenario.name).median(("chain", "draw")).values
    rates = {
        name: np.full(len(values), v) for name, v in zip(settings.all_rates, usual, strict=True)
    }
    return responding(settings.responses, rates | {covariate or "": values})


def _terms(settings: Settings, rates: Mapping[str, Array]) -> tuple[Array, Array, Array]:
    """Growth, the vulnerability-weighted reproductive value, and the stable structure."""
    cycle = settings.life_cycle()
    found = matrices.analyse(*cycle.matrices(rates))
    vulnerability = exposure(settings, rates, found.stable_structure)
    taken = vulnerability[..., cycle.counted]
    if not (found.reproductive_value[:, -1] > 0).all() or not np.allclose(
        taken.sum(-1), vulnerability.sum(-1)
    ):
        raise InputError(
            "[projection.quota]: the rule needs the last stage to breed, and a vulnerability for "
            "the stages at the census alone, which spares the year's young. Give that in "
            "[settings]."
        )
    values = found.reproductive_value / found.reproductive_value[:, -1:]
    return found.growth_rate, (values * taken).sum(-1) / taken.sum(-1), found.stable_structure


def check(settings: Settings) -> None:
    """Whether the life cycle suits the rule, whatever its rates."""
    _terms(settings, {name: np.full(1, 0.1) for name in settings.all_rates})


def _a_pair(settings: Settings) -> int:
    return 1 if settings.sexes == "females" else 2


def watch(settings: Settings, scenario: Scenario, draws: xr.Dataset, rule: QuotaRule) -> Watch:
    """A manager knows the table, and this year's pairs and covariate, but not the true rates."""
    grid = np.zeros(1)
    if rule.covariate:
        own = draws.sel(scenario=scenario.name, rate=rule.covariate)
        reach = _REACH * float(own["rate_sd"].max())
        ends = float(own["rate_mean"].min()) - reach, float(own["rate_mean"].max()) + reach
        grid = np.unique(np.linspace(*ends, _GRID))
    growth, value, _ = _terms(settings, _rates(settings, scenario, draws, rule.covariate, grid))

    def signals(state: Array, shock: Shock) -> dict[str, Array]:
        at = shock[rule.covariate] if rule.covariate else 0.0
        terms = {"growth": growth, "pair_value": value / _a_pair(settings)}
        return {name: np.interp(at, grid, each) + 0 * state[0] for name, each in terms.items()}

    return signals


def table(settings: Settings, scenario: Scenario, draws: xr.Dataset, rule: QuotaRule) -> xr.Dataset:
    """By the covariate's value and the pairs, with the rates held and the structure stable."""
    columns = np.unique(rule.pairs or rule.goal_pairs * np.array([0.75, 1, 1.25, 1.5]))
    rows = np.unique(rule.values or [np.nan])
    values, pairs = (each.ravel() for each in np.meshgrid(rows, columns, indexing="ij"))
    rates = _rates(settings, scenario, draws, rule.covariate, values)
    growth, value, stable = _terms(settings, rates)
    cycle = settings.life_cycle()
    per_animal = settings.pairs_per_animal()[cycle.counted]
    start = (stable * (pairs / (stable @ per_animal))[:, None]).T
    stages = Stages(cycle, start, lambda rng, years: rates, bag_of(settings, rates, stable), 0)

    def pairs_left(quota: Array) -> Array:
        state = start[:, None]
        for _ in range(rule.years):
            state = stages.before_harvest(state, rates)
            taken = stages.take(state, "quota", quota[None], rates)
            state = stages.advance(state, taken.effort, rates)
        return np.asarray(per_animal @ state[:, 0])

    low, high = np.zeros(len(pairs)), start.sum(axis=0) * np.maximum(growth, 1) ** rule.years
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        spare = pairs_left(middle) > rule.goal_pairs
        low, high = np.where(spare, middle, low), np.where(spare, high, middle)
    quota = policy(rule).quota(pairs, growth, value / _a_pair(settings))
    found = {
        "growth_rate": growth,
        "bag_value": value,
        "quota": quota,
        "pairs_left": pairs_left(quota),
        # Where even taking all of the vulnerable leaves more than the goal, none is solved.
        "solved_quota": np.where(pairs_left(2 * high) > rule.goal_pairs, np.nan, low),
    }
    cells = {name: (("value", "pairs"), v.reshape(len(rows), -1)) for name, v in found.items()}
    return xr.Dataset(cells, {"value": rows, "pairs": columns})
