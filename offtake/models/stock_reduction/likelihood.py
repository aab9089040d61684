"""The stock reduction model in PyMC."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from offtake.fitting.builder import Builder, autocorrelate, recur
from offtake.fitting.families import LOG_STUDENT, LOGNORMAL, Tensor, log_sd
from offtake.models.stock_reduction.dynamics import capped, dome, stationary_numbers
from offtake.models.stock_reduction.settings import Settings


def build(builder: Builder, settings: Settings) -> None:
    table = settings.life_table()
    builder.model.add_coord("age", np.arange(1, len(table.maturity) + 1))
    survival = table.survival ** builder.parameter("mortality_multiplier")
    start = stationary_numbers(builder.parameter("initial_breeders"), survival, table.maturity, pt)
    harvest = _harvest(builder)
    numbers = numbers_at_age(start, _productivity(builder, settings), harvest, survival, settings)
    pm.Deterministic("final_numbers", numbers[-1], dims="age")
    breeders = pm.Deterministic("breeders", _total(numbers, table.maturity), dims="year")
    vulnerable = pm.Deterministic("vulnerable", _total(numbers, table.vulnerability), dims="year")
    pm.Deterministic("recruits", numbers[:-1, 0], dims="year")
    rate = pt.minimum(harvest / vulnerable, settings.max_harvest_rate)
    pm.Deterministic("harvest_rate", rate, dims="year")

    builder.observe(
        "index",
        LOG_STUDENT,
        float(settings.index_degrees_of_freedom),
        pt.log(builder.parameter("catchability")) + pt.log(vulnerable),
        builder.parameter("index_sd"),
    )
    builder.observe(
        "breeder_estimate", LOGNORMAL, pt.log(breeders), log_sd(builder.data("breeder_cv"))
    )


def numbers_at_age(
    start: Tensor, productivity: Tensor, harvest: Tensor, survival: Tensor, settings: Settings
) -> Tensor:
    """Shaped (years + 1, ages). A property test holds this equal to `dynamics.advance`."""
    table = settings.life_table()
    ages = len(table.maturity)
    exposed = survival * table.vulnerability

    def step(numbers: Tensor, recruits: Tensor, taken: Tensor) -> Tensor:
        rate = pt.minimum(taken / (numbers * table.vulnerability).sum(), settings.max_harvest_rate)
        survivors = numbers * (survival - exposed * rate)
        older = pt.concatenate([[(numbers * table.maturity).sum() * recruits], survivors[:-1]])
        return older + survivors * (np.arange(ages) == ages - 1)

    return recur(step, start, productivity, harvest)


def _total(numbers: Tensor, weights: Tensor) -> Tensor:
    return (numbers[:-1] * weights).sum(axis=1)


def _productivity(builder: Builder, settings: Settings) -> Tensor:
    score = pm.Normal("anomaly_innovation", dims="year")
    correlation = builder.parameter("anomaly_autocorrelation")
    if not builder.is_fixed_at("anomaly_autocorrelation", 0):
        score = autocorrelate(score, correlation)
    pm.Deterministic("final_anomaly_score", score[-1])
    anomaly = capped(builder.parameter("anomaly_sd") * score, settings.anomaly_cap, pt)
    pm.Deterministic("recruitment_anomaly", anomaly, dims="year")
    productivity = builder.parameter("base_recruitment") * pt.exp(anomaly)
    if "sst" in builder.inputs:
        optimum, width = builder.parameter("sst_optimum"), builder.parameter("sst_width")
        productivity *= dome(builder.data("sst"), optimum, width, pt)
    return pm.Deterministic("recruits_per_breeder", productivity, dims="year")


def _harvest(builder: Builder) -> Tensor:
    harvest = builder.data("likely_harvest")
    unknown = np.flatnonzero(builder.inputs["harvest"].isnull())
    if unknown.size:
        builder.model.add_coord("unknown_year", builder.inputs["year"].values[unknown])
        score = pm.Normal("unknown_harvest_score", dims="unknown_year")
        drawn = harvest[unknown] * pt.exp(builder.parameter("unknown_harvest_log_sd") * score)
        harvest = harvest[unknown].set(drawn)
    return pm.Deterministic("harvest", harvest, dims="year")
