"""The matrix model's population, as advice takes it. Each scenario is a future."""

from functools import partial

import numpy as np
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
    Ladder,
    Policies,
    Population,
    Role,
    Workings,
    rate_control,
    round_amounts,
)

_MOST = 5
"""After breeding there may be several times as many to take as were counted."""


def population(settings: Settings, fit: Fit, request: Request[Projection]) -> Population:
    total = float(fit.draws["initial_numbers"].sum("stage").median())
    standard: list[Policy] = [FixedRate(rate=rate) for rate in (0.02, 0.05, 0.1)]
    control = rate_control(1, whole=False)
    if "harvest" in settings.rates:
        standard = [HarvestMultiple(multiple=multiple) for multiple in (0.25, 0.5, 1, 1.25)]
        if usual := float(fit.draws["rate_mean"].sel(rate="harvest").median()):
            steps = round_amounts(_MOST * total / usual)
            control = Ladder(lambda multiple: HarvestMultiple(multiple=multiple), steps)
    elif any(policy.control == "multiple" for policy in request.policies):
        raise InputError("A harvest_multiple needs harvest in [settings.rates]. Add it.")
    rule, own, futures, tables = request.settings.quota, list(request.policies), [], {}
    for each in settings.scenarios():
        watch = quotas.watch(settings, each, fit.draws, rule) if rule else None
        dynamics = partial(future, settings, each, fit.draws, watch=watch)
        role = Role.SCENARIO if settings.scenario else Role.LONG_RUN
        futures.append(Future(dynamics, role, each.name, (each.name,)))
        if rule:
            tables[each.name] = quotas.table(settings, each, fit.draws, rule)
    background, options = xr.Dataset(), request.settings
    if rule:
        own.append(quotas.policy(rule))
        background = xr.concat(list(tables.values()), xr.Variable("scenario", list(tables)))
    if rule and options.goal is None:
        numbers = fit.draws["initial_numbers"].transpose(..., "stage").values
        pairs = numbers @ settings.pairs_per_animal()[settings.life_cycle().counted]
        goal = float(rule.goal_pairs * np.median(numbers.sum(axis=-1) / pairs))
        options = options.model_copy(update={"goal_abundance": goal})
    return Population(
        "",
        options,
        futures,
        control,
        Policies(standard, own),
        protected=list(settings.life_cycle().parts()),
        workings=Workings(background=background),
    )
