"""The maximum sustained yield (MSY) of any dynamics, from steady harvests tried side by side."""

from dataclasses import dataclass

import numpy as np

from offtake.common.arrays import Array, ratio
from offtake.projections.engine import Engine
from offtake.projections.population import Future, Ladder, Msy
from offtake.projections.settings import ProjectionSettings

_TRAJECTORIES, _SETTLING_YEARS, _YEARS = 200, 40, 80
_AMOUNTS, _LIGHTEST, _HEAVIEST = 14, 1 / 80, 0.75
"""How many are tried, and their ends as shares of the most that can be set."""
_VAST, _STILL_PARTING = 1e4, 1.2
"""Numbers that grow by the first have no ceiling. Nor have they if the log of their ratio under
two light harvests still grows by the second, which is 1.4 where crowding plays no part."""


@dataclass(frozen=True)
class _Peak:
    """For each trajectory, the top of a parabola through its best amount and those beside it."""

    at: Array
    shift: Array

    @classmethod
    def of(cls, harvests: Array) -> "_Peak":
        best, each = harvests.argmax(axis=0), np.arange(harvests.shape[1])
        at = np.clip(best, 1, len(harvests) - 2)
        low, middle, high = (harvests[at + step, each] for step in (-1, 0, 1))
        shift = ratio(high - low, 2 * np.maximum(2 * middle - low - high, 0), 0.0)
        return cls(at, np.where(at == best, shift, best - at))

    def median(self, values: Array) -> float:
        each = np.arange(len(self.at))
        here = values[self.at, each]
        beside = values[self.at + np.where(self.shift < 0, -1, 1), each]
        return float(np.median(here + np.abs(self.shift) * (beside - here)))


def simulated_msy(future: Future, control: Ladder) -> Msy | None:
    """None if the population has no ceiling. The random numbers are always the same."""
    amounts = control.amounts[-1] * np.geomspace(_LIGHTEST, _HEAVIEST, _AMOUNTS)
    dynamics = future.dynamics(_TRAJECTORIES)
    settings = ProjectionSettings(years=_YEARS, trajectories=_TRAJECTORIES)
    policies = [control.policy(float(amount)) for amount in amounts]
    numbers, harvests = Engine(dynamics, settings, 0).paths(policies, 100 * _VAST)
    settled = numbers[_SETTLING_YEARS:]
    gaps = np.log((settled[:, 0] + 1e-100) / (settled[:, 3] + 1e-100))
    early, late = (abs(np.median(half.mean(axis=0))) for half in np.split(gaps, 2))
    grown = np.median(ratio(numbers[-1, 0], numbers[0, 0], 0.0))
    if late > _STILL_PARTING * early or not 1 / _VAST < grown < _VAST:
        return None
    peak, apparent = _Peak.of(harvests[_SETTLING_YEARS:].mean(axis=0)), dynamics.scale
    level = np.median(settled, axis=0) * (1.0 if apparent is None else apparent)
    return Msy(peak.median(level), peak.median(amounts[:, None] + 0 * level))
