"""The tables, laid on one grid of years and regions. Variables end in (year, region)."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
import xarray as xr

from offtake.common.arrays import Array
from offtake.common.errors import InputError, refuse, suggest
from offtake.common.names import folded
from offtake.common.words import listed, spans
from offtake.models.integrated import bags, marks, observed
from offtake.models.integrated.cells import Cells, Frame
from offtake.models.integrated.classes import MAX_CLASS_YEARS
from offtake.models.integrated.crude_estimates import guesses
from offtake.models.integrated.declaration import GRID, Declaration
from offtake.models.integrated.tables import COVARIATES
from offtake.tables import Table

_FEWEST_YEARS = 3


def prepare(tables: Mapping[str, Table], declared: Declaration) -> tuple[xr.Dataset, list[str]]:
    regions = _regions(tables)
    known = {stage: bags.read(tables, stage, declared) for stage in declared.known}
    seen = {s: observed.read(tables, s, declared) for s in declared.streams if s.kind != "marks"}
    marked = {
        s: marks.read(tables[s.given.table], s, declared, regions)
        for s in declared.streams
        if s.kind == "marks"
    }
    dated = [_dates(own, stage.position + 1, True, declared) for stage, own in known.items()]
    dated += [
        _dates(own, observed.moment(s, declared), s.kind not in ("sample", "fates"), declared)
        for s, own in seen.items()
    ]
    dated += [own.dates for own in marked.values()]
    span = _spans(pd.concat(dated), regions, declared)
    frame = Frame(np.arange(span["earliest"].min(), span["last"].max() + 1), regions)
    if (size := declared.classes.count * len(frame.years)) > MAX_CLASS_YEARS:
        raise InputError(
            f"[settings] classes: {declared.classes.count} classes over {len(frame.years)} years "
            f"make {size:,}, over the limit of {MAX_CLASS_YEARS:,}. Join some levels, or choose "
            "fewer years."
        )

    years, first, last = frame.years[:, None], span["first"].to_numpy(), span["last"].to_numpy()
    data = xr.Dataset(
        {
            "started": (GRID, 1.0 * (years >= first)),
            "has_census": (GRID, 1.0 * ((years >= first) & (years <= last))),
            "has_season": (GRID, 1.0 * ((years >= first) & (years < last))),
            "is_past": (GRID, 1.0 * (years < last)),
            "is_reached": (GRID, 1.0 * (years <= last)),
            "has_data": (GRID, 1.0 * (years <= span["latest"].to_numpy())),
        },
        {
            "year": frame.years,
            "region": np.array(regions, object),
            "class": np.array(declared.classes.labels, object),
        },
    )
    notes: list[str] = []
    for stage, own in known.items():
        is_early = stage.position < declared.cycle.census
        data.update(bags.laid(own, stage, is_early, frame, data, notes))
    for stream, own in seen.items():
        data.update(observed.laid(own, stream, frame, data, declared, notes))
    for study in marked.values():
        data.update(study.laid(frame, notes))
    data.update(_numbers(tables.get(COVARIATES), declared, frame, data, notes))
    declared.designs(data)
    data.update(guesses(data, declared))
    return data, notes


def _regions(tables: Mapping[str, Table]) -> list[str]:
    names = {
        folded(name): name
        for key, table in reversed([*tables.items()])
        for name in table.frame["region"].dropna()
        if key != COVARIATES
    }
    refuse(
        f"{table.place}: other tables have regions, and this has none. Add a column for them."
        for key, table in tables.items()
        if names and key != COVARIATES and not table.has("region")
    )
    return sorted(names.values()) or [""]


def _dates(own: Cells, position: int, sizes: bool, declared: Declaration) -> pd.DataFrame:
    """Each row's year, the first season that is still to come then, and if it shows numbers."""
    found = own.last_years()
    return found.assign(season=found["year"] + (position > declared.cycle.census), sizes=sizes)


def _spans(dates: pd.DataFrame, regions: list[str], declared: Declaration) -> pd.DataFrame:
    """By region: the earliest and latest data, and the population's first and last years."""
    rows, given = [], declared.settings.first_year
    for region in regions:
        own, name = (
            dates[dates["region"].fillna("").map(folded) == folded(region)],
            region and f"{region}: ",
        )
        counted = own["year"][own["sizes"].astype(bool)]
        if counted.empty:
            raise InputError(
                f"{name}[settings] observe: nothing counts the animals. Add a count, or a bag."
            )
        first, last = given or counted.min(), own["season"].max()
        if first > counted.min():
            raise InputError(
                f"{name}[settings] first_year: there are counts or bags from {counted.min()}. To "
                "leave them out, set years = [first, last] in their [data] sections."
            )
        if last - first < _FEWEST_YEARS - 1:
            raise InputError(f"{name}the data span under {_FEWEST_YEARS} years. Add more.")
        rows.append([min(first, own["year"].min()), first, own["year"].max(), last])
    return pd.DataFrame(rows, columns=["earliest", "first", "latest", "last"], dtype=int)


def _numbers(
    table: Table | None, declared: Declaration, frame: Frame, data: xr.Dataset, notes: list[str]
) -> xr.Dataset:
    """The trend and each covariate, with a mean of 0 and an sd of 1 over the years with data."""
    names = declared.rates.covariates
    refuse(_unknown_names(table, declared))
    values = np.full((1 + len(names), len(frame.years), len(frame.regions)), np.nan)
    for at, region in enumerate(frame.regions):
        reached, used = (data[key].values[:, at] > 0 for key in ("is_reached", "has_data"))
        own = pd.DataFrame({"trend": frame.years}, frame.years)
        if table and names:
            rows = table.frame
            if table.has("region"):
                rows = rows[rows["region"].map(folded) == folded(region)]
            own = own.join(rows.set_index("year")[names])
            notes += _gaps(table, own[names][used], region)
        scores = (own - own[used].mean()) / own[used].std()
        values[:, :, at] = scores.fillna(0).to_numpy(float).T * reached
    labels = np.array(["trend", *names], object)
    return xr.Dataset({"standardised": (("number", *GRID), values)}, {"number": labels})


def _unknown_names(table: Table | None, declared: Declaration) -> Iterator[str]:
    known = [*declared.rates.factors, "trend", "density"]
    for name in declared.rates.covariates:
        if not (table and table.has(name)):
            users = [rate.name for rate in declared.rates.simple.values() if name in rate.names]
            yield (
                f"[settings.rates] {listed(users)}: '{name}' is no class factor, set or rate, nor "
                f"a column of [data.{COVARIATES}]. {suggest(name, known)}"
            )


def _gaps(table: Table, values: pd.DataFrame, region: str) -> list[str]:
    place = f"{table.place}, {region}" if region else table.place
    refuse(
        f"{place}: '{name}' is constant or absent in {spans(values.index)}. Check its years."
        for name in values
        if not values[name].std() > 0
    )
    years: Array = values.index.to_numpy()
    return [
        f"{place}: '{name}' is missing in {spans(years[values[name].isna()])}, and is taken "
        "at its mean."
        for name in values
        if values[name].isna().any()
    ]
