"""What a pilot run learns of a posterior's shape, and NUTS in the coordinates that follow."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from offtake.common.arrays import Array
from offtake.fitting.bends import Bends
from offtake.fitting.compiler.native import Density
from offtake.fitting.feedback import Feedback
from offtake.fitting.nuts import Progress, Trace, nuts
from offtake.spec.sampler import SamplerSettings

_DIRECTIONS, _DRAWS_A_DIRECTION = 12, 20
_MOST_DRAWS = 800
"""More are slow to learn from, and teach little more."""


@dataclass(frozen=True)
class Coordinates:
    bends: Bends
    feedback: Feedback | None = None

    def improved(
        self,
        density: Density,
        points: Array,
        bend: bool = True,
        is_rough: bool = False,
        directions: int = 0,
    ) -> Self:
        """From a row for each of their draws. Only draws that have seen the tails should `bend`."""
        bends = Bends.learnt(self.bends.places, points) if bend else self.bends
        points = bends.coordinates(points[:: -(-len(points) // _MOST_DRAWS)])
        # Each direction adds to the cost of a step, which matters less beside a run of years.
        usual = max(_DIRECTIONS, len(points) // _DRAWS_A_DIRECTION * density.has_years)
        given = bends.applied(density), points, self.feedback, directions or usual, is_rough
        return type(self)(bends, Feedback.learnt(*given))

    def at(self, density: Density, bounded: Array, like: Array) -> Self | None:
        """As `Feedback.at`."""
        columns = np.searchsorted(self.bends.places, like[bounded])
        if not (self.feedback and (feedback := self.feedback.at(density, like))):
            return None
        return type(self)(Bends(bounded, self.bends.weights[:, columns]), feedback)

    def sample(
        self,
        density: Density,
        starts: Array,
        settings: SamplerSettings,
        seed: int,
        update: Progress,
        **options: Any,
    ) -> Trace:
        """`starts` has a row for each chain. They and the draws are as `Trace.points`."""
        density, starts = self.bends.applied(density), self.bends.coordinates(starts)
        if self.feedback:
            starts = self.feedback.coordinates(starts)
            density = self.feedback.applied(density)
        starts = starts[:, : density.size]
        trace = nuts(density.for_nutpie(None), settings, seed, update, starts, **options)
        draws, diverged = (
            {"point": self.bends.points(each["point"])} for each in (trace.draws, trace.diverged)
        )
        return replace(trace, draws=draws, diverged=diverged)
