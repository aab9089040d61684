"""One region of a declared model, as advice takes it."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from offtake.common.arrays import Array, round_down
from offtake.common.words import exact
from offtake.models.base import Request
from offtake.models.integrated import estimates
from offtake.models.integrated.declaration import Declaration, bag_name
from offtake.models.integrated.dynamics import Declared
from offtake.models.integrated.futures import Outlook, Record, record_of
from offtake.models.integrated.hunting import TINY, Hunting, quota_cells
from offtake.models.integrated.policies import ClassQuotas, ClassRates
from offtake.models.integrated.yields import msy_level, rate_that_keeps_share
from offtake.projections.dynamics import trajectories
from offtake.projections.policies import FixedRate, Policy
from offtake.projections.population import (
    Control,
    Future,
    Population,
    Premise,
    YearEffects,
    ladder,
    quota_control,
    rate_control,
    recent_future,
)
from offtake.projections.settings import ProjectionSettings
from offtake.storage.fit import Fit

_SUMMARY_DRAWS, _GOAL_DRAWS, _RECENT_SEASONS = 1000, 500, 3
_HIGHEST_RATE = 0.8
BREEDERS = "breeders"


def parts_of(declared: Declaration) -> dict[str, Array]:
    """Breeders, each sex, the other sexes' animals of breeding age, and the user's sets."""
    cycle, classes = declared.cycle, declared.classes
    present, breeders = cycle.present[cycle.census], cycle.breeders()
    found = {BREEDERS: breeders}
    sexes = {
        name: np.asarray(classes.frame["sex"] == name) for name in classes.factors.get("sex", ())
    }
    found |= sexes
    for name in sexes:
        mates = np.isin(np.arange(classes.count), classes.shifted({"sex": name})[breeders])
        if (mates & present & ~breeders).any():
            found[classes.describe(mates & present, present)] = mates
    own = {}
    for name, mask in found.items():
        if (mask & present).any() and (mask & present != present).any():
            own[name] = mask & present
    return own | {
        name: mask & present for name, mask in classes.sets.items() if (mask & present).any()
    }


def population(
    declared: Declaration, fit: Fit, region: str, request: Request[ProjectionSettings]
) -> Population:
    options, hunt = request.settings, declared.cycle.hunt
    record_at = partial(record_of, declared, fit.draws, fit.data, region)
    record, parts = record_at(_SUMMARY_DRAWS), parts_of(declared)
    harvests = _harvests(record)
    seasons = _recent_seasons(record, harvests)
    today = (
        fit.draws["numbers"]
        .sel(region=region)
        .isel(year=record.last)
        .median(("chain", "draw"))
        .values
    )
    cells = quota_cells(declared, record.data)
    hunting = Hunting(declared, cells, _lines(declared, cells), _pattern(record, seasons), today)

    def dynamics(recent_years: int | None, count: int) -> Declared:
        own = record_at(count)
        others = own.known_rates(own.past[-_RECENT_SEASONS:])
        found = Declared(Outlook(own, recent_years), hunting, _pattern(own, seasons), parts, others)
        if harvests is not None:
            found.last_season = {
                "quota": harvests.iloc[-1],
                "rate": own.draws["total_harvest_rate"][own.past[-1]],
            }
        return found

    few = dynamics(None, min(options.trajectories, _GOAL_DRAWS))
    has_ceiling = declared.has_density and hunt is not None
    goals = msy_level(few) if has_ceiling else None

    def future(recent_years: int | None, count: int) -> Declared:
        found = dynamics(recent_years, count)
        if goals is not None:
            found.goal = _matched(goals, few, found)
        return found

    effects = list(_year_effects(record))
    futures = [Future(partial(future, None))]
    if effects:
        futures.append(recent_future(partial(future, options.recent_years)))
    history = fit.draws["abundance"].sel(region=region, drop=True).dropna("year")
    return Population(
        region,
        options,
        futures,
        _controls(hunting, few, options.years) if hunt else [],
        _standard(hunting, record, seasons) if hunt else [],
        request.policies,
        protected=[name for name in parts if name not in declared.classes.sets],
        score="mean_harvest" if has_ceiling else "first_harvest",
        history=history,
        harvests=harvests,
        effects=effects,
        premises=list(_premises(record, fit, region)),
    )


def _matched(goals: Array, few: Declared, many: Declared) -> Array:
    """A few draws' goals, shared among many so that they keep their ratio to today's numbers."""
    ratios, start = goals / few.abundance(few.start()), many.abundance(many.start())
    return np.asarray(start * ratios[np.arange(len(start)) * len(ratios) // len(start)])


def _harvests(record: Record) -> pd.Series | None:
    """As recorded where they are known, and else as estimated."""
    if "total_harvest" not in record.draws:
        return None
    totals = np.median(record.draws["total_harvest"][record.past], axis=1)
    return pd.Series(totals, record.data["year"].values[record.past])


def _recent_seasons(record: Record, harvests: pd.Series | None) -> Array:
    return record.past[[] if harvests is None else harvests.to_numpy() > 0][-_RECENT_SEASONS:]


def _pattern(record: Record, seasons: Array) -> Array:
    """The harvest rate on each class in these seasons: (classes, trajectories)."""
    hunt = record.declared.cycle.hunt
    if hunt is None or not len(seasons):
        hunted = hunt.of if hunt else record.declared.classes.everyone()
        return np.repeat(1.0 * hunted[:, None], record.count, axis=1)
    return np.asarray(estimates.harvest_rates(record)[hunt.name][:, seasons].mean(axis=1))


def _lines(declared: Declaration, cells: dict[str, Array]) -> dict[str, Array]:
    """Where a known bag parts them: the classes that breed or will, and then the rest."""
    hunt, line = declared.cycle.hunt, declared.cycle.breeding_line()
    if hunt is None or not hunt.step.table:
        return {}
    own, rest = (
        [mask for mask in cells.values() if (mask & line).any() == side] for side in (True, False)
    )
    hunted = np.any(list(cells.values()), axis=0)
    masks = [np.any(each, axis=0) for each in (own, rest) if each]
    return {declared.classes.describe(mask, hunted): mask for mask in masks}


def _controls(hunting: Hunting, dynamics: Declared, years: int) -> list[Control]:
    rates, has_ceiling = ladder(_HIGHEST_RATE), hunting.declared.has_density
    if not hunting.lines:
        return [
            rate_control(_HIGHEST_RATE),
            quota_control(max(float(hunting.today.sum()), 1), whole=True),
        ]
    first, *others = hunting.lines

    def policy(own: float, rest: float) -> ClassRates:
        return ClassRates(rates={first: own} | dict.fromkeys(others, rest))

    def then(own: float) -> Control:
        # Or else a stricter limit on cows would spare more calves, and allow more bulls.
        rest = partial(policy, own)
        most = rate_that_keeps_share(dynamics, rest, hunting.lines[others[0]], years)
        return Control(rest, [rate for rate in rates if rate <= most] or rates[:1])

    # Under a ceiling, animals that are spared crowd the rest, so both are hunted from the start.
    return [Control(lambda own: policy(own, own * has_ceiling), rates, then if others else None)]


def _standard(hunting: Hunting, record: Record, seasons: Array) -> list[Policy]:
    hunt = record.declared.cycle.hunt
    assert hunt is not None
    if not len(seasons):
        return [FixedRate(rate=rate) for rate in (0.02, 0.05, 0.1)]
    if not hunt.step.table:
        stock = record.draws["numbers"][hunt.of][:, seasons].sum(axis=0)
        rate = float(np.median(record.draws["total_harvest"][seasons] / stock))
        return [FixedRate(rate=round_down(min(x * rate, _HIGHEST_RATE), 2)) for x in (0.5, 1, 1.5)]
    taken = record.draws[f"{bag_name(hunt)}_rate"] * record.draws["numbers"]
    usual = np.median(taken[:, seasons].mean(axis=1), axis=-1) + TINY
    names = {0.5: "Half the recent bag", 1: "The recent bag", 1.5: "1.5 times the recent bag"}
    each = {name: hunting.quotas(x * usual) for x, name in names.items()}
    return [
        ClassQuotas(name=f"{name} ({exact(sum(own.values()))} a year)", quotas=own)
        for name, own in each.items()
    ]


def _year_effects(record: Record) -> Iterator[YearEffects]:
    for rate in record.declared.rates.in_steps:
        if not set(rate.uses) <= {"survive", "breed", "arrive", "inflow"}:
            continue
        values = record.predictor(rate)[0][rate.of].mean(axis=0)[record.past]
        if np.ptp(values, axis=0).any():
            years = {"year": record.data["year"].values[record.past]}
            yield YearEffects(f"'{rate.name}'", xr.DataArray(values, years, ("year", "draw")))


def _premises(record: Record, fit: Fit, region: str) -> Iterator[Premise]:
    drawn = fit.tree["prior"].to_dataset()
    prior = replace(record, draws=trajectories(drawn.sel(region=region), drawn.sizes["draw"]))
    hunt = record.declared.cycle.hunt
    with np.errstate(all="ignore"):
        sizes = [
            np.log(each.draws["opening_numbers"][:, record.past[0]].sum(axis=0))
            for each in (prior, record)
        ]
        growth = [
            np.log(estimates.unharvested_growth(each)).mean(axis=0) for each in (prior, record)
        ]
        yield Premise("scale", sizes[0], sizes[1])
        yield Premise("growth", growth[0], growth[1])
        if hunt and hunt.step.rate:
            rates = (
                estimates.harvest_rates(each)[hunt.name][hunt.of][:, record.past]
                for each in (prior, record)
            )
            before, after = (np.log(each.mean(axis=(0, 1)) + TINY) for each in rates)
            yield Premise("hunting", before, after)
