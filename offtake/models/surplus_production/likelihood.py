"""The surplus-production model in PyMC, with log depletion as the free variable."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from offtake.common.arrays import Array
from offtake.fitting.builder import Builder
from offtake.fitting.families import LOGNORMAL, Tensor, log_sd, normal_logp
from offtake.models.surplus_production.dynamics import growth
from offtake.projections.drivers import autocorrelated
from offtake.projections.take_limits import msy_rate


def build(builder: Builder) -> None:
    r, capacity, theta = (builder.parameter(name) for name in ("max_growth", "capacity", "theta"))
    harvest = builder.data("likely_harvest")
    if "unknown_harvest_log_sd" in builder.priors:
        spread = builder.parameter("unknown_harvest_log_sd") * (1 - builder.seen("harvest"))
        harvest *= pt.exp(spread * pm.Normal("unknown_harvest_score", dims="year"))
    given = harvest / capacity, r, theta, pt.sqrt(builder.parameter("process_variance"))
    correlation = builder.parameter("process_autocorrelation")
    start = pt.log(builder.parameter("initial_depletion"))
    levels = pm.CustomDist(
        "log_depletion",
        *given,
        start,
        correlation,
        logp=_logp,
        random=_draw,
        support_point=lambda rv, size, taken, *rest: pt.zeros_like(taken) - 0.5,
        signature="(t),(),(),(),(),()->(t)",
        dims="year",
    )
    depletion = pm.Deterministic("depletion", pt.exp(levels), dims="year")
    abundance = pm.Deterministic("abundance", capacity * depletion, dims="year")
    rate = harvest / abundance
    best_rate = pm.Deterministic("msy_rate", msy_rate(r, theta))
    best = pm.Deterministic("msy_abundance", capacity * (1 + theta) ** (-1 / theta))
    pm.Deterministic("msy", best_rate * best)
    yearly = {
        "harvest_rate": rate,
        "abundance_over_msy": abundance / best,
        "rate_over_msy": rate / best_rate,
    }
    yearly["process_error"] = levels - _expected(levels, *given[:3], start)
    for name, values in yearly.items():
        pm.Deterministic(name, values, dims="year")

    scale = pt.zeros_like(builder.data("relative"))
    if relative := np.flatnonzero(builder.inputs["relative"]).tolist():
        builder.model.add_coord("relative_index", builder.inputs["series"].values[relative])
        # Each index has its own unit, so the prior is on its ratio to the first's scale.
        own = builder.parameter("catchability", "relative_index")
        scale = scale[relative].set(pt.log(own * builder.data("index_scale")[relative]))
    spread = pt.sqrt(builder.parameter("observation_variance", "series"))
    spread = builder.with_errors(spread[:, None], "index_cv", log_sd)
    builder.observe("index", LOGNORMAL, scale[:, None] + pt.log(abundance), spread)


def _expected(levels: Tensor, taken: Tensor, r: Tensor, theta: Tensor, start: Tensor) -> Tensor:
    depletion = pt.exp(levels)
    following = levels + pt.log(growth(depletion, taken / depletion, r, theta, pt))
    return pt.concatenate([start[None], following[:-1]])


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
    taken: Array,
    r: Array,
    theta: Array,
    sd: Array,
    start: Array,
    correlation: Array,
    rng: np.random.Generator,
    size: Any,
) -> Array:
    scores = np.moveaxis(rng.standard_normal(taken.shape), -1, 0)
    levels, expected = np.moveaxis(autocorrelated(scores, correlation), 0, -1), start
    for year in range(taken.shape[-1]):
        now = levels[..., year] = expected + sd * levels[..., year]
        expected = now + np.log(growth(np.exp(now), taken[..., year] / np.exp(now), r, theta))
    return levels
