"""Search for the best constant rate and the best threshold rule, on shared random numbers."""

import itertools
from collections.abc import Iterable
from typing import Annotated

import numpy as np
import pandas as pd
from pydantic import Field

from offtake.arrays import Array
from offtake.projections.dynamics import Dynamics
from offtake.projections.engine import Outcomes, project
from offtake.projections.policies import FixedRate, Rule, Threshold
from offtake.projections.settings import ProjectionSettings
from offtake.sections import Fraction, Section

GOALS = {"yield": "harvest", "utility": "utility"}
_ROUNDS = 3


class RuleSearch(Section):
    """The `[projection.rules]` section."""

    search: bool = True
    years: Annotated[int, Field(ge=10, le=2000)] = 400
    trajectories: Annotated[int, Field(ge=40, le=10_000)] = 200
    utility_power: Annotated[float, Field(gt=0, lt=1)] = 0.5
    max_p_crash: Fraction | None = None

    def run(
        self,
        dynamics: Dynamics,
        policies: list[Rule],
        settings: ProjectionSettings,
        seed: list[int],
        paths: bool = False,
    ) -> Outcomes:
        def utility(harvest: Array) -> Array:
            return np.asarray(harvest**self.utility_power)

        count = dynamics.start().shape[-1]
        long = settings.model_copy(update={"years": self.years, "trajectories": count})
        return project(dynamics, policies, long, seed, paths=paths, utility=utility)


def rule_at(threshold: float, rate: float) -> Rule:
    if threshold:
        return Threshold(threshold=threshold, rate=rate, ramp=True)
    return FixedRate(rate=rate)


class Search:
    """A coarse grid, then finer ones about the best points. Rules are (threshold, rate)."""

    def __init__(
        self, dynamics: Dynamics, options: RuleSearch, settings: ProjectionSettings, seed: int
    ) -> None:
        self._given, self._options = (dynamics, settings, seed), options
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
        dynamics, settings, seed = self._given
        # Rounded, so that the rule that is reported is the rule that was scored.
        rounded = {
            (float(f"{max(threshold, 0):.3g}"), float(f"{min(rate, dynamics.max_rate):.3g}"))
            for threshold, rate in points
        }
        if not (new := sorted(rounded - set(self._scores))):
            return
        found = self._options.run(dynamics, [rule_at(*at) for at in new], settings, [seed, 1])
        means = {name: found.yearly[name] for name in ("harvest", "utility", "closed")}
        means["crashed"] = found.population["crashed"][:, 0]
        means["abundance"] = found.population["mean"][:, 0]
        for row, point in enumerate(new):
            self._scores[point] = {name: float(v[row].mean()) for name, v in means.items()}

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
