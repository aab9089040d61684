"""The theta-logistic: N[t+1] = (N + r N (1 - (N / K)^theta) - harvest) x exp(process error)."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from offtake.common.arrays import Array
from offtake.projections import protocols
from offtake.projections.drivers import autocorrelated
from offtake.projections.dynamics import Dynamics, LastSeason, Shock

FLOOR = 0.05
"""Below this share of the year's first numbers, what a harvest leaves is bent to stay positive."""


def surplus(depletion: Any, r: Any, theta: Any, xp: Any = np) -> Any:
    """For each animal. A theta of 0 is Fox's curve, which is the limit with r * theta held."""
    if isinstance(theta, float) and theta == 1:
        return r * (1 - depletion)
    if xp is np and np.all(theta > 0):
        return r * (1 - depletion**theta)
    return r * xp.where(theta > 0, 1 - depletion**theta, -xp.log(depletion + 1e-300))


def growth(depletion: Any, rate: Any, r: Any, theta: Any, xp: Any = np) -> Any:
    """Next year's numbers over this year's, before chance."""
    left = 1 + surplus(depletion, r, theta, xp) - rate
    if xp is np and np.min(left) > FLOOR:
        return left
    return xp.where(left > FLOOR, left, FLOOR**2 / (2 * FLOOR - xp.minimum(left, FLOOR)))


class Logistic(Dynamics, protocols.Signals, protocols.Optimisable):
    """The state is shaped (policies, trajectories).

    `errors`, shaped (years, trajectories), replace fresh process errors in a replay. `drift` is
    added to every year's error. A harvest is the bag, to which any crippling loss is added.
    """

    max_rate = 0.9

    def __init__(
        self,
        draws: Mapping[str, Array],
        start: Array,
        first_year: int,
        errors: Array | None = None,
        drift: Array | float = 0.0,
        last_season: LastSeason | None = None,
    ) -> None:
        self.last_season = last_season or {}
        self.draws, self._start, self.first_year, self._errors = draws, start, first_year, errors
        self._drift, self._sd = drift, np.sqrt(draws["process_variance"])
        self.scale, self._bagged = draws.get("scale"), 1 - draws.get("crippling_loss", 0)
        self.max_rate *= float(np.median(self._bagged))
        # One exponent for all is many times quicker.
        self._theta = draws["theta"] if np.ptp(draws["theta"]) else float(draws["theta"].flat[0])

    def start(self) -> Array:
        return self._start

    def shocks(self, rng: np.random.Generator, years: int) -> dict[str, Array]:
        if self._errors is not None:
            return {"luck": np.exp(self._errors)}
        scores = rng.standard_normal((years, len(self._start)))
        if np.any(correlation := self.draws.get("process_autocorrelation", 0)):
            last = (self.draws["process_error"][-1] - self._drift) / self._sd
            scores = autocorrelated(scores, correlation, last)
        return self.shocks_at(scores[None])

    def shocks_at(self, scores: Array) -> dict[str, Array]:
        return {"luck": np.exp(self._drift + self._sd * scores[0])}

    def signals(self, state: Array, shock: Shock) -> dict[str, Array]:
        if "index_per_animal" not in self.draws:
            return {}
        return {"index_per_animal": np.broadcast_to(self.draws["index_per_animal"], state.shape)}

    def abundance(self, state: Array) -> Array:
        return state

    def harvestable(self, state: Array, shock: Shock) -> Array:
        return state

    def spared(self, effort: Array) -> Array:
        """The share that is alive when the season ends."""
        return np.maximum(1 - effort / self._bagged, FLOOR)

    def advance(self, state: Array, effort: Array, shock: Shock) -> Array:
        draws, killed = self.draws, effort / self._bagged
        change = growth(state / draws["capacity"], killed, draws["max_growth"], self._theta)
        return np.asarray(state * change * shock["luck"])
