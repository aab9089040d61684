"""The yearly transition of the stock reduction model.

    N[1, t+1]   = B * breeders[t] * dome(SST[t]) * exp(w[t])
    N[a+1, t+1] = N[a, t] * S[a] * (1 - v[a] * U[t]),  and the last age also keeps its survivors

Numbers are counted before the season. `xp` is NumPy here and PyTensor in the likelihood.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from offtake.common.arrays import Array
from offtake.models.stock_reduction.settings import LifeTable, Settings
from offtake.projections.drivers import autocorrelated
from offtake.projections.dynamics import Dynamics, LastSeason, Shock

_CAP_SHARPNESS = 4.0


def dome(sst: Any, optimum: Any, width: Any, xp: Any = np) -> Any:
    return xp.exp(-0.5 * ((sst - optimum) / width) ** 2)


def capped(anomaly: Any, cap: float, xp: Any = np) -> Any:
    """Bend anomalies to stay under `cap`, and leave 0 at 0. A hard corner would trip NUTS."""
    bend = np.log(np.expm1(_CAP_SHARPNESS * cap)) - _CAP_SHARPNESS * anomaly
    return cap - (np.logaddexp(0, bend) if xp is np else xp.softplus(bend)) / _CAP_SHARPNESS


def stationary_numbers(breeders: Any, survival: Any, maturity: Array, xp: Any = np) -> Any:
    """Numbers at age in a steady, unharvested population with this many breeders."""
    ages = len(maturity)
    reaching = xp.cumprod(survival) / survival
    per_recruit = reaching / (1 - np.eye(ages)[-1] * survival)
    return breeders * per_recruit / (per_recruit * maturity).sum()


def weighted(weights: Array, numbers: Array) -> Array:
    return np.asarray(weights @ numbers.reshape(len(numbers), -1)).reshape(numbers.shape[1:])


def advance(numbers: Array, rate: Array, productivity: Array, table: LifeTable) -> Array:
    """Numbers are shaped (ages, policies, trajectories), and survival (ages, 1, trajectories)."""
    following = np.empty((len(numbers) + 1, *numbers.shape[1:]))
    np.multiply(weighted(table.maturity, numbers), productivity, out=following[0])
    # In place, since this is the engine's hot loop.
    survivors = np.multiply(
        -table.vulnerability[:, None, None] * table.survival, rate, out=following[1:]
    )
    survivors += table.survival
    survivors *= numbers
    following[-2] += following[-1]
    return following[:-1]


type Productivity = Callable[[np.random.Generator, int], Array]
"""Gives recruits per breeder, shaped (years, trajectories)."""


class Stock(Dynamics):
    def __init__(
        self,
        settings: Settings,
        draws: Mapping[str, Array],
        numbers: Array,
        first_year: int,
        productivity: Productivity,
        most_recruits: Array | None = None,
        last_season: LastSeason | None = None,
    ) -> None:
        table = settings.life_table()
        power = draws["mortality_multiplier"]
        survival = table.survival[:, None, None] ** (power if np.ptp(power) else power[0])
        self._table = LifeTable(survival, table.vulnerability, table.maturity)
        self._numbers, self._productivity = numbers, productivity
        self._most_recruits, self.last_season = most_recruits, last_season or {}
        self.first_year, self.max_rate = first_year, settings.max_harvest_rate

    def start(self) -> Array:
        return self._numbers

    def shocks(self, rng: np.random.Generator, years: int) -> dict[str, Array]:
        return {"productivity": self._productivity(rng, years)}

    def abundance(self, state: Array) -> Array:
        return weighted(self._table.maturity, state)

    def harvestable(self, state: Array, shock: Shock) -> Array:
        return weighted(self._table.vulnerability, state)

    def advance(self, state: Array, effort: Array, shock: Shock) -> Array:
        following = advance(state, effort, shock["productivity"], self._table)
        if self._most_recruits is not None:
            np.minimum(following[0], self._most_recruits, out=following[0])
        return following


def fresh_anomalies(
    draws: Mapping[str, Array], cap: float, rng: np.random.Generator, years: int
) -> Array:
    """New anomalies, which carry on from each draw's last one where they are autocorrelated."""
    correlation, score = draws["anomaly_autocorrelation"], draws["final_anomaly_score"]
    scores = autocorrelated(rng.standard_normal((years, len(score))), correlation, score)
    return np.asarray(capped(draws["anomaly_sd"] * scores, cap))
