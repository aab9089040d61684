"""The colonies together, as advice takes them. Each colony is a part."""

from offtake.errors import InputError
from offtake.models.base import Request
from offtake.models.colony_network.dynamics import Network
from offtake.models.colony_network.policies import PreyCut, PreySeries
from offtake.models.colony_network.settings import Projection, Settings
from offtake.projections.dynamics import trajectories
from offtake.projections.policies import NoHarvest, Policy
from offtake.projections.population import Future, Population
from offtake.storage.fit import Fit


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

    def future(count: int) -> Network:
        return Network(settings, options, data, trajectories(fit.draws, count), series)

    return Population(
        "",
        options,
        [Future(future)],
        standard,
        own,
        score="mean_harvest" if hunted else "abundance_lost",
        history=fit.draws["adult_females"].sum("colony"),
    )
