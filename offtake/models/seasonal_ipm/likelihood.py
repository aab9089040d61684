"""The seasonal model in PyMC."""

import pymc as pm
import pytensor.tensor as pt

from offtake.fitting.builder import Builder, autocorrelate
from offtake.fitting.families import BETA_BINOMIAL, BINOMIAL, LOGNORMAL, Tensor, log_sd
from offtake.fitting.informed import Informed
from offtake.models.seasonal_ipm.dynamics import fall_per_spring
from offtake.models.seasonal_ipm.settings import Settings
from offtake.models.seasonal_ipm.young import Given, previous, young_rates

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

    adult_sd, juvenile_sd = regional("adult_survival_sd"), regional("juvenile_survival_sd")
    # With numbers held still, the young's survival must make up for a change in the adults'.
    shown = builder.data("has_fall") / juvenile_sd**2
    scores = builder.scores(
        "adult_survival_score", _YEARLY, adult_sd, shown, default_transform=Informed()
    )
    correlation = regional("survival_autocorrelation")
    if not builder.is_fixed_at("survival_autocorrelation", 0):
        scores = autocorrelate(scores.T, correlation[:, 0]).T
    usual = pm.math.logit(regional("adult_seasonal_survival")) + _weather(builder, "adult")
    adult = pt.sigmoid(usual + adult_sd * scores)
    intensity = regional("hunting_intensity")
    pm.Deterministic(
        "catchability", intensity[:, 0] / builder.data("typical_effort"), dims="region"
    )
    hunting = intensity * _relative_effort(builder)

    centre = pt.log(regional("mean_reproduction")) + pt.zeros_like(adult)
    if settings.covariates:
        effects = builder.parameter("covariate_effect", ("region", "covariate_name"))
        centre += (builder.data("covariate") * effects[:, None]).sum(axis=-1)
    given = Given(
        centre,
        regional("density_dependence"),
        regional("reproduction_sd"),
        pm.math.logit(regional("juvenile_winter_survival")) + _weather(builder, "juvenile"),
        juvenile_sd,
        pt.log(regional("initial_abundance")),
        adult,
        hunting,
        builder.data("has_fall"),
        builder.data("has_young"),
        regional("reproduction_autocorrelation"),
        correlation,
    )
    log_young, juvenile_odds = young_rates(builder.model, given)
    young, juvenile = pt.exp(log_young), pt.sigmoid(juvenile_odds)
    log_relative = given.log_abundance(log_young, juvenile_odds)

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
    if builder.inputs.attrs["springs"]:
        builder.observe("spring_estimate", LOGNORMAL, index, error("spring"))
    if builder.inputs.attrs["falls"]:
        counted = pt.log(fall) - hunting * float(settings.fall_counted == "after_season")
        if settings.fall_index:
            counted += pt.log(
                regional("fall_scale") * builder.data("typical_fall")[:, None] / reference
            )
        builder.observe("fall_estimate", LOGNORMAL, counted, error("fall"))
    # A closed year has no harvest to observe, but its logarithm must still be finite.
    taken = pt.log(fall * (rate + pt.eq(builder.data("effort"), 0) * 1e-100))
    builder.observe("harvest_estimate", LOGNORMAL, taken, error("harvest"))

    correlation = regional("age_sample_correlation")
    _observe_ages(builder, "fall", log_young, correlation)
    if builder.inputs.attrs["spring_ages"]:
        log_odds = log_young + pt.log(juvenile / adult)
        _observe_ages(builder, "spring", previous(log_odds), correlation)


def _weather(builder: Builder, age: str) -> Tensor:
    """What covariates add to the log odds of survival, by region and year."""
    if "survival_covariate" not in builder.inputs:
        return pt.zeros_like(builder.data("has_fall"))
    effects = builder.parameter(f"{age}_covariate_effect", ("region", "survival_covariate_name"))
    return (builder.data("survival_covariate") * effects[:, None]).sum(axis=-1)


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
    spread = builder.data("effort_log_sd")
    if builder.inputs.attrs["no_effort"]:
        spread = pt.where(
            builder.seen("effort_log_sd"), spread, builder.parameter("hunting_sd", "region")
        )
    guess = pt.exp(spread[:, None] * scores)
    return pt.where(builder.seen("effort"), effort, guess)


def _observe_ages(builder: Builder, season: str, log_odds: Tensor, correlation: Tensor) -> None:
    name, trials = f"{season}_young", builder.data(f"{season}_sample")
    if builder.is_fixed_at("age_sample_correlation", 0):
        builder.observe(name, BINOMIAL, trials, log_odds)
    else:
        size = 1 / correlation - 1
        shapes = size * pt.sigmoid(log_odds), size * pt.sigmoid(-log_odds)
        builder.observe(name, BETA_BINOMIAL, trials, *shapes)
