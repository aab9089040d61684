"""From a fit of the seasonal model to advice for each region."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from offtake.arrays import LOWER, UPPER, Array
from offtake.cores import spread
from offtake.fitting.saved import Fit
from offtake.models.base import Request
from offtake.models.seasonal_ipm import season
from offtake.models.seasonal_ipm.dynamics import Seasons, logit_normal
from offtake.models.seasonal_ipm.history import open_seasons, regions
from offtake.models.seasonal_ipm.settings import Projection, Settings
from offtake.projections.dynamics import trajectories
from offtake.projections.engine import project
from offtake.projections.lookup import normal_scores
from offtake.projections.policies import FixedRate, Policy, Rule, with_baseline
from offtake.reports import content
from offtake.reports.content import Findings
from offtake.reports.risk import Comparison
from offtake.reports.summaries import interval
from offtake.words import number, rough_percent

_POINTS = 2048
_WEAK = 0.1
SEASON_RATES = ["h0_weight", "h0_half_season", "h1_max_rate", "h1_half_season", "season_rate_sd"]


def advise(settings: Settings, fit: Fit, request: Request[Projection]) -> Findings:
    def one(region: tuple[str, xr.Dataset, xr.Dataset]) -> tuple[season.Verdict | None, Findings]:
        name, draws, data = region
        if draws["h0_weight"].notnull().all():
            verdict, found = season.decide(case(*region, request.settings), request), Findings()
            cautions = [*_season_cautions(draws, data, verdict.days), *_cautions(draws, data)]
        else:
            verdict, found = None, _by_harvest_rate(name, draws, data, request)
            cautions = [
                "Season lengths are known for fewer than three open seasons, so harvest rates are "
                "compared in place of seasons.",
                *_cautions(draws, data),
            ]
        if settings.spring_index:
            cautions.insert(0, _unknown_scale(draws))
        found.cautions += [f"{name}: {caution}" if name else caution for caution in cautions]
        return verdict, found

    sound = [region for region in regions(fit) if region[0] not in request.withheld]
    results = list(spread(one, sound, all(isinstance(p, Rule) for p in request.policies)))
    verdicts = [verdict for verdict, _ in results if verdict]
    findings = season.gather(verdicts, request.settings)
    for _, found in results:
        findings.extend(found)
    return findings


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


def case(name: str, draws: xr.Dataset, data: xr.Dataset, settings: Projection) -> season.Case:
    # Each point is a posterior draw with a year's shocks, so the transitions carry both.
    sample = future(draws, data, _POINTS, settings.h0_weight)
    shock = sample.shocks_at(normal_scores(4, _POINTS))
    nodes, weights = np.polynomial.hermite_e.hermegauss(9)
    usual = sample.shocks_at(np.zeros((4, _POINTS)))
    usual["adult"] = np.average(sample.adult(nodes[:, None]), 0, weights)

    used = open_seasons(data)
    rates: Array = np.quantile(draws["harvest_rate"][..., used], [0.5, LOWER, UPPER], axis=(0, 1))
    medians = draws["spring_abundance"].median(("chain", "draw"))
    return season.Case(
        name,
        future(draws, data, settings.trajectories, settings.h0_weight),
        season.worlds_of(sample, shock, usual, np.full(_POINTS, 1 / _POINTS)),
        draws["spring_abundance"][..., -1].values.ravel(),
        (float(medians.min()), float(medians.max())),
        content.draws_band(draws["spring_abundance"], "Estimated"),
        [content.points(data["season_days"][used], *rates, label="Past seasons")],
    )


def _by_harvest_rate(
    name: str, draws: xr.Dataset, data: xr.Dataset, request: Request[Projection]
) -> Findings:
    rates = draws["harvest_rate"]
    usual = float(rates.where(rates > 0).median())
    defaults: list[Policy] = [
        FixedRate(rate=float(f"{usual * share:.2g}"))
        for share in (0.5, 1, 1.5)
        if usual * share < 0.9
    ]
    policies = with_baseline(request.tried(defaults), name)
    dynamics = future(draws, data, request.settings.trajectories)
    outcomes = project(dynamics, policies, request.settings, request.seed)
    past = content.draws_band(draws["spring_abundance"], "Estimated")
    return Comparison(outcomes, request.settings, season.WORDS, name).findings(past)


def _season_cautions(draws: xr.Dataset, data: xr.Dataset, days: float | None) -> Iterator[str]:
    seen = data["season_days"][open_seasons(data)].values
    if not np.ptp(seen):
        yield (
            f"Every open season lasted {seen[0]:g} days, so the data cannot show how the harvest "
            "rate goes with the season's length. The curves are assumptions."
        )
    elif draws["season_slope"].median() < 0:
        yield (
            "Harvest rates were lower in longer seasons, against both hypotheses. Something other "
            "than the season's length drives them, so a shorter season may not lower the harvest."
        )
    if days and not seen.min() <= days <= seen.max():
        yield (
            f"The advised {days:g} days lie beyond the seasons on record ({seen.min():g}–"
            f"{seen.max():g} days), so the harvest rate is an extrapolation."
        )


def _cautions(draws: xr.Dataset, data: xr.Dataset) -> Iterator[str]:
    if (draws["density_dependence"] < _WEAK).mean() > LOWER:
        yield (
            "Density dependence may be weak or absent, so the population may not make up for "
            "harvest as the model allows it to."
        )
    if data["spring_estimate"][-1].isnull():
        yield f"There is no spring estimate for {int(data['year'][-1])}, so it is predicted."


def _unknown_scale(draws: xr.Dataset) -> str:
    low, high = np.quantile(draws["reference_abundance"], [LOWER, UPPER])
    rate = interval(draws["harvest_rate"].mean("year"), rough_percent)
    return (
        "These data cannot identify absolute abundance or the harvest rate. The spring series is "
        "an index, so a large population lightly hunted fits much as a small one heavily hunted. "
        f"The typical spring population may lie from {number(low, 2)} to {number(high, 2)}, "
        f"and the mean harvest rate is {rate}; both rest largely on the priors. Nor can they part "
        "adult from juvenile survival without spring age samples. Trends and reproduction are "
        "estimated. Do not set a quota from these numbers."
    )
