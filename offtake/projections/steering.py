"""The rule that steers numbers to an agency's target, from either side.

    share[t] = planned[t] + gain[t] x log(N[t] / path[t])

of the amount at the highest rate. `path` is the median course under the planned shares, and N what
the manager sees. The last entry of each holds numbers at the target, once its year has come.
"""

import numpy as np

from offtake.common.arrays import Array
from offtake.projections.control_rule import ControlRule
from offtake.projections.policies import Status

MEASURED = "measured"
"""The signal that holds the plan's own measure, as the abundance that it stands for."""


class Steering(ControlRule):
    start: int
    """The year of the first entry."""
    planned: tuple[float, ...]
    path: tuple[float, ...] = (1.0,)
    gain: tuple[float, ...] = (0.0,)
    most_added: float = 0.0
    """To a planned share. One high count in the last year is no ground for any harvest at all."""

    def describe(self) -> str:
        return "Steering to the target"

    def share(self, abundance: Array | float, step: int = 0) -> Array:
        planned, path, gain = (
            each[min(step, len(each) - 1)] for each in (self.planned, self.path, self.gain)
        )
        added = np.minimum(gain * np.log(np.maximum(abundance / path, 1e-99)), self.most_added)
        return np.asarray(np.clip(planned + added, 0, 1) * (abundance >= self.limit))

    def share_for(self, status: Status) -> Array:
        seen = status.signals.get(MEASURED, status.abundance * status.signals.get("scale", 1.0))
        return self.share(seen, status.year - self.start)
