"""The levels that risks are measured against: a target, and a limit under which lies a crash."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, Self

import numpy as np

from offtake.common.arrays import Array, ratio
from offtake.projections.settings import ProjectionSettings

type TargetIs = Literal["given", "msy", "high", "above_msy", "share_of_high", "today"]
"""The high is the most that the record has sustained. 'above_msy' is a share of it too."""
type LimitIs = Literal["given", "share_of_target", "ordinary_low", "today"]

_NEXT_TO_NONE = 0.5
"""A target of 0 is met under this."""


@dataclass(frozen=True)
class Goal:
    """An agency's target, in the units of its plan, with the census by which it is to be met."""

    low: float
    high: float
    year: int
    step: int
    """The seasons until then."""
    chance: float
    is_from_above: bool

    @property
    def is_a_band(self) -> bool:
        return self.low < self.high

    @property
    def middle(self) -> float:
        return float(np.sqrt(self.low * self.high)) or self.high / 2 or _NEXT_TO_NONE

    @property
    def _top(self) -> float:
        return self.high or _NEXT_TO_NONE

    def is_reached(self, values: Array) -> Array:
        """From its side, however far numbers then go."""
        return values <= self._top if self.is_from_above else values >= self.low

    def is_met(self, values: Array) -> Array:
        if self.is_a_band:
            return np.asarray((values >= self.low) & (values <= self.high))
        return self.is_reached(values)


@dataclass(frozen=True)
class ReferencePoints:
    """Where there is only an index, a level that was not given is one that the index implies."""

    target: float
    target_is: TargetIs
    limit: float
    limit_is: LimitIs
    crash_fraction: float | None = None
    """If a crash is a share of each trajectory's own start, and not a fall below the limit."""
    part_targets: Mapping[str, float] = field(default_factory=dict)
    """A part that has none has the share of the target that it has of today's numbers."""
    part_limits: Mapping[str, float] = field(default_factory=dict)
    goal: Goal | None = None
    """The target, where a plan gives it."""
    per_animal: float = 1.0
    """The plan's units for each animal. The points above are always in animals."""
    measured: tuple[bool, bool] = (False, False)
    """Whether the target, and the limit, are set against the plan's own measure."""

    @property
    def has_target(self) -> bool:
        return self.target_is != "today"

    @property
    def has_default_target(self) -> bool:
        return self.target_is not in ("today", "given")

    @classmethod
    def from_today(cls, settings: ProjectionSettings) -> Self:
        """For a projection that is not part of any advice."""
        goal, floor = settings.goal_abundance, settings.crash_abundance
        target = goal if isinstance(goal, float | int) else 0.0
        return cls(
            target,
            "given" if target else "today",
            floor or 0.0,
            "given" if floor else "today",
            settings.crash_fraction or settings.usual_crash_fraction,
        )

    def levels(
        self, start: Array, parts: Sequence[str], scale: Array | float | None
    ) -> tuple[Array, Array]:
        """Each trajectory's target and crash floor, shaped as `start`: (1 + parts, ...)."""
        apparent = 1.0 if scale is None else scale
        shares = ratio(start, start[0], 1.0)
        target = start.astype(float)
        if self.has_target:
            target = shares * self.target / (1.0 if self.target_is == "given" else apparent)
        floor = shares * self.limit / (1.0 if self.limit_is == "given" else apparent)
        if self.crash_fraction:
            floor = self.crash_fraction * start
        if self.limit_is == "given":
            floor[0] = self.limit
        for row, part in enumerate(parts, start=1):
            target[row] = self.part_targets.get(part, target[row])
            floor[row] = self.part_limits.get(part, floor[row])
        return target, np.asarray(floor)
