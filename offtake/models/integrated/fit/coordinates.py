"""The coordinates in which NUTS moves the year effects. The posterior is the same in any."""

from typing import Any

import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from offtake.fitting.builder import autocorrelate
from offtake.fitting.families import Tensor
from offtake.models.integrated.declare.rates import Rate
from offtake.models.integrated.fit.course import Breeding, Course, Drivers, Reparameterisation

_STEP = 0.1
"""The change in log numbers for a unit of the sampler's."""
_OTHERS = 0.25
"""The weight of the older animals. At 0 errors fade slowly, and at 1 births are ill defined."""
_FEW = 0.03
"""Births under about this share of the usual numbers bend to stay above 0."""


def series(scores: Tensor, correlation: Tensor) -> Tensor:
    """An AR(1) along the years of (units, years, regions)."""
    return autocorrelate(scores.transpose(1, 0, 2), correlation).transpose(1, 0, 2)


class Informed(Transform):
    """A year's score where its data are poor, and its effect where they are good."""

    name = "informed"

    def _scale(self, inputs: Any) -> Tensor:
        zeros, sd, information = inputs[2:]
        return zeros + pt.sqrt(1 + sd**2 * information)

    def forward(self, value: Tensor, *inputs: Any) -> Tensor:
        return value * self._scale(inputs)

    def backward(self, value: Tensor, *inputs: Any) -> Tensor:
        return value / self._scale(inputs)

    def log_jac_det(self, value: Tensor, *inputs: Any) -> Tensor:
        return -pt.log(self._scale(inputs)).sum()


class Reparameterised(Transform):
    """Each year's births with a share of the older animals. The effect on breeding follows.

    An early error in numbers lasts, and under a known harvest it grows, so the scores lie on a
    thin, bent sheet. Here each year's births put some of that error right instead.
    """

    name = "steered"

    def __init__(self, course: Course, rate: Rate) -> None:
        self._course, self._rate = course, rate

    def forward(self, value: Tensor, *inputs: Any) -> Tensor:
        _, sd, correlation, size, *drivers = inputs[2:]

        def settle(effect: Tensor, now: Breeding) -> tuple[Tensor, Tensor]:
            births = now.births * pt.exp(effect * now.response) / (_FEW * size)
            total = _OTHERS * now.others + _FEW * size * (births + pt.log(-pt.expm1(-births)))
            return effect, pt.where(now.started, pt.log(total / size), effect) / _STEP

        change = Reparameterisation(self._rate, sd * series(value, correlation)[0], settle)
        return self._course.settled(Drivers(*drivers), change)[1][None]

    def _effects(self, value: Tensor, inputs: Any) -> tuple[Tensor, Tensor]:
        """And the log of each one's slope in its own coordinate."""
        size, *drivers = inputs[5:]

        def settle(given: Tensor, now: Breeding) -> tuple[Tensor, Tensor]:
            total = size * pt.exp(_STEP * given)
            room = (total - _OTHERS * now.others) / (_FEW * size)
            births = _FEW * size * pt.softplus(room)
            effect = pt.log(births / now.births) / now.response
            slope = pt.log(total / (births * now.response)) - pt.softplus(-room)
            return pt.where(now.started, effect, _STEP * given), pt.where(now.started, slope, 0.0)

        return self._course.settled(
            Drivers(*drivers), Reparameterisation(self._rate, value[0], settle)
        )

    def backward(self, value: Tensor, *inputs: Any) -> Tensor:
        sd, correlation = inputs[3:5]
        found = self._effects(value, inputs)[0] / sd
        fresh = (found[1:] - correlation * found[:-1]) / pt.sqrt(1 - correlation**2)
        return pt.concatenate([found[:1], fresh])[None]

    def log_jac_det(self, value: Tensor, *inputs: Any) -> Tensor:
        sd, correlation = inputs[3:5]
        own = self._effects(value, inputs)[1] + pt.log(_STEP / sd)
        return own.sum() - (value.shape[1] - 1) * pt.log1p(-(correlation**2)).sum() / 2
