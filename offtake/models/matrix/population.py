"""The matrix model's population, as advice takes it. Each scenario is a future."""

from functools import partial

from offtake.errors import InputError
from offtake.models.base import Request
from offtake.models.matrix.dynamics import future
from offtake.models.matrix.settings import HarvestMultiple, Projection, Settings
from offtake.projections.policies import FixedRate, Policy
from offtake.projections.population import (
    LONG_RUN,
    Control,
    Future,
    Population,
    ladder,
    quota_control,
    rate_control,
)
from offtake.storage.fit import Fit

_MOST, _WHOLE_FROM = 5, 20


def population(settings: Settings, fit: Fit, request: Request[Projection]) -> Population:
    total = float(fit.draws["initial_numbers"].sum("stage").median())
    standard: list[Policy] = [FixedRate(rate=rate) for rate in (0.02, 0.05, 0.1)]
    # After breeding there may be several times as many to take as were counted.
    controls = [rate_control(1), quota_control(_MOST * total, whole=total >= _WHOLE_FROM)]
    if "harvest" in settings.rates:
        standard = [HarvestMultiple(multiple=multiple) for multiple in (0.25, 0.5, 1, 1.25)]
        if usual := float(fit.draws["rate_mean"].sel(rate="harvest").median()):
            steps = ladder(_MOST * total / usual)
            controls = [Control(lambda multiple: HarvestMultiple(multiple=multiple), steps)]
    elif any(policy.control == "multiple" for policy in request.policies):
        raise InputError("A harvest_multiple needs harvest in [settings.rates]. Add it.")
    futures = [
        Future(partial(future, settings, each, fit.draws), each.name or LONG_RUN, (each.name,))
        for each in settings.scenarios()
    ]
    return Population(
        "",
        request.settings,
        futures,
        controls,
        standard,
        request.policies,
        protected=list(settings.life_cycle().parts()),
        by_scenario=bool(settings.scenario),
    )
