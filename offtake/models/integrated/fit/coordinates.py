"""The coordinates in which NUTS moves the year effects. The posterior is the same in any."""

from typing import Any

import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from offtake.fitting.builder import autocorrelate
from offtake.fitting.families import Tensor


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
