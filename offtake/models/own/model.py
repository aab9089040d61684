"""A fit that came from outside. It holds draws, and never code."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import xarray as xr

from offtake.common.errors import InputError, suggest
from offtake.draws.fit import Fit
from offtake.models.base import Model, Request
from offtake.projections.dynamics import trajectories
from offtake.projections.population import (
    Evidence,
    Future,
    Policies,
    Population,
    Workings,
    rate_control,
)
from offtake.projections.settings import FITTED_KEYS, ProjectionSettings
from offtake.projections.transitions import Stepped, Transition
from offtake.spec.sections import Section

_CHECKED = 200


class Projection(ProjectionSettings):
    unused = FITTED_KEYS


class Own(Model[Section, Projection]):
    title = "A model of your own"
    settings_type = Section
    projection_type = Projection

    def populations(self, fit: Fit, request: Request[Projection]) -> Sequence[Population]:
        if (own := request.transition) is None:
            return []
        future = partial(_future, own, fit.draws)
        (few := future(_CHECKED)).check()
        today = few.abundance(few.start())
        stock = few.first_harvestable()
        if not np.median(stock) > 0:
            raise InputError("Transition: it starts with nothing to harvest. Check its start.")
        return [
            Population(
                "",
                request.settings,
                [Future(future)],
                rate_control(own.max_rate, own.unit == "individuals"),
                Policies([], request.policies),
                Future(partial(future, runs_on=False)),
                protected=few.parts,
                evidence=Evidence(history=_history(own, fit.draws, float(np.median(today)))),
                workings=Workings(background=xr.Dataset(attrs={"unit": own.unit})),
            )
        ]


def _future(own: Transition, draws: xr.Dataset, count: int, runs_on: bool = True) -> Stepped:
    return Stepped(own, trajectories(draws, count), count, runs_on)


def _history(own: Transition, draws: xr.Dataset, today: float) -> xr.DataArray | None:
    if own.history is None:
        return None
    yearly = [str(name) for name, each in draws.data_vars.items() if each.ndim == 3]
    if own.history not in yearly:
        hint = suggest(own.history, yearly)
        raise InputError(f"Transition, history: there is no series '{own.history}'. {hint}")
    values = draws[own.history].transpose("chain", "draw", ...).values
    low, high = np.quantile(values[..., -1], [0.25, 0.75])
    if not 0.99 * low <= today <= 1.01 * high:
        raise InputError(
            f"Transition, history: '{own.history}' must end with the total that start gives for "
            f"{own.year}. Name a series that does, or none."
        )
    years = own.year + np.arange(1 - values.shape[-1], 1)
    return xr.DataArray(values, {"year": years}, ("chain", "draw", "year"))
