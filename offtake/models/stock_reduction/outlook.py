"""Projections of the stock reduction model."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from offtake.arrays import Array
from offtake.fitting.saved import Fit
from offtake.models.base import Request
from offtake.models.stock_reduction import hindsight
from offtake.models.stock_reduction.dynamics import Stock, dome, fresh_anomalies
from offtake.models.stock_reduction.settings import Projection, Settings
from offtake.projections.dynamics import trajectories
from offtake.projections.engine import project
from offtake.projections.policies import FixedQuota, FixedRate, Policy, Threshold, with_baseline
from offtake.reports import content
from offtake.reports.content import Findings
from offtake.reports.risk import Comparison, Vocabulary
from offtake.words import number, spans

WORDS = Vocabulary("breeders", "the animals vulnerable to harvest")
_RECENT_SEASONS = 10
_YEARS_SHOWN = 30


def advise(settings: Settings, fit: Fit, request: Request[Projection]) -> Findings:
    data, options = fit.data, request.settings
    draws = trajectories(fit.draws, options.trajectories)
    policies = with_baseline(request.tried(_default_policies(data, draws)))
    outcomes = project(future(settings, options, data, draws), policies, options, request.seed)
    past = content.draws_band(fit.draws["breeders"][..., -_YEARS_SHOWN:], "Estimated")
    findings = Comparison(outcomes, options, WORDS).findings(past)
    findings.cautions += _cautions(settings, options, data, draws, request.seed)
    if not request.brief:
        findings.extend(hindsight.counterfactual(settings, fit, request, policies, WORDS))
        findings.extend(hindsight.best_rules(settings, fit, request, WORDS))
    return findings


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


def _default_policies(data: xr.Dataset, draws: Mapping[str, Array]) -> list[Policy]:
    policies: list[Policy] = [FixedRate(rate=rate) for rate in (0.02, 0.04, 0.06, 0.1)]
    threshold = float(f"{0.9 * np.median(draws['breeders'][-1]):.2g}")
    policies.append(Threshold(threshold=threshold, rate=0.06))
    harvest = data["harvest"].to_series()
    if len(recent := harvest[harvest > 0].tail(_RECENT_SEASONS)):
        quota = float(f"{recent.mean():.3g}")
        years = f"{recent.index[0]}–{recent.index[-1]}"
        policies.append(FixedQuota(quota=quota, name=f"Quota of {number(quota)}, as in {years}"))
    return policies


def _cautions(
    settings: Settings,
    options: Projection,
    data: xr.Dataset,
    draws: Mapping[str, Array],
    seed: int,
) -> list[str]:
    cautions = []
    if "sst" in data:
        sst = data["sst"].to_series()
        cautions.append(
            f"Future sea temperature {options.sst.describe(sst, ' °C')}. Recruitment is best at "
            f"{number(np.median(draws['sst_optimum']))} °C. The advice depends on this."
        )
    if not draws["anomaly_autocorrelation"].any():
        cautions.append(
            "Good and bad breeding years are assumed to come at random. If they come in runs, "
            "the range of outcomes is wider than shown."
        )
    fresh = fresh_anomalies(draws, settings.anomaly_cap, np.random.default_rng(seed), options.years)
    shift = np.exp(fresh).mean() / np.exp(draws["recruitment_anomaly"]).mean() - 1
    if abs(shift) > 0.05:
        cautions.append(
            f"In like conditions, projected years yield {abs(shift):.0%} "
            f"{'more' if shift > 0 else 'fewer'} recruits than the fitted years did, because their "
            "anomalies return to the assumed base recruitment. If the past is the better guide, "
            f"the outlook is {'worse' if shift > 0 else 'better'} than shown."
        )
    observed = data["year"][data["index"].notnull() | data["breeder_estimate"].notnull()]
    if len(blind := range(int(observed[-1]) + 1, int(data["year"][-1]) + 1)):
        cautions.append(
            f"Abundance was not observed in {spans(blind)}, so the starting numbers are "
            "themselves a projection."
        )
    return cautions
