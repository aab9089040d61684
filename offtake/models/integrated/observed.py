"""Counts, compositions, bags, samples and fates, as the likelihood takes them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from offtake.common.arrays import Array
from offtake.common.errors import InputError, refuse
from offtake.models.integrated.cells import MOST_ROWS, Cells, Frame, cells
from offtake.models.integrated.declaration import GRID, Declaration
from offtake.models.integrated.streams import Stream, check_followed
from offtake.models.integrated.tables import value_columns
from offtake.tables import Table

_TITLES = {
    "count": "Count",
    "composition": "Composition",
    "bag": "Bag",
    "sample": "Sample",
    "fates": "Fates",
}


def read(tables: Mapping[str, Table], stream: Stream, declared: Declaration) -> Cells:
    given, of, table = stream.given, stream.of, tables[stream.given.table]
    columns: Mapping[str, Any] = given.columns or dict.fromkeys(value_columns(stream))
    lacking = (
        f"'{stream.name}' has no such class at that time of year. Correct it, or leave it out "
        "with where."
    )
    if stream.hunt:
        lacking = (
            f"this bag has no class to come from, as '{stream.hunt.name}' takes none such. "
            "Correct it."
        )
    if stream.kind == "sample":
        of, columns = of & declared.rates.classes_with(given.rate), {given.events: None}
        lacking = (
            f"no step uses '{given.rate}' for that class. Correct it, or leave it out with where."
        )
    elif stream.kind == "fates":
        columns = {given.survived: None}
    found = cells(table, declared.classes, of, columns, stream.place, lacking)
    if found.values().isna().all():
        raise InputError(f"{table.place}: it has no numbers for '{stream.name}'. Add some.")
    if stream.kind == "sample":
        # A row with no events is evidence too, so none may be dropped.
        dropped = ~table.frame.index.isin(found.rows["row"]) & table.frame[given.events].notna()
        refuse(table.problems(dropped, given.events, lacking))
    elif stream.kind == "fates":
        dropped = pd.Series(~table.frame.index.isin(found.rows["row"]))
        refuse(table.problems(dropped, given.survived, lacking))
        check_followed(stream, declared.cycle, found.masks.any(axis=0))
    elif given.is_of_shares or not given.columns:
        refuse([*found.overlaps()][:MOST_ROWS])
    if given.is_of_shares and len(found.labels) < 2:
        raise InputError(f"{stream.place}: shares need two or more kinds of animal. Add columns.")
    return found


def moment(stream: Stream, declared: Declaration) -> int:
    """The position that the year has reached, once the stream has been observed."""
    if stream.kind == "sample":
        rates = declared.rates.within(stream.given.rate)
        return max((rate.position + bool(rate.positions) for rate in rates), default=0)
    if stream.kind == "fates":
        return len(declared.cycle.stages)
    return stream.position + (stream.kind == "bag")


def laid(
    own: Cells,
    stream: Stream,
    frame: Frame,
    data: xr.Dataset,
    declared: Declaration,
    notes: list[str],
) -> xr.Dataset:
    name, labels, more = stream.name, own.labels, {}
    found = xr.Dataset({f"{name}_classes": ((f"{name}_part", "class"), 1.0 * own.masks)})
    values = own.laid(frame, own.values())
    if stream.kind == "sample":
        values, more["trials"] = _sample(own, stream, frame, declared)
        notes += _mixed(own, stream, declared)
    elif stream.kind == "fates":
        rows, causes = own.table.frame.loc[own.rows["row"]], list(stream.given.causes)
        dead = [own.laid(frame, rows[cause].set_axis(own.rows.index)) for cause in causes]
        values, trials = (
            x.reshape(-1, *x.shape[2:]) for x in _one_by_one(np.array([*dead, values]))
        )
        labels = [
            cause if len(labels) == 1 else f"{cause}, {label}"
            for cause in causes
            for label in labels
        ]
        more["trials"] = trials
    elif stream.given.is_of_shares:
        found[f"{name}_among"] = (f"{name}_part", *GRID), 1.0 * np.isfinite(values)
        (values, more["trials"]), labels = _one_by_one(values), labels[:-1]
    else:
        errors = own.laid(frame, own.values("_se"))
        if np.isfinite(errors).any():
            # A CV, where errors scale with numbers, so that it holds for simulated counts too.
            unit = 1 if stream.error == "normal" else np.fmax(values, errors + 1e-9)
            more["stated_error"] = np.nan_to_num(errors / unit)
        if stream.error == "lognormal":
            message = 'a lognormal count cannot be 0. Give it error = "negative_binomial".'
            for column in value_columns(stream):
                refuse(own.table.problems(own.table.frame[column] == 0, column, message)[:1])
    if np.isnan(values).all():
        raise InputError(f"{own.table.place}: no year has enough for '{name}'. Add some.")
    dims = f"{name}_cell", *GRID
    attrs = {"long_name": f"{_TITLES[stream.kind]} '{name}'", "units": "as given"}
    if "trials" in more:
        attrs["out_of"] = f"{name}_trials"
    found[stream.variable] = dims, values, attrs
    found.update({f"{name}_{key}": (dims, each) for key, each in more.items()})
    return found.assign_coords(
        {dims[0]: np.array(labels, object), f"{name}_part": np.array(own.labels, object)}
    )


def _one_by_one(counts: Array) -> tuple[Array, Array]:
    """A multinomial as binomials: each kind but the last, out of itself and those after it."""
    left = np.nancumsum(counts[::-1], axis=0)[::-1]
    others = np.cumsum(np.isfinite(counts)[::-1], axis=0)[::-1] > 1
    usable = (np.isfinite(counts) & others & (left > 0))[:-1]
    return np.where(usable, counts[:-1], np.nan), np.where(usable, left[:-1], np.nan)


def _sample(own: Cells, stream: Stream, frame: Frame, declared: Declaration) -> tuple[Array, Array]:
    given, table = stream.given, own.table
    events, trials = table.frame[given.events], table.frame[given.trials]
    if not table.has(given.trials):
        trials = events * 0 + 1
    faults = {
        f"it has no {given.trials} beside it. Add that.": events.notna() & trials.isna(),
        f"there are {given.trials} beside it. Write 0 for none, or leave both empty.": events.isna()
        & (trials > 0)
        & table.has(given.trials)
        & (given.events == "events"),
        f"it is more than the {given.trials}, which is 1 if there is no such column. Correct it.": (
            (events > trials) & (declared.rates.is_chance(str(given.rate)) | (trials == 0))
        ),
    }
    refuse(
        p
        for fault, at in faults.items()
        for p in table.problems(at, given.events, fault)[:MOST_ROWS]
    )
    usable = events.notna() & (trials > 0)
    found = (
        each.where(usable)[own.rows["row"]].set_axis(own.rows.index) for each in (events, trials)
    )
    first, second = (own.laid(frame, each) for each in found)
    return first, second


def _mixed(own: Cells, stream: Stream, declared: Declaration) -> list[str]:
    kinds = np.array(declared.rates.kinds(stream.given.rate))
    if all(len(set(kinds[mask])) == 1 for mask in own.masks):
        return []
    return [
        f"{own.table.place}: its rows span classes that differ in '{stream.given.rate}', and are "
        "taken as a random sample of them. If they are not, add the class columns, or of."
    ]
