"""The seasonal model in PyMC.

Log reproduction is the free variable, and density dependence enters through its density. Log
abundance is then a cumulative sum. The recursive form explodes during warm-up, and never mixes.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from offtake.arrays import Array
from offtake.fitting.builder import Builder
from offtake.fitting.families import BETA_BINOMIAL, BINOMIAL, LOGNORMAL, Tensor, log_sd, normal_logp
from offtake.models.seasonal_ipm.dynamics import fall_per_spring, unharvested_growth
from offtake.models.seasonal_ipm.settings import Settings

_YEARLY = ("region", "year")
_POOLED = {
    "mean_reproduction": (pt.log, pt.exp),
    "density_dependence": (pt.log, pt.exp),
    "adult_seasonal_survival": (pm.math.logit, pt.sigmoid),
    "juvenile_winter_survival": (pm.math.logit, pt.sigmoid),
}


def build(builder: Builder, settings: Settings) -> None:
    def regional(name: str) -> Tensor:
        if settings.pooled and name in _POOLED and builder.is_estimated(name):
            return _pooled(builder, name)[:, None]
        return builder.parameter(name, "region")[:, None]

    def survival(name: str, spread: str) -> Tensor:
        scores = pm.Normal(f"{name}_score", dims=_YEARLY)
        return pt.sigmoid(pm.math.logit(regional(name)) + regional(spread) * scores)

    adult = survival("adult_seasonal_survival", "adult_survival_sd")
    juvenile = survival("juvenile_winter_survival", "juvenile_survival_sd")
    intensity = regional("hunting_intensity")
    pm.Deterministic(
        "catchability", intensity[:, 0] / builder.data("typical_effort"), dims="region"
    )
    hunting = intensity * _relative_effort(builder)

    centre = pt.log(regional("mean_reproduction")) + pt.zeros_like(adult)
    if settings.covariates:
        effects = builder.parameter("covariate_effect", ("region", "covariate_name"))
        centre += (builder.data("covariate") * effects[:, None]).sum(axis=-1)
    path = (
        pt.log(regional("initial_abundance")),
        adult,
        juvenile,
        hunting,
        builder.data("has_fall"),
    )
    given = (centre, regional("density_dependence"), regional("reproduction_sd"), *path)
    log_young = pm.CustomDist(
        "log_reproduction",
        *given,
        logp=_logp,
        random=_draw,
        support_point=lambda rv, size, centre, *_: centre,
        signature="(t),(u),(u),(u),(t),(t),(t),(t)->(t)",
        dims=_YEARLY,
    )
    young = pt.exp(log_young)
    log_relative = _log_relative_abundance(young, *path)

    reference = builder.data("typical_abundance")[:, None]
    if settings.spring_index:
        reference *= regional("spring_scale")
    pm.Deterministic("reference_abundance", reference[:, 0], dims="region")
    spring, spared = reference * pt.exp(log_relative), pt.exp(-hunting)
    fall, rate = spring * fall_per_spring(adult, young), -pt.expm1(-hunting)
    reported = {
        "spring_abundance": spring,
        "fall_abundance": fall,
        "fall_proportion_young": young / (1 + young),
        "harvest_rate": rate,
        "harvest": fall * rate,
        "adult_survival": adult**2 * spared,
        "juvenile_survival": adult * juvenile * spared,
    }
    for name, values in reported.items():
        pm.Deterministic(name, values, dims=_YEARLY)

    def error(stream: str) -> Tensor:
        known = log_sd(builder.data(f"{stream}_cv"))
        if f"{stream}_log_sd" not in builder.priors:
            return known
        return pt.where(builder.seen(f"{stream}_cv"), known, regional(f"{stream}_log_sd"))

    index = pt.log(builder.data("typical_spring"))[:, None] + log_relative
    builder.observe("spring_estimate", LOGNORMAL, index, error("spring"))
    # A closed year has no harvest to observe, but its logarithm must still be finite.
    taken = pt.log(fall * (rate + pt.eq(builder.data("effort"), 0) * 1e-100))
    builder.observe("harvest_estimate", LOGNORMAL, taken, error("harvest"))

    correlation = regional("age_sample_correlation")
    _observe_ages(builder, "fall", log_young, correlation)
    if builder.inputs.attrs["spring_ages"]:
        log_odds = log_young + pt.log(juvenile / adult)
        _observe_ages(builder, "spring", _previous(log_odds), correlation)


def _previous(values: Tensor) -> Tensor:
    return pt.zeros_like(values)[..., 1:].set(values[..., :-1])


def _pooled(builder: Builder, name: str) -> Tensor:
    forward, back = _POOLED[name]
    centre = builder.parameter(name, stored_as=f"{name}_centre")
    spread = builder.parameter(f"{name}_pooling_sd")
    scores = pm.Normal(f"{name}_region_score", dims="region")
    return pm.Deterministic(name, back(forward(centre) + spread * scores), dims="region")


def _relative_effort(builder: Builder) -> Tensor:
    effort = builder.data("effort") / builder.data("typical_effort")[:, None]
    if not builder.inputs.attrs["unknown_effort"]:
        return effort
    scores = pm.Normal("unknown_effort_score", dims=_YEARLY)
    guess = pt.exp(builder.data("effort_log_sd")[:, None] * scores)
    return pt.where(builder.seen("effort"), effort, guess)


def _observe_ages(builder: Builder, season: str, log_odds: Tensor, correlation: Tensor) -> None:
    name, trials = f"{season}_young", builder.data(f"{season}_sample")
    if builder.is_fixed_at("age_sample_correlation", 0):
        builder.observe(name, BINOMIAL, trials, log_odds)
    else:
        size = 1 / correlation - 1
        shapes = size * pt.sigmoid(log_odds), size * pt.sigmoid(-log_odds)
        builder.observe(name, BETA_BINOMIAL, trials, *shapes)


def _log_relative_abundance(
    young: Tensor, start: Tensor, adult: Tensor, juvenile: Tensor, hunting: Tensor, active: Tensor
) -> Tensor:
    growth = active * (pt.log(unharvested_growth(adult, juvenile, young)) - hunting)
    return start + pt.cumsum(growth, axis=-1) - growth


def _logp(value: Tensor, centre: Tensor, slope: Tensor, sd: Tensor, *path: Tensor) -> Tensor:
    relative = pt.exp(_log_relative_abundance(pt.exp(value), *path))
    # Years outside a region's record are placeholders, tied to no parameter.
    active = path[-1]
    mean = active * (centre - slope * (relative - 1))
    return normal_logp(value, mean, pt.where(active, sd, 1.0)).sum(axis=-1)


def _draw(*given: Array, rng: np.random.Generator, size: Any) -> Array:
    centre, slope, sd, start, adult, juvenile, hunting, active = np.broadcast_arrays(*given)
    values, relative = rng.standard_normal(centre.shape), np.exp(start[..., 0])
    for year in np.ndindex(centre.shape[-1]):
        at = (..., *year)
        drawn = centre[at] - slope[at] * (relative - 1) + sd[at] * values[at]
        values[at] = np.where(active[at], drawn, values[at])
        growth = unharvested_growth(adult[at], juvenile[at], np.exp(drawn)) * np.exp(-hunting[at])
        relative = relative * np.where(active[at], growth, 1)
    return values
