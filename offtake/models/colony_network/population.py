"""The colonies together, as advice takes them. Each colony is a part."""

from functools import partial

import xarray as xr

from offtake.errors import InputError
from offtake.models.base import Request
from offtake.models.colony_network import estimates
from offtake.models.colony_network.dynamics import Network, indices
from offtake.models.colony_network.policies import PreyCut, PreySeries
from offtake.models.colony_network.settings import Projection, Settings
from offtake.projections.dynamics import trajectories
from offtake.projections.policies import NoHarvest, Policy
from offtake.projections.population import (
    Control,
    Future,
    Population,
    Premise,
    YearEffects,
    rate_control,
    recent_future,
)
from offtake.storage.fit import Fit

_CUTS = [percent / 100 for percent in range(1, 51)]
"""Deeper cuts would go far beyond any record of how the birds respond."""


def population(settings: Settings, fit: Fit, request: Request[Projection]) -> Population:
    data, options, given = fit.data, request.settings, request.policies
    series = [policy for policy in given if isinstance(policy, PreySeries)]
    if sum(each.no_fishing for each in series) > 1:
        raise InputError("Two policies have no_fishing = true. Keep it on one.")
    hunted = any(p.control in ("rate", "quota") and not isinstance(p, NoHarvest) for p in given)
    own = [policy for policy in given if not getattr(policy, "no_fishing", False)]
    if not (hunted or any(isinstance(policy, NoHarvest) for policy in own)):
        own.append(NoHarvest(name="No fishing"))
    standard: list[Policy] = [PreyCut(cut=cut) for cut in (0.1, 0.25, 0.5) if "prey" in data]
    controls = [Control(lambda cut: PreyCut(cut=cut), _CUTS)] if "prey" in data else []
    if hunted:
        controls = [rate_control(Network.max_rate)]

    posterior, effects = fit.draws, estimates.year_effects(fit.draws)
    lately = slice(-options.recent_years, None)
    drifts = {
        f"{name}_drift": each.isel(year=lately).mean("year") for name, each in effects.items()
    }
    recent_prey = options.model_copy(update={"prey": options.prey.lately(options.recent_years)})

    def future(draws: xr.Dataset, options: Projection, count: int) -> Network:
        return Network(settings, options, data, trajectories(draws, count), series)

    females = posterior["adult_females"].isel(year=-1, drop=True).median(("chain", "draw"))
    shares = females / females.sum()
    changes, premises, seen = [], [], None
    if "mortality" in effects:
        changes.append(
            YearEffects("adult survival", -(effects["mortality"] * shares).sum("colony"))
        )
    for index in indices(data):
        prey = data["prey"].sel(prey_index=index, drop=True).rename(prey_year="year")
        changes.append(YearEffects(f"prey ({index})", xr.ufuncs.log(prey)))
        seen = 0.0, float(1 - prey.min() / prey.median())
    if "prey" in data and not hunted:
        before, after = (
            estimates.young_lost_with_half_the_prey(draws, data)
            for draws in (fit.tree["prior"].to_dataset(), posterior)
        )
        premises.append(Premise("prey", before, after))
    return Population(
        "",
        options,
        [
            Future(partial(future, posterior, options)),
            recent_future(partial(future, posterior.assign(drifts), recent_prey)),
        ],
        controls,
        standard,
        own,
        score="mean_harvest" if hunted else "abundance_lost",
        history=posterior["adult_females"].sum("colony"),
        amounts_seen=seen,
        effects=changes,
        premises=premises,
    )
