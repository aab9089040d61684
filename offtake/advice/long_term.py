"""The best constant rate and the best threshold rule, over the very long term."""

import itertools
from collections.abc import Iterable

import numpy as np
import pandas as pd
import xarray as xr

from offtake.advice.decision import BestRules, Trial
from offtake.common.arrays import Array
from offtake.projections.dynamics import Dynamics
from offtake.projections.engine import Engine
from offtake.projections.metrics import summarise
from offtake.projections.policies import FixedRate, HarvestControlRule, NoHarvest, Threshold
from offtake.projections.population import LongTerm
from offtake.projections.reference_points import ReferencePoints
from offtake.projections.settings import ProjectionSettings, RuleSearch

GOALS = {"yield": "harvest", "utility": "utility"}
_ROUNDS = 3
_SCORED = 3
"""Times as many trajectories score the chosen rules as searched for them."""
_SCORES = {
    "harvest": "mean_harvest",
    "utility": "utility",
    "closed": "p_closure",
    "crashed": "crashed",
    "abundance": "mean_abundance",
}


def best_rules(
    world: LongTerm, settings: ProjectionSettings, points: ReferencePoints, seed: int
) -> BestRules:
    """A rule is chosen on half of the draws, and scored on the other half."""
    options = world.options
    first, second = (world.draws.isel(draw=slice(half, None, 2)) for half in (0, 1))
    first_half = world.dynamics(first, options.trajectories)
    search = RuleGrid(first_half, options, settings, seed, points)
    best = {f"Best {kind} for {goal}": at for (kind, goal), at in search.best().items()}
    rules: list[HarvestControlRule] = [NoHarvest()]
    rules += [rule_at(*at).model_copy(update={"name": name}) for name, at in best.items()]
    fresh = world.dynamics(second, _SCORED * options.trajectories)
    outcomes = _run(fresh, rules, options, settings, [seed, 2], points, paths=True)
    metrics = summarise(outcomes)
    for name, (threshold, rate) in best.items():
        metrics.append((name, "", "rule_threshold", threshold, np.nan))
        metrics.append((name, "", "rule_rate", rate, np.nan))
    meanings = {rule.label: rule.describe() for rule in rules}
    return BestRules(options, Trial(outcomes, metrics), meanings, [*best.values()], search.tried)


def _run(
    dynamics: Dynamics,
    rules: list[HarvestControlRule],
    options: RuleSearch,
    settings: ProjectionSettings,
    seed: list[int],
    points: ReferencePoints | None,
    paths: bool = False,
) -> xr.Dataset:
    def utility(abundance: Array, harvest: Array) -> Array:
        return np.asarray(harvest**options.utility_power)

    count = dynamics.start().shape[-1]
    long = settings.model_copy(update={"years": options.years, "trajectories": count})
    engine = Engine(dynamics, long, seed, world="long term", points=points)
    return engine.project(rules, paths=paths, rewards={"utility": utility})


def rule_at(threshold: float, rate: float) -> HarvestControlRule:
    if threshold:
        return Threshold(threshold=threshold, rate=rate, ramp=True)
    return FixedRate(rate=rate)


class RuleGrid:
    """A coarse grid, then finer ones about the best points. Rules are (threshold, rate)."""

    def __init__(
        self,
        dynamics: Dynamics,
        options: RuleSearch,
        settings: ProjectionSettings,
        seed: int,
        points: ReferencePoints | None = None,
    ) -> None:
        self._dynamics, self._options = dynamics, options
        self._given = options, settings, [seed, 1], points
        self._scores: dict[tuple[float, float], dict[str, float]] = {}
        rates = np.geomspace(0.005, dynamics.max_rate, 9)
        self._try((0, rate) for rate in (0, *rates))
        top = self._scores[0, 0]["abundance"]
        self._try(itertools.product(top * np.arange(1, 6) / 6, rates[2::2]))
        gap, ratio = top / 6, rates[1] / rates[0]
        for _ in range(_ROUNDS):
            near: list[tuple[float, float]] = []
            for (kind, _goal), (threshold, rate) in self.best().items():
                if kind == "constant rate":
                    near += [(0, rate * ratio**power) for power in (-2 / 3, -1 / 3, 1 / 3, 2 / 3)]
                else:
                    steps = itertools.product((-0.5, 0, 0.5), (-1, 0, 1))
                    near += [(threshold + a * gap, rate * ratio**b) for a, b in steps]
            self._try(near)
            gap, ratio = gap / 2, ratio ** (1 / 2.5)

    def _try(self, points: Iterable[tuple[float, float]]) -> None:
        most = self._dynamics.max_rate
        # Rounded, so that the rule that is reported is the rule that was scored.
        rounded = {
            (float(f"{max(threshold, 0):.3g}"), float(f"{min(rate, most):.3g}"))
            for threshold, rate in points
        }
        if not (new := sorted(rounded - set(self._scores))):
            return
        found = _run(self._dynamics, [rule_at(*at) for at in new], *self._given)
        means = {name: found[variable].values.mean(axis=1) for name, variable in _SCORES.items()}
        for row, point in enumerate(new):
            self._scores[point] = {name: float(values[row]) for name, values in means.items()}

    @property
    def tried(self) -> pd.DataFrame:
        return pd.DataFrame(self._scores).T.rename_axis(["threshold", "rate"])

    def best(self) -> dict[tuple[str, str], tuple[float, float]]:
        """By kind of rule and goal. It is empty if nothing meets the limit on risk."""
        tried, limit = self.tried, self._options.max_p_crash
        allowed = tried if limit is None else tried[tried["crashed"] <= limit]
        kinds = {"constant rate": allowed.query("threshold == 0"), "threshold rule": allowed}
        return {
            (kind, goal): rules[column].idxmax()
            for kind, rules in kinds.items()
            for goal, column in GOALS.items()
            if len(rules)
        }
