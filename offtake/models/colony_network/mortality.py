"""Yearly adult mortality in PyMC, and the coordinates in which NUTS moves it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from offtake.common.arrays import Array
from offtake.fitting.builder import autocorrelate, recur
from offtake.fitting.families import Tensor, normal_logp
from offtake.models.colony_network import biology
from offtake.models.colony_network.biology import Movement, Year
from offtake.models.colony_network.rates import in_step, worsened
from offtake.projections.drivers import autocorrelated

_GAIN, _SMOOTHING_YEARS, _USUAL_CV = 0.7, 1.5, 0.15
_LEAST = 0.08
"""The hazard under which the pull fades, since fewer deaths would hardly show in a count."""


class History(NamedTuple):
    """All that the pull follows from. It starts with a `Year`, by colony and year."""

    survival: Tensor
    juvenile: Tensor
    fledging: Tensor
    breeding: Tensor
    maturing: Tensor
    killed: Tensor
    counted: Tensor
    seen: Tensor
    detection: Tensor
    varies: Tensor
    start: Tensor
    capacity: Tensor
    leaving: Tensor
    destinations: Tensor


_SIGNATURE = "(),(),()," + "(c,t)," * 8 + "(c),(c),(a,c),(c),(c),(s,c),(r)->(r,t)"


def _coloured(scores: Tensor, spread: Sequence[Tensor], rows: int) -> Tensor:
    sd, correlation, synchrony = spread
    return sd * autocorrelate(in_step(scores, synchrony, rows, pt).T, correlation).T


def _log_scale(value: Tensor, spread: Sequence[Tensor], rows: int) -> Tensor:
    """The log determinant of `_coloured`."""
    sd, correlation, synchrony = spread
    years = value.shape[-1]
    across = (rows - 1) * pt.log1p(-synchrony) + pt.log1p((rows - 1) * synchrony)
    along = (years - 1) * pt.log1p(-(correlation**2))
    return rows * years * pt.log(sd) + (years * across + rows * along) / 2


def _whitened(value: Tensor, spread: Sequence[Tensor], rows: int) -> Tensor:
    """The inverse of `_coloured`."""
    sd, correlation, synchrony = spread
    fresh = (value[:, 1:] - correlation * value[:, :-1]) / pt.sqrt(1 - correlation**2)
    scores = pt.concatenate([value[:, :1], fresh], axis=1) / sd
    mean = scores.mean(axis=0)
    return (scores - mean) / pt.sqrt(1 - synchrony) + mean / pt.sqrt(1 + (rows - 1) * synchrony)


@dataclass(frozen=True)
class _Reparameterised(Transform):
    """Each year's anomaly is the sampler's own part, and a pull towards next year's counts.

    Otherwise, a nudge to any rate grows for decades, so the counts confine all of them to a thin,
    curved shell. A pull depends only on earlier years, so the posterior is unchanged.
    """

    name = "steered"
    maturity: tuple[float, ...]
    moving_age: int
    sources: tuple[int, ...]
    rows: int

    def _pulls(self, history: History, given: Tensor, is_own: bool) -> Tensor:
        """If `is_own`, `given` is the sampler's own part, and otherwise the whole anomaly."""
        movement = Movement(
            self.moving_age, history.leaving, list(self.sources), history.destinations
        )

        def advance(numbers: Tensor, year: Year) -> Tensor:
            return biology.advance(numbers, year, self.maturity, history.capacity, movement, pt)

        def pull(numbers: Tensor, year: Year, target: Tensor, gain: Tensor) -> Tensor:
            following = advance(numbers, year)
            mature = sum(share * following[age] for age, share in enumerate(self.maturity) if share)
            usual = -pt.log(year.survival)
            needed = usual + pt.log(mature) - target
            # Positive, and close to `needed` once that is well above `_LEAST`.
            needed = (needed + pt.sqrt(needed**2 + 4 * _LEAST**2)) / 2
            each = gain * (pt.log(needed) - pt.log(usual))
            return each.mean(axis=0, keepdims=True) if self.rows == 1 else each * history.varies

        def step(
            state: Tensor, own: Tensor, target: Tensor, gain: Tensor, *rates: Tensor
        ) -> Tensor:
            numbers, year = state[:-1], Year(*rates)
            pulled = pull(numbers, year, target, gain)
            anomaly = own + pulled if is_own else own
            survival = worsened(year.survival, anomaly * history.varies, pt)
            following = advance(numbers, year._replace(survival=survival))
            return pt.concatenate([following, (pulled + pt.zeros_like(gain))[None]])

        start = pt.concatenate([history.start, pt.zeros_like(history.start[:1])])
        yearly = (
            (given[0] if self.rows == 1 else given) + pt.zeros_like(history.seen),
            *_targets(history),
            *history[: len(Year._fields)],
        )
        return recur(step, start, *(each.T for each in yearly))[1:, -1, : self.rows].T

    def forward(self, value: Tensor, *inputs: Any) -> Tensor:
        own = value - self._pulls(History(*inputs[5:-1]), value, is_own=False)
        return _whitened(own, inputs[2:5], self.rows)

    def backward(self, value: Tensor, *inputs: Any) -> Tensor:
        own = _coloured(value, inputs[2:5], self.rows)
        return own + self._pulls(History(*inputs[5:-1]), own, is_own=True)

    def log_jac_det(self, value: Tensor, *inputs: Any) -> Tensor:
        return _log_scale(value, inputs[2:5], self.rows)


def _targets(history: History) -> tuple[Tensor, Tensor]:
    """The log of next year's mature females, smoothed from the counts, and how hard to pull."""
    years = pt.arange(history.seen.shape[1])
    kernel = pt.exp(-0.5 * ((years[:, None] - years - 1) / _SMOOTHING_YEARS) ** 2)
    counted = history.counted + 0.5
    weights = history.seen / (1 + 1 / (_USUAL_CV**2 * counted))
    total = weights @ kernel + 1e-12
    breeding = pt.concatenate([history.breeding[:, 1:], history.breeding[:, -1:]], axis=1)
    target = (weights * pt.log(counted)) @ kernel / total
    gain = _GAIN * total**2 / (total**2 + 1) * (total > 0.01)
    return target - pt.log(history.detection[:, None] * breeding), gain


def anomalies(
    name: str,
    spread: tuple[Tensor, Tensor, Tensor],
    history: History,
    maturity: tuple[float, ...],
    movement: Movement,
    dim: str,
) -> Tensor:
    """Normal, by `dim` and year, with the sd, autocorrelation and synchrony in `spread`."""
    rows = len(pm.modelcontext(None).coords[dim])

    def logp(value: Tensor, *given: Tensor) -> Tensor:
        density = normal_logp(_whitened(value, given[:3], rows), 0.0, 1.0).sum()
        return density - _log_scale(value, given[:3], rows)

    def draw(
        sd: Array,
        correlation: Array,
        synchrony: Array,
        survival: Array,
        *_: Array,
        rng: Any,
        size: Any,
    ) -> Array:
        scores = in_step(rng.standard_normal((rows, survival.shape[-1])), synchrony, rows)
        return np.asarray(sd * autocorrelated(scores.T, correlation).T)

    return pm.CustomDist(
        name,
        *spread,
        *history,
        pt.zeros(rows),
        logp=logp,
        random=draw,
        support_point=lambda rv, size, *given: pt.zeros_like(given[3][:rows]),
        signature=_SIGNATURE,
        default_transform=_Reparameterised(maturity, movement.age, tuple(movement.sources), rows),
        dims=(dim, "year"),
    )
