"""Each region of the seasonal model, as advice takes it."""

import numpy as np
import xarray as xr

from offtake.common.arrays import Array
from offtake.models.base import Request
from offtake.models.seasonal_ipm.dynamics import Seasons, logit_normal
from offtake.models.seasonal_ipm.settings import FixedSeason, Projection
from offtake.projections.dynamics import normal_scores, trajectories
from offtake.projections.policies import FixedRate, Policy
from offtake.projections.population import POINTS, Future, Hypothesis, Population, Programme

SEASON_RATES = ["h0_weight", "h0_half_season", "h1_max_rate", "h1_half_season", "season_rate_sd"]


def population(
    name: str, draws: xr.Dataset, data: xr.Dataset, request: Request[Projection]
) -> Population:
    options, solved_for = request.settings, None
    if draws["h0_weight"].notnull().all():
        standard, solved_for = standard_seasons(options), _programme(draws, data, options)
    else:
        standard = _standard_rates(draws["harvest_rate"])
    return Population(
        name,
        options,
        [Future(lambda count: future(draws, data, count, options.h0_weight))],
        standard,
        request.policies,
        history=draws["spring_abundance"],
        programme=solved_for,
    )


def standard_seasons(options: Projection) -> list[Policy]:
    steps = np.unique(np.linspace(0, len(options.seasons) - 1, 4).round().astype(int))
    return [FixedSeason(days=options.seasons[at]) for at in steps if options.seasons[at]]


def _standard_rates(rates: xr.DataArray) -> list[Policy]:
    usual = float(rates.where(rates > 0).median())
    tried = [usual * share for share in (0.5, 1, 1.5)]
    return [FixedRate(rate=float(f"{rate:.2g}")) for rate in tried if rate < 0.9]


def future(
    draws: xr.Dataset, data: xr.Dataset, count: int, h0_weight: float | None = None
) -> Seasons:
    variance = draws["reproduction_sd"] ** 2
    if "covariate" in data:
        # Future covariates are unknown, so their effect joins the yearly variation.
        variance += xr.dot(draws["covariate_effect"], data["covariate"][:-1]).var("year", ddof=1)
    derived = draws.drop_dims("year").assign(
        abundance=draws["spring_abundance"].isel(year=-1, drop=True),
        intercept=np.log(draws["mean_reproduction"]) + draws["density_dependence"],
        slope=draws["density_dependence"] / draws["reference_abundance"],
        reproduction_sd=np.sqrt(variance),
    )
    rates = trajectories(derived, count)
    if np.isnan(rates["h0_weight"]).any():
        rates = {name: values for name, values in rates.items() if name not in SEASON_RATES}
    elif h0_weight is not None:
        rates["h0_weight"] = np.full(count, h0_weight)
    adult = logit_normal(rates["adult_seasonal_survival"], rates["adult_survival_sd"])
    juvenile = logit_normal(rates["juvenile_winter_survival"], rates["juvenile_survival_sd"])
    return Seasons(rates, adult, juvenile, int(data["year"][-1]))


def hypotheses_of(
    dynamics: Seasons, shock: dict[str, Array], usual: dict[str, Array], weights: Array
) -> list[Hypothesis]:
    worlds = []
    for h0, support in (
        (True, dynamics.rates["h0_weight"]),
        (False, 1 - dynamics.rates["h0_weight"]),
    ):
        joint, which = weights * support, {"h0": np.array(h0)}
        own = joint / joint.sum() if joint.any() else weights
        worlds.append(Hypothesis(float(joint.sum()), dynamics, shock | which, usual | which, own))
    return worlds


def _programme(draws: xr.Dataset, data: xr.Dataset, options: Projection) -> Programme:
    # Each point is a posterior draw with a year's shocks, so the transitions carry both.
    sample = future(draws, data, POINTS, options.h0_weight)
    shock = sample.shocks_at(normal_scores(4, POINTS))
    nodes, weights = np.polynomial.hermite_e.hermegauss(9)
    usual = sample.shocks_at(np.zeros((4, POINTS)))
    usual["adult"] = np.average(sample.adult(nodes[:, None]), 0, weights)
    medians = draws["spring_abundance"].median(("chain", "draw"))
    return Programme(
        "season",
        np.array(options.seasons),
        hypotheses_of(sample, shock, usual, np.full(POINTS, 1 / POINTS)),
        draws["spring_abundance"][..., -1].values.ravel(),
        (float(medians.min()), float(medians.max())),
        options.optimise,
    )
