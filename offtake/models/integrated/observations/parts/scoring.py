"""Pieces of likelihoods. It needs PyTensor, so import it only while scoring."""

import pytensor.tensor as pt

from offtake.common.arrays import Array
from offtake.fitting import families
from offtake.fitting.builder import Builder
from offtake.fitting.families import Tensor
from offtake.models.integrated.observations.base import Observation


def summed(cells: Array, values: Tensor) -> Tensor:
    """From classes to cells."""
    return pt.tensordot(cells * 1.0, values, 1)


def log_odds(weights: Tensor) -> Tensor:
    """Of each kind but the last, against all that come after it."""
    later = pt.cumsum(weights[:0:-1], axis=0)[::-1]
    return pt.log(weights[:-1] / later)


def binomial(builder: Builder, observation: Observation, odds: Tensor) -> None:
    trials = builder.data(f"{observation.name}_trials")
    builder.observe(observation.variable, families.BINOMIAL, trials, odds)
