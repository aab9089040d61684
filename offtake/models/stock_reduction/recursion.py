"""The life table run over all years, and the coordinates in which NUTS moves its anomalies."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from offtake.fitting.builder import recur
from offtake.fitting.families import Tensor, normal_logp
from offtake.models.stock_reduction.dynamics import capped, stationary_numbers
from offtake.models.stock_reduction.settings import Settings

_GAIN = 0.27
"""Over the largest share of the vulnerable that one cohort makes. Much more would oscillate."""
_HALF_GAIN_SD = 0.5


class History(NamedTuple):
    """All that numbers follow from, besides the anomalies. The last four are by year."""

    start: Tensor
    survival: Tensor
    sd: Tensor
    usual: Tensor
    """Recruits for each breeder, with no anomaly."""
    harvest: Tensor
    target: Tensor
    """The log number that the index implies."""
    seen: Tensor


def numbers_at_age(
    history: History, scores: Tensor, settings: Settings, pull: Callable[..., Tensor] | None = None
) -> Tensor:
    """Shaped (years + 1, ages). A property test holds this equal to `dynamics.advance`."""
    start, survival, sd, *yearly = history
    table = settings.life_table()

    def step(
        numbers: Tensor, score: Tensor, usual: Tensor, taken: Tensor, *index: Tensor
    ) -> Tensor:
        score = score - pull(numbers, sd, *index) if pull else score
        recruits = usual * pt.exp(capped(sd * score, settings.anomaly_cap, pt))
        rate = pt.minimum(taken / (numbers * table.vulnerability).sum(), settings.max_harvest_rate)
        survivors = numbers * (survival - survival * table.vulnerability * rate)
        older = pt.concatenate([[(numbers * table.maturity).sum() * recruits], survivors[:-1]])
        return older + survivors * np.eye(len(table.maturity))[-1]

    return recur(step, start, scores, *yearly)


class _Reparameterised(Transform):
    """Each year's score is the sampler's value, less a pull towards the index.

    Otherwise, a nudge to one year grows for a century, so the data confine the scores to a thin,
    curved shell. A pull depends only on earlier years, so the posterior is unchanged.
    """

    name = "steered"

    def __init__(self, settings: Settings) -> None:
        self._settings, table = settings, settings.life_table()
        steady = stationary_numbers(1, table.survival, table.maturity)
        weights = settings.index_weights()
        cohort = steady[0] * np.cumprod(table.survival) / table.survival * weights
        self._gain = _GAIN * (steady @ weights) / cohort.max()
        if settings.index_of == "breeders" and settings.structure == "age":
            # A cohort is years late in showing, and then stays, so a full pull would overshoot.
            self._gain /= 2

    def _pull(self, numbers: Tensor, sd: Tensor, target: Tensor, seen: Tensor) -> Tensor:
        counted = (numbers * self._settings.index_weights()).sum(axis=-1)
        return self._gain * sd / (sd**2 + _HALF_GAIN_SD**2) * seen * (pt.log(counted) - target)

    def forward(self, value: Tensor, *inputs: Any) -> Tensor:
        history = History(*inputs[2:])
        numbers = numbers_at_age(history, value, self._settings)
        return value + self._pull(numbers[:-1], history.sd, history.target, history.seen)

    def backward(self, value: Tensor, *inputs: Any) -> Tensor:
        history = History(*inputs[2:])
        numbers = numbers_at_age(history, value, self._settings, self._pull)
        return value - self._pull(numbers[:-1], history.sd, history.target, history.seen)

    def log_jac_det(self, value: Tensor, *inputs: Any) -> Tensor:
        return pt.zeros(())


def reparameterised_scores(name: str, history: History, settings: Settings) -> Tensor:
    """Independent standard normals, one for each year."""
    return pm.CustomDist(
        name,
        *history,
        logp=lambda value, *_: normal_logp(value, 0.0, 1.0).sum(axis=-1),
        random=lambda *given, rng, size: rng.standard_normal(given[-1].shape),
        support_point=lambda rv, size, *given: pt.zeros_like(given[-1]),
        signature="(a),(a),(),(t),(t),(t),(t)->(t)",
        default_transform=_Reparameterised(settings),
        dims="year",
    )
