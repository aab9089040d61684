"""The stock reduction model's population, as advice takes it."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import xarray as xr

from offtake.common.arrays import Array
from offtake.common.words import number
from offtake.models.base import Request
from offtake.models.stock_reduction import hindsight
from offtake.models.stock_reduction.dynamics import Stock, dome, fresh_anomalies
from offtake.models.stock_reduction.settings import Projection, Settings
from offtake.projections.dynamics import trajectories
from offtake.projections.policies import FixedQuota, FixedRate, Policy, Threshold
from offtake.projections.population import Future, LongTerm, Population
from offtake.storage.fit import Fit

_RECENT_SEASONS = 10
_YEARS_SHOWN = 30


def population(settings: Settings, fit: Fit, request: Request[Projection]) -> Population:
    data, options = fit.data, request.settings
    draws = trajectories(fit.draws, options.trajectories)
    rng = np.random.default_rng(request.seed)
    fresh = fresh_anomalies(draws, settings.anomaly_cap, rng, options.years)
    shift = np.exp(fresh).mean() / np.exp(draws["recruitment_anomaly"]).mean() - 1
    long_term = partial(hindsight.long_term, settings, options.rules)
    return Population(
        "",
        options,
        [Future(lambda count: future(settings, options, data, trajectories(fit.draws, count)))],
        _standard(data, draws),
        request.policies,
        history=fit.draws["breeders"][..., -_YEARS_SHOWN:],
        past=hindsight.replayed(settings, options, fit.draws),
        long_term=LongTerm(long_term, fit.draws, options.rules),
        background=xr.Dataset({"recruitment_shift": shift}),
    )


def future(
    settings: Settings, options: Projection, data: xr.Dataset, draws: Mapping[str, Array]
) -> Stock:
    first_year = int(data["year"][-1]) + 1

    def productivity(rng: np.random.Generator, years: int) -> Array:
        anomalies = fresh_anomalies(draws, settings.anomaly_cap, rng, years)
        recruits = draws["base_recruitment"] * np.exp(anomalies)
        if "sst" in data:
            span = range(first_year, first_year + years)
            sst = options.sst.future(data["sst"].to_series(), span, anomalies.shape[1], rng)
            recruits *= dome(sst, draws["sst_optimum"], draws["sst_width"])
        return np.asarray(recruits)

    return Stock(settings, draws, draws["final_numbers"], first_year, productivity)


def _standard(data: xr.Dataset, draws: Mapping[str, Array]) -> list[Policy]:
    policies: list[Policy] = [FixedRate(rate=rate) for rate in (0.02, 0.04, 0.06, 0.1)]
    threshold = float(f"{0.9 * np.median(draws['breeders'][-1]):.2g}")
    policies.append(Threshold(threshold=threshold, rate=0.06))
    harvest = data["harvest"].to_series()
    if len(recent := harvest[harvest > 0].tail(_RECENT_SEASONS)):
        quota = float(f"{recent.mean():.3g}")
        years = f"{recent.index[0]}–{recent.index[-1]}"
        policies.append(FixedQuota(quota=quota, name=f"Quota of {number(quota)}, as in {years}"))
    return policies
