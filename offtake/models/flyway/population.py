"""The flyway's population, as advice takes it."""

from collections.abc import Sequence
from typing import Any

import xarray as xr

from offtake.models.base import Request
from offtake.models.flyway import hunting
from offtake.models.flyway.dynamics import Hunted
from offtake.models.flyway.settings import Flyway, Regulation
from offtake.projections.dynamics import trajectories
from offtake.projections.policies import Policy
from offtake.projections.population import Future, Population

_STANDARD: list[Policy] = [
    Regulation(name="Ban on females and young", young_females=1, young_males=1, adult_females=1),
    Regulation(name="Ban on females", young_females=1, adult_females=1),
    Regulation(),
]


def population(
    flyway: Flyway,
    past: xr.Dataset,
    data: xr.Dataset,
    request: Request[Any],
    notes: Sequence[str] = (),
) -> Population:
    """`past` is the flyway as `timeline.reconstruct` gives it, and `notes` are its notes."""
    options, past = request.settings, past if "chain" in past.dims else past.expand_dims("chain")
    shares, capped = hunting.shares(past, data, flyway.recent_years)
    past = past.assign(hunting_share=shares)
    rules = [policy for policy in (*_STANDARD, *request.policies) if isinstance(policy, Regulation)]

    def future(count: int) -> Hunted:
        draws = trajectories(past.drop_vars("from_rings"), count)
        if past["from_rings"].any():
            draws["recent_survival"] = draws["adult_female_survival"][-flyway.recent_years - 1 : -1]
        return Hunted(flyway, draws, int(past["year"][-1]), rules, options.compensation)

    shown = past[["midwinter_abundance", "adult_female_share", "hunting_share", "kill_rate"]]
    if "bagged" in data:
        shown["pressure"] = hunting.pressure(past, data)
    return Population(
        "",
        options,
        [Future(future)],
        _STANDARD,
        request.policies,
        history=past["midwinter_abundance"],
        background=shown,
        notes=[*capped, *notes],
    )
