"""The theta-logistic: N[t+1] = (N + r N (1 - (N / K)^theta) - harvest) x exp(process error)."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from offtake.common.arrays import Array
from offtake.projections.dynamics import Dynamics, Shock

FLOOR = 0.05
"""Below this share of the year's first numbers, what a harvest leaves is bent to stay positive."""


def growth(depletion: Any, rate: Any, r: Any, theta: Any, xp: Any = np) -> Any:
    """Next year's numbers over this year's, before chance."""
    left = 1 + r * (1 - depletion**theta) - rate
    return xp.where(left > FLOOR, left, FLOOR**2 / (2 * FLOOR - xp.minimum(left, FLOOR)))


class Logistic(Dynamics):
    """`errors`, shaped (years, trajectories), replace fresh process errors in a replay."""

    max_rate = 0.9

    def __init__(
        self, draws: Mapping[str, Array], start: Array, first_year: int, errors: Array | None = None
    ) -> None:
        self.draws, self._start, self.first_year, self._errors = draws, start, first_year, errors

    def start(self) -> Array:
        return self._start

    def shocks(self, rng: np.random.Generator, years: int) -> dict[str, Array]:
        if self._errors is not None:
            return {"luck": np.exp(self._errors)}
        return self.shocks_at(rng.standard_normal((1, years, len(self._start))))

    def shocks_at(self, scores: Array) -> dict[str, Array]:
        return {"luck": np.exp(np.sqrt(self.draws["process_variance"]) * scores[0])}

    def abundance(self, state: Array) -> Array:
        return state

    def harvestable(self, state: Array, shock: Shock) -> Array:
        return state

    def advance(self, state: Array, effort: Array, shock: Shock) -> Array:
        draws = self.draws
        change = growth(state / draws["capacity"], effort, draws["max_growth"], draws["theta"])
        return np.asarray(state * change * shock["luck"])
