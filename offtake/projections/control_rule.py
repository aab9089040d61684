"""The harvest control rule that advice follows by default.

    share(N) = (N - limit) / (trigger - limit),  held between 0 and the step
    amount   = share(N) x the amount at the full rate

N is the abundance that the manager sees.
"""

from typing import Any

import numpy as np

from offtake.common.arrays import Array
from offtake.projections.policies import Policy, Status, Steady


class ControlRule(Steady):
    full: Any
    """The policy at the full rate."""
    limit: float
    trigger: float
    """Where the full rate is reached: the target, or higher if the risk limits ask for that."""
    step: float = 1.0
    """The most of the full rate that the record supports."""
    sets: str
    """The control. A rate may be set as a quota, or as a season."""
    seasons: tuple[tuple[float, float], ...] = ()
    """Those on offer, from closure up, each with the harvest rate that it is expected to bring."""
    near_best: float = 1.0
    """A shorter season that takes this much of a longer one's harvest is as good."""
    first: tuple[int, float] | None = None
    """A year whose amount is already set, and that amount."""

    @property
    def control(self) -> str:  # type: ignore[override]
        return self.sets

    @property
    def levels_off_at(self) -> float:
        return self.limit + self.step * (self.trigger - self.limit)

    def describe(self) -> str:
        return "Control rule"

    def share(self, abundance: Array | float) -> Array:
        width = max(self.trigger - self.limit, 1e-9 * self.limit, 1e-100)
        return np.asarray(np.clip((abundance - self.limit) / width, 0, self.step))

    def share_for(self, status: Status) -> Array:
        return self.share(status.abundance * status.signals.get("scale", 1.0))

    def season_for(self, rate: Array | float, last: Array | float) -> Array:
        """The longest that keeps within `rate`, or the nearest to `last` that is as good.

        The first days take the most, so the shortest season opens when it is nearer than closure.
        """
        days, rates = np.transpose(self.seasons)
        longest = np.searchsorted([0, rates[1] / 2, *rates[2:]], rate, side="right") - 1
        shortest = np.searchsorted(rates, self.near_best * rates)[longest]
        # NaN sorts last, so with no last season it is the longest.
        kept = np.searchsorted(days, last, side="right") - 1
        return np.asarray(days[np.clip(kept, shortest, longest)])

    def decide(self, status: Status) -> Array | float:
        if self.first and status.year == self.first[0]:
            return self.first[1]
        scale = status.signals.get("scale", 1.0)
        amount = self.share_for(status) * self.full.decide(status)
        if self.seasons:
            return self.season_for(amount, status.last_decision)
        is_converted = self.sets != self.full.control
        return np.asarray(amount * status.harvestable * scale if is_converted else amount)


def at_full_rate(policy: Policy) -> Policy:
    """What says how a policy's harvest falls among the classes."""
    full: Policy = policy.full if isinstance(policy, ControlRule) else policy
    return full
