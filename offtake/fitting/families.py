"""Likelihoods: each is a log density for the sampler and a way to draw data from it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt

from offtake.arrays import Array

type Tensor = Any


@dataclass(frozen=True)
class Family:
    logp: Callable[..., Tensor]
    """Takes the value and then the parameters."""
    draw: Callable[..., Array]
    """Takes a generator, the parameters and the size."""
    signature: str | None = None
    """As for a NumPy gufunc, where one observation is a vector."""


def log_sd(cv: Tensor) -> Tensor:
    """The sd of the logarithm of a lognormal with this coefficient of variation."""
    return pt.sqrt(pt.log1p(cv**2))


def normal_logp(value: Tensor, mean: Tensor, sd: Tensor) -> Tensor:
    return -0.5 * ((value - mean) / sd) ** 2 - pt.log(sd) - 0.5 * np.log(2 * np.pi)


def _log_student(value: Tensor, degrees: Tensor, log_median: Tensor, scale: Tensor) -> Tensor:
    score = (pt.log(value) - log_median) / scale
    constant = pt.gammaln((degrees + 1) / 2) - pt.gammaln(degrees / 2) - pt.log(degrees * np.pi) / 2
    return constant - (degrees + 1) / 2 * pt.log1p(score**2 / degrees) - pt.log(scale * value)


def _log_ways(successes: Tensor, trials: Tensor) -> Tensor:
    return pt.gammaln(trials + 1) - pt.gammaln(successes + 1) - pt.gammaln(trials - successes + 1)


def _log_beta(first: Tensor, second: Tensor) -> Tensor:
    return pt.gammaln(first) + pt.gammaln(second) - pt.gammaln(first + second)


def _chance(log_odds: Array) -> Array:
    return np.asarray(0.5 + 0.5 * np.tanh(log_odds / 2))


LOGNORMAL = Family(
    lambda value, log_median, sd: normal_logp(pt.log(value), log_median, sd) - pt.log(value),
    lambda rng, log_median, sd, size: np.exp(log_median + sd * rng.standard_normal(size)),
)
LOG_STUDENT = Family(
    _log_student,
    lambda rng, degrees, centre, scale, size: np.exp(
        centre + scale * rng.standard_t(degrees, size)
    ),
)
BINOMIAL = Family(
    lambda value, trials, log_odds: (
        _log_ways(value, trials) + value * log_odds - trials * pt.softplus(log_odds)
    ),
    lambda rng, trials, log_odds, size: rng.binomial(trials.astype(int), _chance(log_odds), size),
)
BETA_BINOMIAL = Family(
    lambda value, trials, first, second: (
        _log_ways(value, trials)
        + _log_beta(first + value, second + trials - value)
        - _log_beta(first, second)
    ),
    lambda rng, trials, first, second, size: rng.binomial(
        trials.astype(int), rng.beta(first + 1e-300, second + 1e-300, size)
    ),
)
