"""The surplus-production model in PyMC, with log depletion as the free variable."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from offtake.common.arrays import Array
from offtake.fitting.builder import Builder, recur
from offtake.fitting.families import LOGNORMAL, Tensor, log_sd, normal_logp
from offtake.models.surplus_production.dynamics import growth
from offtake.projections.drivers import autocorrelated
from offtake.projections.take_limits import msy_rate

_MEMORY = 0.85
"""About how much of a departure from the usual numbers is left a year later."""
_LEAST_INFORMATION, _MOST_POOR_YEARS, _MOST_GUESSED = 0.15, 1 / 3, 0.7


def build(builder: Builder) -> None:
    r, capacity, theta = (builder.parameter(name) for name in ("max_growth", "capacity", "theta"))
    harvest = builder.data("likely_harvest")
    if "unknown_harvest_log_sd" in builder.priors:
        harvest *= pt.exp(builder.parameter("unknown_harvest_log_sd") * _harvest_scores(builder))
    if "harvest_log_sd" in builder.inputs:
        sd = builder.data("harvest_log_sd")
        harvest *= pt.exp(sd * pm.Normal("harvest_error", dims="year") - sd**2 / 2)
    bagged = 1 - builder.parameter("crippling_loss") if "crippling_loss" in builder.priors else None
    killed = harvest if bagged is None else harvest / bagged
    given = killed / capacity, r, theta, pt.sqrt(builder.parameter("process_variance"))
    correlation = builder.parameter("process_autocorrelation")
    start = pt.log(builder.parameter("initial_depletion"))
    scale = _log_scale(builder)[:, None] + pt.log(capacity)
    spread = pt.sqrt(builder.parameter("observation_variance", "series"))
    spread = builder.with_errors(spread[:, None], "index_cv", log_sd)
    precision = builder.seen("index") / spread**2
    # A fixed variance makes no funnel, and moving the errors can trap a chain in chaotic growth.
    smoothed = builder.is_estimated("process_variance") and _is_poorly_counted(builder)
    levels = pm.CustomDist(
        "log_depletion",
        *given,
        start,
        correlation,
        precision.sum(axis=0),
        (precision * (pt.log(builder.data("index")) - scale)).sum(axis=0),
        logp=lambda value, *inputs: _logp(value, *inputs[:-2]),
        random=lambda *inputs, rng, size: _draw(rng, *inputs[:-2]),
        support_point=_guessed if smoothed else lambda rv, size, taken, *_: 0 * taken - 0.5,
        signature="(t),(),(),(),(),(),(t),(t)->(t)",
        default_transform=_Smoothed() if smoothed else None,
        dims="year",
    )
    depletion = pm.Deterministic("depletion", pt.exp(levels), dims="year")
    abundance = pm.Deterministic("abundance", capacity * depletion, dims="year")
    rate, is_fox = harvest / abundance, builder.is_fixed_at("theta", 0)
    best_rate = 1 * r if is_fox else msy_rate(r, theta)
    best_rate = pm.Deterministic("msy_rate", best_rate if bagged is None else best_rate * bagged)
    level = np.exp(-1) if is_fox else (1 + theta) ** (-1 / theta)
    best = pm.Deterministic("msy_abundance", capacity * level)
    pm.Deterministic("msy", best_rate * best)
    yearly = {
        "harvest_rate": rate,
        "abundance_over_msy": abundance / best,
        "rate_over_msy": rate / best_rate,
    }
    yearly["process_error"] = levels - _expected(levels, *given[:3], start)
    for name, values in yearly.items():
        pm.Deterministic(name, values, dims="year")

    counted = scale + levels
    if "counted_after" in builder.inputs:
        counted += builder.data("counted_after")[:, None] * pt.log(
            growth(1.0, killed / abundance, 0.0, pt.ones(()), pt)
        )
    builder.observe("index", LOGNORMAL, counted, spread)


def _harvest_scores(builder: Builder) -> Tensor:
    """By year. Only the years whose harvest is unknown have one for NUTS to move."""
    unknown = np.flatnonzero(builder.inputs["harvest"].isnull())
    builder.model.add_coord("unknown_year", builder.inputs["year"].values[unknown])
    scores = pt.zeros(builder.inputs.sizes["year"])[unknown]
    scores = scores.set(pm.Normal("harvest_score", dims="unknown_year"))
    return pm.Deterministic("unknown_harvest_score", scores, dims="year")


def _log_scale(builder: Builder) -> Tensor:
    """Of each series, for each animal."""
    scale = pt.zeros_like(builder.data("relative"))
    if relative := np.flatnonzero(builder.inputs["relative"]).tolist():
        builder.model.add_coord("relative_index", builder.inputs["series"].values[relative])
        # Each index has its own unit, so the prior is on its ratio to the first's scale.
        own = builder.parameter("catchability", "relative_index")
        scale = scale[relative].set(pt.log(own * builder.data("index_scale")[relative]))
    return scale


def _is_poorly_counted(builder: Builder) -> bool:
    """Whether the process error, and not the counts, sets most of the path's year-to-year detail.

    The path and that error's variance then make a funnel, unless NUTS moves the errors.
    """
    data, priors = builder.inputs, builder.priors
    noise = np.array(
        [priors["observation_variance"].of(str(s)).middle for s in data["series"].values]
    )
    precision = (data["index"].notnull().values / noise[:, None]).sum(axis=0)
    poor = precision * priors["process_variance"].middle < _LEAST_INFORMATION
    return bool(poor.mean() > _MOST_POOR_YEARS)


def _guessed(rv: Tensor, size: Any, *inputs: Tensor) -> Tensor:
    return _Smoothed().backward(pt.zeros_like(inputs[0]), None, None, *inputs)


class _Smoothed(Transform):
    """NUTS moves each year's score about a rough guess from the year before and the later counts.

    Where counts are close, that is the level itself. Where they are poor or absent it is the
    process error, whose variance then mixes. The posterior is the same either way.
    """

    name = "smoothed"

    def _guess(self, level: Tensor, taken: Tensor, inputs: Any) -> Tensor:
        """The next level, but that a guess does not collapse, which it would never recover from."""
        return _following(level, pt.minimum(taken, _MOST_GUESSED * pt.exp(level)), *inputs[3:5])

    def _guide(self, inputs: Any) -> tuple[Tensor, Tensor, Tensor]:
        """The share of the dynamics' own guess that is kept, what the counts add, and the sd."""
        sd, (precision, weighted) = inputs[5], inputs[-2:]

        def earlier(later: Tensor, own: Tensor) -> Tensor:
            return own + _MEMORY**2 * later / (1 + sd**2 * later[0])

        backwards = pt.stack([precision, weighted], axis=1)[::-1]
        known = recur(earlier, backwards[0], backwards[1:])[::-1]
        kept = 1 / (1 + sd**2 * known[:, 0])
        return kept, kept * sd**2 * known[:, 1], sd * pt.sqrt(kept)

    def forward(self, value: Tensor, *inputs: Any) -> Tensor:
        kept, added, spread = self._guide(inputs)
        guess = pt.concatenate([inputs[6][None], self._guess(value, inputs[2], inputs)[:-1]])
        return (value - kept * guess - added) / spread

    def backward(self, value: Tensor, *inputs: Any) -> Tensor:
        kept, added, spread = self._guide(inputs)
        taken, start = inputs[2], inputs[6]
        rest = added + spread * value

        def following(level: Tensor, taken: Tensor, kept: Tensor, rest: Tensor) -> Tensor:
            return kept * self._guess(level, taken, inputs) + rest

        return recur(following, kept[0] * start + rest[0], taken[:-1], kept[1:], rest[1:])

    def log_jac_det(self, value: Tensor, *inputs: Any) -> Tensor:
        return pt.log(self._guide(inputs)[2]).sum()


def _following(levels: Tensor, taken: Tensor, r: Tensor, theta: Tensor) -> Tensor:
    depletion = pt.exp(levels)
    return levels + pt.log(growth(depletion, taken / depletion, r, theta, pt))


def _expected(levels: Tensor, taken: Tensor, r: Tensor, theta: Tensor, start: Tensor) -> Tensor:
    return pt.concatenate([start[None], _following(levels, taken, r, theta)[:-1]])


def _logp(
    value: Tensor,
    taken: Tensor,
    r: Tensor,
    theta: Tensor,
    sd: Tensor,
    start: Tensor,
    correlation: Tensor,
) -> Tensor:
    expected = _expected(value, taken, r, theta, start)
    # Each year's error is an AR(1) about the last, with the same variance in every year.
    carried = pt.concatenate([[0.0], correlation * (value - expected)[:-1]])
    fresh = pt.concatenate([[1.0], pt.ones_like(value[1:]) * pt.sqrt(1 - correlation**2)])
    return normal_logp(value, expected + carried, sd * fresh).sum(axis=-1)


def _draw(
    rng: np.random.Generator,
    taken: Array,
    r: Array,
    theta: Array,
    sd: Array,
    start: Array,
    correlation: Array,
) -> Array:
    scores = np.moveaxis(rng.standard_normal(taken.shape), -1, 0)
    levels, expected = np.moveaxis(autocorrelated(scores, correlation), 0, -1), start
    for year in range(taken.shape[-1]):
        now = levels[..., year] = expected + sd * levels[..., year]
        expected = now + np.log(growth(np.exp(now), taken[..., year] / np.exp(now), r, theta))
    return levels
