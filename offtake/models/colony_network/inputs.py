"""The colony network's tables, as arrays by colony and year."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from offtake.common.words import spans
from offtake.errors import InputError, refuse, suggest
from offtake.models.colony_network.settings import MAX_LAG, Settings
from offtake.tables import Column, Table, TableSpec
from offtake.tables.values import folded, key

_FEWEST_COUNTS = 3
_MOST_CHICKS = 10
TABLES = {
    "counts": TableSpec(
        (
            Column("colony", "name", complete=True),
            Column("year", "year"),
            Column("breeding_pairs", "count", errors="{}_cv"),
            Column("moulters", "count", required=False, errors="{}_cv"),
            Column("juvenile_proportion", "fraction", required=False, errors="{}_se"),
            Column("fledging_success", "amount", required=False, errors="{}_se"),
        ),
        ("colony", "year"),
        min_rows=5,
    ),
    "prey": TableSpec(
        (Column("year", "year"),), required=False, others=Column("", "amount", positive=True)
    ),
    "events": TableSpec(
        (
            Column("year", "year"),
            Column("colony", "name", complete=True),
            Column("adults_killed", "count", complete=True),
            Column("chick_loss", "fraction", complete=True),
        ),
        ("colony", "year"),
        required=False,
    ),
}
STREAMS = {
    "pairs_count": ("breeding_pairs", "Breeding pairs", "pairs"),
    "moult_count": ("moulters", "Adult moulters", "individuals"),
    "juvenile_share": ("juvenile_proportion", "Juveniles among moulters", "share"),
    "fledging_estimate": ("fledging_success", "Fledging success", "chicks a pair"),
}


def prepare(tables: Mapping[str, Table], settings: Settings) -> tuple[xr.Dataset, list[str]]:
    counts = tables["counts"]
    frame = counts.frame
    colonies = list(frame["colony"].unique())
    years = np.arange(frame["year"].min(), frame["year"].max() + 1)
    if happened := tables.get("events"):
        spelt = {folded(name): name for name in colonies}
        names = happened.frame["colony"].map(lambda name: spelt.get(folded(name), name))
        tables = {**tables, "events": replace(happened, frame=happened.frame.assign(colony=names))}
    refuse(_problems(tables, settings, colonies))

    def wide(table: pd.DataFrame, column: str) -> tuple[tuple[str, str], np.ndarray]:
        cells = table.pivot(index="colony", columns="year", values=column)
        return ("colony", "year"), cells.reindex(index=colonies, columns=years).to_numpy(float)

    data = xr.Dataset(coords={"colony": np.array(colonies, dtype=object), "year": years})
    for name, (column, label, unit) in STREAMS.items():
        if counts.has(column):
            data[name] = wide(frame, column)
            data[name] = data[name].round() if name.endswith("count") else data[name]
            data[name].attrs = {"long_name": label, "units": unit}
            for errors in filter(counts.has, [f"{column}_cv", f"{column}_se"]):
                dims, values = wide(frame, errors)
                data[f"{name}_error"] = dims, np.nan_to_num(values)
    none = pd.DataFrame(columns=["colony", "year", "adults_killed", "chick_loss"])
    events = tables["events"].frame if "events" in tables else none
    for column in ("adults_killed", "chick_loss"):
        dims, values = wide(events, column)
        data[column] = dims, np.nan_to_num(values)

    seen = frame.dropna(subset="breeding_pairs").groupby("colony")["breeding_pairs"]
    data["first_pairs"] = "colony", seen.first()[colonies].clip(lower=1).to_numpy()
    data["most_pairs"] = "colony", seen.max()[colonies].clip(lower=1).to_numpy()
    data["own_capacity_factor"] = (
        "colony",
        [settings.capacity_factors.get(c, 0.0) for c in colonies],
    )
    varying = colonies if settings.varying_colonies is None else settings.varying_colonies
    data["varies"] = "colony", 1.0 * np.isin(colonies, varying)
    notes = [
        f"{colony}: there is no count of pairs for {spans(years[absent])}."
        for colony, absent in zip(colonies, data["pairs_count"].isnull().values, strict=True)
        if absent.any()
    ]
    if outside := set(events["year"]) - set(years):
        notes.append(f"The events of {spans(outside)} lie outside the counts, and are not used.")
    if "prey" in tables:
        data = data.merge(_prey(tables["prey"], settings, years, notes))
    return data, notes


def _problems(
    tables: Mapping[str, Table], settings: Settings, colonies: list[str]
) -> Iterator[str]:
    counts = tables["counts"]
    named = {
        "links": [name for pair in settings.links.items() for name in (pair[0], *pair[1])],
        "varying_colonies": settings.varying_colonies or (),
        "capacity_factors": settings.capacity_factors,
    }
    for setting, names in named.items():
        for name in (name for name in names if name not in colonies):
            yield f"[settings] {setting}: there is no colony '{name}'. {suggest(name, colonies)}"
    if events := tables.get("events"):
        for name in sorted(set(events.frame["colony"]) - set(colonies)):
            message = f"the counts have no colony '{name}'. {suggest(name, colonies)}"
            yield from events.problems(events.frame["colony"] == name, "colony", message)
    for name, number in counts.frame.groupby("colony")["breeding_pairs"].count().items():
        if number < _FEWEST_COUNTS:
            yield (
                f"{counts.place}: '{name}' has {number} counts of pairs, and needs "
                f"{_FEWEST_COUNTS}. Add years, check its spelling, or leave it out."
            )
    yield from counts.problems(
        counts.frame["fledging_success"] > _MOST_CHICKS,
        "fledging_success",
        "that is too many. Give chicks fledged for each pair, and not a percentage.",
    )
    if "prey" not in tables and (settings.stage == 3 or settings.prey != Settings().prey):
        yield "[settings]: stage 3 and [settings.prey] need prey. Add [data.prey]."
    if settings.observed_fledging and not counts.has("fledging_success"):
        yield "[settings] observed_fledging: the counts have no fledging_success. Remove it."


def _prey(table: Table, settings: Settings, years: np.ndarray, notes: list[str]) -> xr.Dataset:
    """Each index relative to its highest value, and as each rate meets it."""
    given = table.frame.set_index("year").dropna(axis=1, how="all")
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
    return data


def prey_record(data: xr.Dataset, index: str) -> pd.Series:
    """By year, with any that is known for the years after the counts."""
    parts = [
        data[name].sel(prey_index=index).to_series()
        for name in ("prey", "later_prey")
        if name in data
    ]
    return pd.concat(parts).rename("prey")
