"""The matrix model's population, as advice takes it. Each scenario is a future."""

from functools import partial

import xarray as xr

from offtake.common.errors import InputError
from offtake.draws.fit import Fit
from offtake.models.base import Request
from offtake.models.matrix import quotas
from offtake.models.matrix.dynamics import future
from offtake.models.matrix.settings import HarvestMultiple, Projection, Settings
from offtake.projections.policies import FixedRate, Policy
from offtake.projections.population import (
    Future,
    Policies,
    Population,
    Role,
    Search,
    Workings,
    ladder,
    quota_control,
    rate_control,
)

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
            controls = [Search(lambda multiple: HarvestMultiple(multiple=multiple), steps)]
    elif any(policy.control == "multiple" for policy in request.policies):
        raise InputError("A harvest_multiple needs harvest in [settings.rates]. Add it.")
    rule, own, futures, tables = request.settings.quota, list(request.policies), [], {}
    goal = rule.goal_pairs if rule else None
    for each in settings.scenarios():
        watch = quotas.watch(settings, each, fit.draws, rule) if rule else None
        dynamics = partial(future, settings, each, fit.draws, watch=watch, goal_pairs=goal)
        role = Role.SCENARIO if settings.scenario else Role.LONG_RUN
        futures.append(Future(dynamics, role, each.name, (each.name,)))
        if rule:
            tables[each.name] = quotas.table(settings, each, fit.draws, rule)
    background = xr.Dataset()
    if rule:
        own.append(quotas.policy(rule))
        background = xr.concat(list(tables.values()), xr.Variable("scenario", list(tables)))
    return Population(
        "",
        request.settings,
        futures,
        controls,
        Policies(standard, own),
        protected=list(settings.life_cycle().parts()),
        workings=Workings(background=background),
    )
