"""The colonies together, as advice takes them. Each colony is a part."""

from functools import partial

import xarray as xr

from offtake.common.arrays import round_down
from offtake.common.errors import InputError
from offtake.draws.fit import Fit
from offtake.models.base import Request
from offtake.models.colony_network import covariates, estimates, fishery
from offtake.models.colony_network.dynamics import PAIRS, USUAL_YEARS, Network, catches_prey
from offtake.models.colony_network.policies import CovariateLevels, PreyCut, PreySeries
from offtake.models.colony_network.prey import indices
from offtake.models.colony_network.settings import Projection, Settings
from offtake.models.parts.evidence import recent_mean
from offtake.projections.dynamics import trajectories
from offtake.projections.policies import FixedQuota, NoHarvest, Policy
from offtake.projections.population import (
    Evidence,
    Future,
    Ladder,
    Policies,
    Population,
    PriorSensitivity,
    YearEffects,
    rate_control,
    recent_future,
)

_DEEPEST_CUT = 0.5
_RECENT_CATCHES = 5


def population(settings: Settings, fit: Fit, request: Request[Projection]) -> Population:
    data, options, given = fit.data, request.settings, request.policies
    if sum(getattr(policy, "no_fishing", False) for policy in given) > 1:
        raise InputError("Two policies have no_fishing = true. Keep it on one.")
    harvests = any(p.control in ("rate", "quota") and not isinstance(p, NoHarvest) for p in given)
    only_prey = (
        any(isinstance(p, PreyCut | PreySeries | CovariateLevels) for p in given) and not harvests
    )
    fished = catches_prey(data, options) and not only_prey
    hunted = harvests and not fished
    own = [policy for policy in given if not getattr(policy, "no_fishing", False)]
    if not (hunted or any(isinstance(policy, NoHarvest) for policy in own)):
        own.append(NoHarvest(name=baseline_name(data)))
    cuts: list[Policy] = [PreyCut(cut=cut) for cut in (0.1, 0.25, 0.5) if "prey" in data]
    standard, shown = cuts, _switches(data, settings)
    # The prey's own safety is not modelled, so the birds can only ever lower the fishing on record.
    leanest = min((_leanest(data, index) for index in indices(data)), default=0.0)
    most = max(round_down(min(leanest, _DEEPEST_CUT), 2), 0.01)
    control = Ladder(lambda cut: PreyCut(cut=cut), [most]) if "prey" in data else None
    if hunted:
        control = rate_control(Network.max_rate)
    elif fished:
        catches = fishery.catches(data)
        usual = catches[catches > 0].tail(_RECENT_CATCHES).mean()
        control = Ladder(lambda n: FixedQuota(quota=n), [round_down(usual)], is_whole=False)
        standard = [FixedQuota(quota=round_down(share * usual)) for share in (0.5, 1)]
    elif cuts and not given:
        shown.append(PreyCut(cut=-0.25))

    posterior, effects = fit.draws, estimates.year_effects(fit.draws)
    drifts = {
        f"{name}_drift": recent_mean(each, options.recent_years) for name, each in effects.items()
    }
    recent_prey = options.model_copy(update={"prey": options.prey.lately(options.recent_years)})

    scenarios = [*given, *(p for p in shown if p.label not in {each.label for each in given})]

    def future(draws: xr.Dataset, options: Projection, years: int, count: int) -> Network:
        return Network(settings, options, data, trajectories(draws, count), scenarios, years)

    females = posterior["adult_females"].isel(year=-1, drop=True).median(("chain", "draw"))
    shares = females / females.sum()
    changes, sensitivities = [], []
    if "mortality" in effects:
        changes.append(
            YearEffects("adult survival", -(effects["mortality"] * shares).sum("colony"))
        )
    for index in indices(data):
        prey = data["prey"].sel(prey_index=index, drop=True).rename(prey_year="year")
        changes.append(YearEffects(f"prey ({index})", xr.ufuncs.log(prey)))
    if "prey" in data and not hunted:
        before, after = (
            estimates.young_lost_with_half_the_prey(draws, data)
            for draws in (fit.tree["prior"].to_dataset(), posterior)
        )
        sensitivities.append(PriorSensitivity("prey", before, after))
    pairs = posterior["breeders"] / 2 * posterior["pairs_detection"]
    history = pairs if options.measure == "pairs" else posterior["adult_females"]
    parts = {str(name): history.sel(colony=name) for name in data["colony"].values}
    parts[PAIRS] = pairs.sum("colony")
    futures = [
        Future(partial(future, posterior, options, USUAL_YEARS)),
        recent_future(partial(future, posterior.assign(drifts), recent_prey, options.recent_years)),
    ]
    # Prey that is given year by year ends too soon for numbers to settle.
    runs_on = options.prey.scenario != "series" and not any(
        isinstance(each, PreySeries) for each in given
    )
    return Population(
        "",
        options,
        futures,
        control,
        Policies(standard, own, shown),
        futures[0] if hunted and runs_on else None,
        score="mean_harvest" if hunted or fished else "abundance_lost",
        takes_prey=not hunted,
        evidence=Evidence(
            history=history.sum("colony"),
            parts={name: each.median(("chain", "draw")).values for name, each in parts.items()},
            harvests=fishery.catches(data).loc[: int(data["year"][-1])]
            if catches_prey(data, options)
            else None,
            amounts_seen=(0.0, leanest) if "prey" in data else None,
            effects=changes,
            sensitivities=sensitivities,
        ),
    )


def _leanest(data: xr.Dataset, index: str) -> float:
    """How far the poorest year's prey was under the usual."""
    prey = data["prey"].sel(prey_index=index)
    return float(1 - prey.min() / prey.median())


def baseline_name(data: xr.Dataset) -> str:
    """A covariate may itself be a closure, which the baseline leaves as it has been."""
    return "No added pressure" if "covariates" in data and "prey" not in data else "No fishing"


def _switches(data: xr.Dataset, settings: Settings) -> list[Policy]:
    """Each covariate of 0s and 1s that acts on a rate, off everywhere and on everywhere."""
    acting = {n for rate in covariates.RATES for n in covariates.acting_on(rate, settings, data)}
    return [
        CovariateLevels(values={name: level})
        for name in sorted(acting)
        if data["covariate_is_switch"].sel(covariate=name)
        for level in (0, 1)
    ]
