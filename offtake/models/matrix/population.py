"""The matrix model's population, as advice takes it. Each scenario is a future."""

from functools import partial

from offtake.errors import InputError
from offtake.models.base import Request
from offtake.models.matrix.dynamics import future
from offtake.models.matrix.settings import HarvestMultiple, Projection, Settings
from offtake.projections.policies import FixedRate, Policy
from offtake.projections.population import LONG_RUN, Future, Population
from offtake.storage.fit import Fit


def population(settings: Settings, fit: Fit, request: Request[Projection]) -> Population:
    standard: list[Policy] = [FixedRate(rate=rate) for rate in (0.02, 0.05, 0.1)]
    if "harvest" in settings.rates:
        standard = [HarvestMultiple(multiple=multiple) for multiple in (0.25, 0.5, 1, 1.25)]
    elif any(policy.control == "multiple" for policy in request.policies):
        raise InputError("A harvest_multiple needs harvest in [settings.rates]. Add it.")
    futures = [
        Future(partial(future, settings, each, fit.draws), each.name or LONG_RUN, bool(each.name))
        for each in settings.scenarios()
    ]
    return Population("", request.settings, futures, standard, request.policies)
