"""Year effects that are partly centred, as their data call for. The posterior is the same."""

from typing import Any

import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from offtake.fitting.families import Tensor


class Informed(Transform):
    """A year's score where its data are poor, and its effect where they are good.

    It goes with `Builder.scores`, given the effect's sd and the precision of the data on it.
    """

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
