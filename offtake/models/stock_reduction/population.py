"""The stock reduction model's population, as advice takes it."""

from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from offtake.common.arrays import Array, significant
from offtake.common.words import number
from offtake.draws.fit import Fit, prior_of
from offtake.models.base import Request
from offtake.models.parts.evidence import last_year_with, log_sensitivity, recent_mean
from offtake.models.stock_reduction import hindsight
from offtake.models.stock_reduction.dynamics import Stock, capped, dome, fresh_anomalies
from offtake.models.stock_reduction.inputs import advice_year, sst_record
from offtake.models.stock_reduction.settings import Projection, Settings
from offtake.models.stock_reduction.surveys import surveys
from offtake.projections.drivers import Driver
from offtake.projections.dynamics import trajectories
from offtake.projections.policies import FixedQuota, FixedRate, Policy, Threshold
from offtake.projections.population import (
    Evidence,
    Future,
    LongTerm,
    Policies,
    Population,
    PriorSensitivity,
    Studies,
    Workings,
    YearEffects,
    rate_control,
    recent_future,
)

_RECENT_SEASONS = 10
_SEEN_FROM = 0.4
"""A cohort shows in the index from the first age of which it counts this much."""
_ASSUMED_SHIFT = 0.15
"""Projected recruitment that is this far from the fitted rests on the base that was assumed."""


def population(settings: Settings, fit: Fit, request: Request[Projection]) -> Population:
    data, options, posterior = fit.data, request.settings, fit.draws
    harvests = data["harvest"].to_series().loc[: advice_year(data) - 1]
    anomalies = _informed(settings, posterior, data)
    nodes, weights = np.polynomial.hermite_e.hermegauss(21)
    fresh = capped(posterior["anomaly_sd"].values[..., None] * nodes, settings.anomaly_cap)
    drift = recent_mean(anomalies, options.recent_years) - np.average(fresh, -1, weights)
    shift = np.average(np.exp(fresh), -1, weights).mean() / float(np.exp(anomalies).mean()) - 1

    def usual(count: int) -> Stock:
        return future(settings, options.sst, data, trajectories(posterior, count))

    def recent(count: int) -> Stock:
        draws = trajectories(posterior.assign(drift=drift), count)
        return future(settings, options.sst.lately(options.recent_years), data, draws)

    long_term = partial(hindsight.long_term, settings, options.rules)
    return Population(
        "",
        options,
        [Future(usual), recent_future(recent)],
        rate_control(settings.max_harvest_rate),
        Policies(
            _standard(harvests, float(posterior["breeders"].isel(year=-1).median())),
            request.policies,
        ),
        evidence=Evidence(
            history=posterior["breeders"],
            last_counted=last_year_with(data["index"]),
            harvests=harvests,
            effects=list(_effects(anomalies, posterior, data)),
            sensitivities=list(_sensitivities(fit, shift)),
        ),
        studies=Studies(
            past=hindsight.replayed(settings, options, posterior),
            long_term=LongTerm(long_term, posterior, options.rules),
        ),
        workings=Workings(background=xr.Dataset({"recruitment_shift": shift})),
    )


def future(settings: Settings, sst: Driver, data: xr.Dataset, draws: Mapping[str, Array]) -> Stock:
    first_year = advice_year(data)

    def productivity(rng: np.random.Generator, years: int) -> Array:
        anomalies = fresh_anomalies(draws, settings.anomaly_cap, rng, years) + draws.get("drift", 0)
        # Under a vague prior on their spread, a drift could lift them far past their cap.
        recruits = draws["base_recruitment"] * np.exp(
            np.minimum(anomalies, 3 * settings.anomaly_cap)
        )
        if "sst" in data:
            span = range(first_year, first_year + years)
            warmth = sst.future(sst_record(data), span, anomalies.shape[1], rng)
            recruits *= dome(warmth, draws["sst_optimum"], draws["sst_width"])
        return np.asarray(recruits)

    at = first_year - 1 - int(data["year"][0])
    last = {"quota": draws["harvest"][at], "rate": draws["harvest_rate"][at]}
    numbers = draws["final_numbers"]
    stock = Stock(settings, draws, numbers, first_year, productivity, last_season=last)
    stock.surveys = surveys(settings, data, draws)
    return stock


def _informed(settings: Settings, posterior: xr.Dataset, data: xr.Dataset) -> xr.DataArray:
    """The anomalies of the cohorts that were old enough to be seen in the index."""
    age = 1 + int(np.argmax(settings.index_weights() >= _SEEN_FROM))
    seen = int(data["year"].where(data["index"].notnull(), 0).max())
    last = max(seen - age, int(data["year"][0]))
    return posterior["recruitment_anomaly"].sel(year=slice(last))


def _effects(
    anomalies: xr.DataArray, posterior: xr.Dataset, data: xr.Dataset
) -> Iterator[YearEffects]:
    yield YearEffects("recruitment", anomalies)
    if "sst" in data:
        sst = sst_record(data).rename_axis("year").to_xarray()
        curve = (float(posterior[name].median()) for name in ("sst_optimum", "sst_width"))
        yield YearEffects("sea temperature", dome(sst, *curve))


def _sensitivities(fit: Fit, shift: float) -> Iterator[PriorSensitivity]:
    if (prior := prior_of(fit)) is None:
        return
    yield log_sensitivity("scale", "initial_breeders", prior, fit.draws)
    assumed = abs(shift) > _ASSUMED_SHIFT
    yield log_sensitivity("growth", "base_recruitment", prior, fit.draws, assumed=assumed)


def _standard(harvests: pd.Series, breeders: float) -> list[Policy]:
    policies: list[Policy] = [FixedRate(rate=rate) for rate in (0.02, 0.04, 0.06, 0.1)]
    policies.append(Threshold(threshold=significant(0.9 * breeders, 2), rate=0.06))
    if len(recent := harvests[harvests > 0].tail(_RECENT_SEASONS)):
        quota = significant(recent.mean(), 3)
        years = f"{recent.index[0]}–{recent.index[-1]}"
        policies.append(FixedQuota(quota=quota, name=f"Quota of {number(quota)}, as in {years}"))
    return policies
