"""The stock reduction model in PyMC."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from offtake.common.arrays import Array
from offtake.fitting.builder import Builder, autocorrelate, recur
from offtake.fitting.families import LOG_STUDENT, LOGNORMAL, NEGATIVE_BINOMIAL, Tensor, log_sd
from offtake.models.stock_reduction.dynamics import capped, dome, stationary_numbers
from offtake.models.stock_reduction.recursion import History, numbers_at_age, reparameterised_scores
from offtake.models.stock_reduction.settings import Settings


def build(builder: Builder, settings: Settings) -> None:
    table = settings.life_table()
    builder.model.add_coord("age", np.arange(1, len(table.maturity) + 1))
    survival = table.survival ** builder.parameter("mortality_multiplier")
    start = stationary_numbers(builder.parameter("initial_breeders"), survival, table.maturity, pt)
    harvest = _harvest(builder)
    log_catchability = pt.log(builder.parameter("catchability"))
    history = History(
        start,
        survival,
        builder.parameter("anomaly_sd"),
        _usual_productivity(builder),
        harvest,
        pt.log(builder.data("index")) - log_catchability,
        builder.seen("index"),
    )
    numbers = numbers_at_age(history, _scores(builder, settings, history), settings)
    pm.Deterministic("final_numbers", numbers[_last_step(builder)], dims="age")
    pm.Deterministic("breeders", _total(numbers, table.maturity), dims="year")
    vulnerable = pm.Deterministic("vulnerable", _total(numbers, table.vulnerability), dims="year")
    pm.Deterministic("recruits", numbers[:-1, 0], dims="year")
    rate = pt.minimum(harvest / vulnerable, settings.max_harvest_rate)
    pm.Deterministic("harvest_rate", rate, dims="year")

    def counted(weights: Array, name: str) -> Tensor:
        left = 1 - table.vulnerability * rate[:, None] if settings.is_after(name) else 1
        return pt.log(_total(numbers, weights * left))

    if "ringed" in builder.inputs:
        _observe_rings(builder, rate, survival, table.vulnerability)
    builder.observe(
        "index",
        LOG_STUDENT,
        float(settings.index_degrees_of_freedom),
        log_catchability + counted(settings.index_weights(), "index"),
        builder.with_errors(builder.parameter("index_sd"), "index_cv", log_sd),
    )
    builder.observe(
        "breeder_estimate",
        LOGNORMAL,
        counted(table.maturity, "abundance"),
        log_sd(builder.data("breeder_cv")),
    )


def _observe_rings(builder: Builder, rate: Tensor, survival: Tensor, vulnerability: Array) -> None:
    def earlier(later: Tensor, rate: Tensor) -> Tensor:
        # By age, the chance of being taken in this season or a later one.
        older, taken = pt.concatenate([later[1:], later[-1:]]), vulnerability * rate
        return taken + (1 - taken) * survival * older

    # The chicks of a year are aged 1 in the next.
    ever = recur(earlier, pt.zeros(len(vulnerability)), rate[:0:-1])[::-1, 0]
    share = ever * builder.parameter("ringed_survival") * builder.parameter("ring_reporting")
    pm.Deterministic("ring_recovery_rate", share, dims="year")
    expected, spread = share * builder.data("ringed"), builder.parameter("ring_cv")
    builder.observe("ring_recoveries", NEGATIVE_BINOMIAL, expected, spread)


def _last_step(builder: Builder) -> int:
    """Projections start before the season that advice is for, even if that year is fitted."""
    return -1 if builder.inputs["has_season"][-1] else -2


def _total(numbers: Tensor, weights: Tensor) -> Tensor:
    return (numbers[:-1] * weights).sum(axis=1)


def _scores(builder: Builder, settings: Settings, history: History) -> Tensor:
    correlation = builder.parameter("anomaly_autocorrelation")
    if builder.is_fixed_at("anomaly_autocorrelation", 0):
        score = reparameterised_scores("anomaly_innovation", history, settings)
    else:
        score = autocorrelate(pm.Normal("anomaly_innovation", dims="year"), correlation)
    pm.Deterministic("final_anomaly_score", score[_last_step(builder)])
    anomaly = capped(history.sd * score, settings.anomaly_cap, pt)
    pm.Deterministic("recruitment_anomaly", anomaly, dims="year")
    pm.Deterministic("recruits_per_breeder", history.usual * pt.exp(anomaly), dims="year")
    return score


def _usual_productivity(builder: Builder) -> Tensor:
    base = builder.parameter("base_recruitment") * pt.ones_like(builder.data("likely_harvest"))
    if "sst" not in builder.inputs:
        return base
    optimum, width = builder.parameter("sst_optimum"), builder.parameter("sst_width")
    return base * dome(builder.data("sst"), optimum, width, pt)


def _harvest(builder: Builder) -> Tensor:
    harvest = builder.data("likely_harvest")
    unknown = np.flatnonzero(builder.inputs["harvest"].isnull())
    if unknown.size:
        builder.model.add_coord("unknown_year", builder.inputs["year"].values[unknown])
        score = pm.Normal("unknown_harvest_score", dims="unknown_year")
        drawn = harvest[unknown] * pt.exp(builder.parameter("unknown_harvest_log_sd") * score)
        harvest = harvest[unknown].set(drawn)
    return pm.Deterministic("harvest", harvest, dims="year")
