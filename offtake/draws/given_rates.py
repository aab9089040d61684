"""Draws of the rates that an analysis is given, some of which come from saved fits."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from offtake.common.arrays import Array
from offtake.common.errors import ImpossibleDrawsError, InputError, refuse, suggest
from offtake.common.words import percent, spans
from offtake.draws.fit import Fit, load, record, reported
from offtake.spec.distributions import Distribution
from offtake.spec.rates import Given, Saved

_FEW = 0.05


@dataclass(frozen=True)
class Borrowed:
    """The draws that come from saved fits."""

    draws: dict[str, Array]
    simulated: bool = False


def borrow(rates: Mapping[str, Given], folder: Path, place: str) -> Borrowed:
    """Check every rate, and read those that come from saved fits."""
    opened = cache(lambda name: load(folder / name))
    draws, problems, simulated = {}, [], False
    for name, rate in rates.items():
        try:
            if isinstance(rate.value, Saved):
                fit = opened(rate.value.fit)
                draws[name] = _select(fit, rate.value)
                simulated |= record(fit, "assessment")["simulated"]
                found = rate.problem(float(draws[name].min())) or rate.problem(
                    float(draws[name].max())
                )
            else:
                found = rate.problem(rate.value)
        except InputError as error:
            found = str(error)
        if found:
            problems.append(f"{place}, [settings] {name}: {found}")
    refuse(problems)
    return Borrowed(draws, simulated)


def require_sound(fit: Fit, name: str) -> None:
    if fit.draft or not fit.accepted:
        raise InputError(f"{name} is a draft, or was not accepted. Name a fit that was accepted.")


def _select(fit: Fit, wanted: Saved) -> Array:
    require_sound(fit, wanted.fit)
    known = list(fit.estimates["quantity"].unique())
    if wanted.quantity not in known:
        raise InputError(f"the fit has no '{wanted.quantity}'. {suggest(wanted.quantity, known)}")
    values = reported(fit)[wanted.quantity]
    years = wanted.years or (wanted.year and (wanted.year, wanted.year))
    if ("year" in values.dims) != bool(years):
        mend = "Remove year." if years else "Give year, or years = [first, last] for a mean."
        raise InputError(f"'{wanted.quantity}' {'has no' if years else 'varies by'} year. {mend}")
    dims = [dim for dim in values.dims if dim not in ("chain", "draw", "year")]
    cells = {
        " / ".join(
            filter(None, (str(values[d].values[i]) for d, i in zip(dims, at, strict=True)))
        ): at
        for at in np.ndindex(*(values.sizes[dim] for dim in dims))
    }
    group = next(iter(cells)) if wanted.group is None and len(cells) == 1 else wanted.group
    if group not in cells:
        raise InputError(f"name a group of '{wanted.quantity}'. {suggest(group or '', cells)}")
    values = values.isel(dict(zip(dims, cells[group], strict=True)))
    if years:
        have = values["year"][values.notnull().all(("chain", "draw"))].values
        span = range(years[0], years[1] + 1)
        if not span or set(span) - set(have):
            raise InputError(f"'{wanted.quantity}' is estimated for {spans(have)}. Choose there.")
        values = values.sel(year=list(span)).mean("year")
    return values.transpose("chain", "draw").values.ravel()


def draw_rates(
    rates: Mapping[str, Given], borrowed: Borrowed, count: int, rng: np.random.Generator
) -> dict[str, Array]:
    """Rates from one fit keep their draws together, and so their correlations."""
    draws = {}
    for name, rate in rates.items():
        if isinstance(rate.value, Saved):
            saved = borrowed.draws[name]
            draws[name] = saved[np.arange(count) * len(saved) // count]
        elif isinstance(rate.value, Distribution):
            draws[name] = rate.value.draw(rng, count)
        else:
            draws[name] = np.full(count, float(rate.value))
    return draws


def possible[T](
    draws: Mapping[str, Array], use: Callable[[Mapping[str, Array]], T]
) -> tuple[T, list[str]]:
    """`use` the draws, which are on the last axis. A few that are impossible give way to others."""
    count, notes = next(iter(draws.values())).shape[-1], list[str]()
    replaced = np.zeros(count, bool)
    while True:
        try:
            return use(draws), notes
        except ImpossibleDrawsError as error:
            bad = np.broadcast_to(error.where, count)
            if (replaced | bad).mean() > _FEW or not (bad & ~replaced).any():
                raise InputError(f"In {percent(float(bad.mean()))} of draws: {error}") from None
            replaced |= bad
            chosen, sound = np.arange(count), np.flatnonzero(~replaced)
            chosen[bad] = sound[np.arange(bad.sum()) * len(sound) // bad.sum()]
            draws = {name: values[..., chosen] for name, values in draws.items()}
            notes.append(
                f"{bad.sum():,} of {count:,} draws were impossible, and others stand in for them. "
                f"In those: {error}"
            )
