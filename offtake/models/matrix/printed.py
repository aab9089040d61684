"""A matrix from a file: square, as it is printed, or a row for each cell that is not 0."""

from typing import Any

from offtake.errors import InputError, refuse
from offtake.tables import Column, Reshaped, Table, TableSource, TableSpec, values
from offtake.tables.cells import Grid, Row

_NAMES = ("stage", "to", "value")


def _square(grid: Grid, source: TableSource) -> Reshaped | None:
    """With the stages' names along the top, down the side, both or neither."""
    wanted = {values.key(source.columns.get(name, name)) for name in _NAMES}
    if any(wanted <= {*map(values.key, row)} for _, row in grid.top()):
        return None
    rows = {at: row for at, row in grid.rows.items() if any(map(values.text, row))}
    rows = {at: row for at, row in rows.items() if not values.text(row[0]).startswith("# ")}
    if not rows:
        raise InputError(f"{grid.place}: the table is empty. Add the matrix.")
    first, width = min(rows), len(rows[max(rows)])
    top = [values.text(cell) for cell in rows[first]]
    has_side = len(rows) < width or (len(rows) == width and (len(top) < width or _is_corner(top)))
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
        if first not in rows and [*map(values.folded, side)] != [*map(values.folded, names)]:
            raise InputError(f"{grid.place}: its rows and columns name other stages. Align them.")
        names = side
    if len(set(names)) < size:
        raise InputError(f"{grid.place}: a stage is named twice. Give each its own name.")
    cells: list[Row] = [list(_NAMES)]
    lines = {}
    for column, stage in enumerate(names, start=has_side):
        for (line, row), to in zip(rows.items(), names, strict=True):
            lines[len(cells)] = line
            cells.append([stage, to, row[column] if values.text(row[column]) else 0])
    return Reshaped(Grid(dict(enumerate(cells)), grid.place, lines=lines))


def _is_corner(top: list[str]) -> bool:
    """Whether a first row with as many cells as there are rows is a header, above names."""
    return values.key(top[0]) in ("", "stage", "stages", "age", "class", "to", "tofrom", "fromto")


TABLE = TableSpec(
    (*(Column(name, "name", complete=True) for name in _NAMES[:2]), Column("value", "name")),
    key=(),
    required=False,
    reshape=_square,
)


def as_settings(table: Table, stages: tuple[str, ...]) -> dict[str, Any]:
    """`stages`, in the order of the file unless they are given, and `matrix`."""
    frame = table.frame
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
    for stage, to, cell in frame.itertuples(index=False):
        # No cell is in the thousands with a separator, so a comma is a decimal mark.
        number = values.number(cell.replace(",", "."), ".")
        matrix[found.index(to)][found.index(stage)] = cell if number is None else number
    return {"stages": names, "matrix": matrix}
