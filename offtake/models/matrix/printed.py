"""A matrix from a file: square, as it is printed, or a row for each cell that is not 0."""

from collections.abc import Collection
from typing import Any

from offtake.common.errors import InputError, refuse
from offtake.common.names import folded
from offtake.common.words import listed
from offtake.tables import Column, Reshaped, Table, TableSource, TableSpec, values
from offtake.tables.cells import Grid, Row

_NAMES = ("stage", "to", "value")
_NOUGHTS = ("", "-", "–", "—", ".")


def _square(grid: Grid, source: TableSource) -> Reshaped | None:
    """With the stages' names along the top, down the side, both or neither."""
    wanted = {values.key(source.columns.get(name, name)) for name in _NAMES}
    if any(wanted <= {*map(values.key, row)} for _, row in grid.top()):
        return None
    rows = {at: row for at, row in grid.rows.items() if any(map(values.text, row))}
    if keys := set(source.model_dump(exclude_defaults=True)) - {"file", "sheet", "encoding"}:
        raise InputError(f"{grid.place}: a square matrix takes no {min(keys)}. Remove it.")
    remarks = [at for at, row in rows.items() if _is_remark(row)]
    notes = [f"{grid.place}, row {at} is not read as data." for at in remarks]
    rows = {at: row for at, row in rows.items() if at not in remarks}
    if not rows:
        raise InputError(f"{grid.place}: the table is empty. Add the matrix.")
    while len({*map(len, rows.values())}) == 1 and _ends_in_a_spare_column(rows):
        rows = {at: row[:-1] for at, row in rows.items()}
    first, width = min(rows), len(rows[max(rows)])
    top = [values.text(cell) for cell in rows[first]]
    has_side = len(rows) < width or (len(rows) == width and (len(top) < width or _has_corner(rows)))
    if values.key(top[0]) == "fromto":
        raise InputError(f"{grid.place}: its rows seem to be the stages left. Transpose it.")
    size = width - has_side
    names = [str(number + 1) for number in range(size)]
    if len(rows) == size + 1:
        names = top[-size:]
        del rows[first]
    if len(rows) != size or any(len(row) != width for row in rows.values()):
        raise InputError(
            f"{grid.place}: this is not a square matrix. Give a row and a column for each stage; "
            "or the columns stage, to and value, with a row for each cell."
        )
    if has_side:
        side = [values.text(row[0]) for row in rows.values()]
        if first not in rows and [*map(folded, side)] != [*map(folded, names)]:
            raise InputError(f"{grid.place}: its rows and columns name other stages. Align them.")
        names = side
    if len(set(names)) < size:
        raise InputError(f"{grid.place}: a stage is named twice. Give each its own name.")
    cells: list[Row] = [list(_NAMES)]
    lines, blanks = {}, list[str]()
    for column, stage in enumerate(names, start=has_side):
        for (line, row), to in zip(rows.items(), names, strict=True):
            lines[len(cells)] = line
            is_blank = values.text(row[column]) in _NOUGHTS
            cells.append([stage, to, 0 if is_blank else row[column]])
            blanks += [f"{stage} to {to}"] * is_blank
    notes += [f"{grid.place}: these empty cells are read as 0: {listed(blanks)}."] * bool(blanks)
    return Reshaped(Grid(dict(enumerate(cells)), grid.place, lines=lines), tuple(notes))


def _is_remark(row: Row) -> bool:
    """A title or a footnote."""
    first, *rest = map(values.text, row)
    return first.startswith("# ") or (" " in first and not any(rest))


def _ends_in_a_spare_column(rows: dict[int, Row]) -> bool:
    return not any(values.text(row[-1]) for row in rows.values())


def _has_corner(rows: dict[int, Row]) -> bool:
    """Whether a square of cells is a header and a column of names around a smaller matrix."""
    corner, *top = (values.text(cell) for cell in rows[min(rows)])
    side = [values.text(row[0]) for row in rows.values()][1:]

    def is_name(cell: str) -> bool:
        return cell.isdecimal() or not any(values.number(cell, mark) is not None for mark in ".,")

    is_labelled = not corner[:1].isdecimal() and all(top + side) and all(map(is_name, top + side))
    return is_labelled and bool({*map(folded, top)} & {*map(folded, side)})


TABLE = TableSpec(
    (*(Column(name, "name", complete=True) for name in _NAMES[:2]), Column("value", "name")),
    key=(),
    required=False,
    reshape=_square,
)


def as_settings(table: Table, stages: tuple[str, ...], rates: Collection[str]) -> dict[str, Any]:
    """`stages`, in the order of the file unless they are given, and `matrix`."""
    frame, spelt = table.frame.copy(), dict[str, str]()
    for column in ("stage", "to"):
        frame[column] = [spelt.setdefault(folded(name), name) for name in frame[column]]
    message = "no cell leads to this stage. Check its spelling, or give that cell as 0."
    refuse(table.problems(~frame["stage"].isin(frame["to"]), "stage", message))
    message = "this cell is given twice. If the file holds several matrices, choose one with where."
    refuse(table.problems(frame.duplicated(["stage", "to"]), "to", message)[:1])
    refuse(table.problems(frame["value"].isna(), "value", "it is empty. Write 0 for none."))
    found = list(dict.fromkeys([*frame["stage"], *frame["to"]]))
    names = list(stages or found)
    if set(names) != set(found):
        if found != [str(number + 1) for number in range(len(names))]:
            raise InputError(
                f"[settings] stages: {table.place} has {', '.join(found)}. Give those."
            )
    else:
        found = names
    matrix: list[list[float | str]] = [[0.0] * len(names) for _ in names]
    for at, stage, to, cell in frame.itertuples():
        # No cell is in the thousands with a separator, so a comma is a decimal mark.
        number = values.number(cell.replace(",", "."), ".")
        if number is None and not any(name in cell for name in rates):
            message = f"'{cell}' is not a number, nor a name in [settings.rates]. Correct it."
            refuse(table.problems(frame.index.to_series() == at, "value", message))
        matrix[found.index(to)][found.index(stage)] = cell if number is None else number
    return {"stages": names, "matrix": matrix}
