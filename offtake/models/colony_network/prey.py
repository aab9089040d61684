"""The indices of prey, as each rate meets them, and the catch from one of them."""

import numpy as np
import pandas as pd
import xarray as xr

from offtake.common.errors import InputError, refuse, suggest
from offtake.common.words import listed, spans
from offtake.models.colony_network.settings import MAX_LAG, Prey, Settings
from offtake.tables import Table
from offtake.tables.values import key

_CATCH_WORDS = ("catch", "catches", "landings")
_LEAST_CAUGHT, _MOST_CAUGHT = 0.001, 3
"""Outside these shares of the index, a usual catch is more likely in another unit."""


def prepare(table: Table, settings: Settings, years: np.ndarray, notes: list[str]) -> xr.Dataset:
    """Each index relative to its highest value, and as each rate meets it."""
    given = table.frame.set_index("year").dropna(axis=1, how="all")
    caught = _catch_columns(list(given), settings)
    refuse(
        problem
        for name in given
        for problem in table.problems(
            table.frame[name] < 0 if name in caught else table.frame[name] <= 0,
            name,
            "it must be above 0. Correct it, or write NA if it is unknown. What is no index of "
            "prey goes in [data.covariates].",
        )
    )
    given = given.drop(columns=list(caught))
    prey = given.reindex(range(years[0] - MAX_LAG, years[-1] + 1)).dropna(axis=1, how="all")
    if prey.empty:
        raise InputError(f"{table.place}: it has no index for {spans(years)}. Add a column.")
    names = {key(name): name for name in prey}
    filled = prey.interpolate(limit_area="inside").fillna(prey.median())
    data = xr.Dataset(
        {
            "prey": (("prey_index", "prey_year"), prey.to_numpy(float).T),
            "prey_filled": (("prey_index", "prey_year"), filled.to_numpy(float).T),
        },
        {"prey_index": np.array(prey.columns, dtype=object), "prey_year": prey.index.to_numpy()},
    )
    usual = next((link.index for _, link in settings.prey if link.index), prey.columns[0])
    if len(later := given.loc[years[-1] + 1 :, prey.columns].dropna(how="all")):
        data = data.assign_coords(later_year=later.index.to_numpy())
        data["later_prey"] = ("prey_index", "later_year"), later.to_numpy(float).T
        notes.append(f"Prey is known for {spans(later.index)}, and is projected as it was.")
    gaps: dict[str, set[int]] = {}
    for rate, link in settings.prey:
        if key(link.index or usual) not in names:
            raise InputError(
                f"[settings.prey] {rate}: there is no index '{link.index}'. "
                f"{suggest(link.index, prey.columns)}"
            )
        name = names[key(link.index or usual)]
        record, met = prey[name].dropna(), years - link.lag
        gaps.setdefault(name, set()).update(set(met) - set(record.index))
        if prey[name][met].count() < len(years) / 2 or record.nunique() < 2:
            raise InputError(
                f"{table.place}: '{name}' is constant, or is missing in over half of "
                f"{spans(met)}. Add years, or fit fewer."
            )
        data[f"{rate}_prey"] = "year", (filled[name][met] / record.max()).to_numpy()
        logs = np.log(record / record.max())
        data[f"{rate}_prey"].attrs = {
            "index": name,
            "highest": record.max(),
            "median": record.median() / record.max(),
            "log_mean": logs.mean(),
            "log_sd": logs.std(),
        }
    notes += [
        f"Prey '{name}' is missing in {spans(absent)}. It is interpolated within its record, and "
        "at its median beyond it."
        for name, absent in gaps.items()
        if absent
    ]
    if len(names) > 1 and not any(link.index for _, link in settings.prey):
        notes.append(f"[settings.prey] names no index, so the rates follow '{usual}'.")
    return _with_catch(data, table, caught, notes)


def prey_record(data: xr.Dataset, index: str) -> pd.Series:
    """By year, with any that is known for the years after the counts."""
    parts = [
        data[name].sel(prey_index=index).to_series()
        for name in ("prey", "later_prey")
        if name in data
    ]
    return pd.concat(parts).rename("prey")


def indices(data: xr.Dataset) -> list[str]:
    """Those that drive a rate."""
    names = (data[f"{rate}_prey"].attrs["index"] for rate, _ in Prey() if "prey" in data)
    return list(dict.fromkeys(names))


def _catch_columns(names: list[str], settings: Settings) -> dict[str, str]:
    """Each column of catches, with the key of its index, which is empty if it names none."""
    named = {key(link.index) for _, link in settings.prey if link.index}
    return {
        name: stem
        for name in names
        for stem in ("", *map(key, names))
        for word in _CATCH_WORDS
        if key(name) in (stem + word, word + stem) and key(name) not in named
    }


def _with_catch(
    data: xr.Dataset, table: Table, columns: dict[str, str], notes: list[str]
) -> xr.Dataset:
    """The first catch that is of an index which drives a rate."""
    driving = {"": indices(data)[0]} | {key(name): name for name in indices(data)}
    given = table.frame.set_index("year")
    used = next((name for name, stem in columns.items() if stem in driving), None)
    if unused := [name for name in columns if name != used]:
        notes.append(
            f"{table.place}: not used, as only one catch is, of an index that drives a rate: "
            f"{listed(map(repr, unused))}."
        )
    if used is None:
        return data
    index, catch = driving[columns[used]], given[used].dropna()
    if not _LEAST_CAUGHT < (share := catch.mean() / given[index].mean()) < _MOST_CAUGHT:
        notes.append(
            f"{table.place}: '{used}' is {share:.2g} times '{index}', so they seem to be in "
            "different units, and it is not used. Give both in one."
        )
        return data
    notes.append(f"{table.place}: '{used}' is read as the catch from '{index}', in the same unit.")
    wanted = range(catch.index[0], int(data["year"][-1]) + 1)
    if gaps := set(wanted) - set(catch.index):
        notes.append(f"The catch is missing in {spans(gaps)}, and is taken from its neighbours.")
    values = catch.rename_axis("catch_year").to_xarray()
    return data.assign(catch=values.assign_attrs(index=index))
