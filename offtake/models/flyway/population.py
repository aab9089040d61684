"""The flyway's population, as advice takes it."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import xarray as xr

from offtake.models.base import Request
from offtake.models.flyway import biology, hunting
from offtake.models.flyway.dynamics import ADULTS, PARTS, Hunted
from offtake.models.flyway.settings import RATES, Flyway, Regulation
from offtake.projections.dynamics import trajectories
from offtake.projections.policies import Policy
from offtake.projections.population import (
    Evidence,
    Future,
    Policies,
    Population,
    Role,
    Workings,
    YearEffects,
    quota_control,
)
from offtake.projections.stages import step

_STANDARD: list[Policy] = [
    Regulation(name="Ban on females and young", young_females=1, young_males=1, adult_females=1),
    Regulation(name="Ban on females", young_females=1, adult_females=1),
    Regulation(),
]


def _policy_notes(rules: Sequence[Regulation], shares: xr.DataArray) -> Iterator[str]:
    yield "A quota keeps the present bag's make-up, so a class that is not hunted now stays closed."
    for rule in rules:
        for name, cut in zip(rule.classes, rule.cuts(), strict=True):
            share = shares.sel({"class": "young" if "young" in name else name.removesuffix("s")})
            if cut < 0 and not share.any():
                yield (
                    f"Policy '{rule.label}': {name} are not hunted now, so a rise changes nothing. "
                    "To reopen, give kill_rates."
                )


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

    notes = [*notes, *_policy_notes(rules, shares)]
    year = advice_year = int(past["year"][-1])
    if "bagged" in data and (bagged := int(data["bag_year"].max())) >= year:
        if flyway.year is None:
            advice_year = bagged + 1
            notes = [
                *notes,
                f"The bag is recorded to {bagged}, so the flyway is carried to {advice_year} at "
                f"the rates of {year}.",
            ]
        else:
            notes = [
                *notes,
                f"The advice is for {year}, as year says, though that season's bag is recorded.",
            ]

    def future(years: slice, count: int) -> Hunted:
        """What the rings estimate is drawn from these `years`."""
        draws = trajectories(past.drop_vars("from_rings"), count)
        for name in past["from_rings"].attrs.get("rates", "").split():
            draws[f"recent_{name}"] = draws[name][years]
        rates = biology.midwinter({name: draws[name][-1] for name in RATES})
        numbers = draws["numbers"][-1]
        for _ in range(year, advice_year):
            numbers = step(biology.CYCLE, numbers, rates)
        draws["numbers"] = numbers[None]
        return Hunted(flyway, draws, advice_year, rules, options.compensation)

    recent = partial(future, slice(-flyway.recent_years - 1, -1))
    futures, effects = [Future(recent)], []
    if past["from_rings"].any():
        futures = [
            Future(recent, Role.RECENT, endings=("", "_recent")),
            Future(partial(future, slice(-1)), Role.LONG_RUN, endings=("_long_run",)),
        ]
        survival = past["adult_female_survival"].isel(year=slice(-1))
        effects = [YearEffects("adult females' survival", xr.ufuncs.log(survival / (1 - survival)))]
        options = options.model_copy(update={"recent_years": flyway.recent_years})

    shown = past[["midwinter_abundance", "adult_female_share", "hunting_share", "kill_rate"]]
    if past["from_rings"].any():
        shown["adult_female_survival"] = past["adult_female_survival"].isel(year=slice(-1))
    if "bagged" in data:
        shown["pressure"] = hunting.pressure(past, data)
    stages = past["numbers"].median(("chain", "draw")).transpose("stage", "year").values
    return Population(
        "",
        options,
        futures,
        quota_control(float(past["midwinter_abundance"].isel(year=-1).median()), whole=True),
        Policies(_STANDARD, request.policies),
        protected=PARTS,
        evidence=Evidence(
            history=past["midwinter_abundance"],
            parts=dict(zip(PARTS, stages[ADULTS], strict=True)),
            harvests=data["bagged"].sum("class").to_series() if "bagged" in data else None,
            effects=effects,
        ),
        workings=Workings(background=shown, notes=[*capped, *notes]),
    )
