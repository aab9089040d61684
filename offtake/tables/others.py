"""The columns that a model does not name: the user's own series, and their errors."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations

import numpy as np

from offtake.common.arrays import Array
from offtake.common.errors import refuse
from offtake.tables import spreads, values
from offtake.tables.cells import Grid, Row
from offtake.tables.layout import find_header, has_number
from offtake.tables.meanings import counts_rows, other_meaning, spread_of
from offtake.tables.spec import TableSource, TableSpec
from offtake.tables.spreads import ErrorColumn

_MOST_PARTS, _FEWEST_SUMS = 6, 3


def with_others(
    grid: Grid, spec: TableSpec, source: TableSource
) -> tuple[TableSpec, list[ErrorColumn], list[str]]:
    """The spec with a column for each of the user's series and of their errors; and notes."""
    header, body = find_header(grid, spec, source)
    known = {column.name for column in spec.columns}
    taken = {values.key(name) for name in (*known, *source.columns.values(), *source.where)}
    mapped = [name for name in source.columns if name not in known]
    spare = [
        name
        for at, name in enumerate(header)
        if values.key(name) not in {"", *taken}
        and any(has_number(cell) for row in body.values() for cell in row[at : at + 1])
    ]
    if source.wide:
        refuse(
            f"{grid.place}: '{name}' looks like another column's errors, and would be read as a "
            f"{spec.group}. Remove it, or give the table a row for each {spec.group} and year."
            for name in spare
            if spread_of(name, {values.key(other) for other in spare})
        )
        return spec, [], []

    notes: list[str] = []
    if spec.weight and values.key(source.columns.get(spec.weight, spec.weight)) not in map(
        values.key, header
    ):
        refuse(
            f"{grid.place}: each row would be taken for one animal. If '{name}' says how many, add "
            f'columns = {{ {spec.weight} = "{name}" }}. If not, rename it.'
            for name in filter(counts_rows, spare)
        )
        notes += [f"{grid.place}: it has no {spec.weight}, so each row is one animal."] * bool(
            spare
        )
    if spec.others:
        refuse(
            f"{grid.place}: in the header, {fault}" for fault in map(values.fault, spare) if fault
        )
        for name in _parts(header, body, spare, source.columns.get(spec.total or "", spec.total)):
            notes.append(
                f"{grid.place}: '{name}' and others add up to the {spec.total}, so it is not taken "
                "for an index."
            )
            spare.remove(name)
        stems = {values.key(name) for name in (*known, *mapped, *spare)}
        # Where some series are mapped, the rest of the file is not wanted.
        names = [name for name in mapped if not spread_of(name, stems)]
        names = names or list(_series(grid.place, spare, stems, spec, notes))
        spec = replace(
            spec, columns=(*spec.columns, *(replace(spec.others, name=n) for n in names))
        )
    used = {column.name for column in spec.columns}
    present = {values.key(name) for name in (*header, *source.columns)}
    # A column of errors that the model names itself goes before any other spelling.
    lacking = tuple(
        column
        for column in spec.columns
        if values.key(column.name) in present
        and not (column.error_column in used and values.key(column.error_column) in present)
    )
    left = [name for name in (*mapped, *spare) if name not in used]
    errors = spreads.find(left, header, replace(spec, columns=lacking), source)
    return replace(spec, columns=(*spec.columns, *(e.column for e in errors))), errors, notes


def _parts(
    header: list[str], body: dict[int, Row], names: list[str], total: str | None
) -> tuple[str, ...]:
    """Those of `names` that add up to the column `total`, in every row that has them all."""

    def numbers(name: str) -> Array:
        at = [*map(values.key, header)].index(values.key(name))
        cells = (row[at] if at < len(row) else "" for row in body.values())
        return np.array([values.number(cell, ".") for cell in cells], float)

    if not total or values.key(total) not in map(values.key, header):
        return ()
    whole = numbers(total)
    smaller = {name: own for name in names if not ((own := numbers(name)) > whole).any()}
    for size in range(2, min(len(smaller), _MOST_PARTS) + 1):
        for chosen in combinations(list(smaller)[: 2 * _MOST_PARTS], size):
            gaps = np.abs(sum(smaller[name] for name in chosen) - whole)
            if (gaps >= 0).sum() >= _FEWEST_SUMS and not (gaps > 0.01 * whole).any():
                return chosen
    return ()


def _series(
    place: str, names: list[str], stems: set[str], spec: TableSpec, notes: list[str]
) -> Iterator[str]:
    """The columns that may be taken for series of their own, unasked."""
    asked = {values.key(name) for name in spec.indices or ()}
    for name in names:
        if values.key(name) in asked:
            yield name
        elif spread_of(name, stems | {""}):
            continue
        elif meaning := other_meaning(name, as_index=spec.indices is not None):
            notes.append(
                f"{place}: '{name}' looks like {meaning}, so it is not taken for an index. If it "
                'is one, list every index in columns = { NAME = "NAME", ... }.'
            )
        else:
            yield name
