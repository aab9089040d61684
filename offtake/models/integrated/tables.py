"""The tables that a declaration asks for."""

from collections import defaultdict
from collections.abc import Iterator
from functools import partial

from offtake.common.errors import InputError, refuse
from offtake.models.integrated.classes import NAME
from offtake.models.integrated.declaration import Declaration
from offtake.models.integrated.streams import Stream
from offtake.models.parts import histories
from offtake.models.parts.published import listed_fates, m_array
from offtake.tables import Column, Reshaped, TableSource, TableSpec
from offtake.tables.cells import Grid

COVARIATES = "covariates"
_REGION = Column("region", "name", required=False, complete=True)
_YEAR = Column("year", "year")


def value_columns(stream: Stream) -> list[str]:
    given = stream.given
    return list(given.columns) or [given.column or ("harvest" if given.kind == "bag" else "count")]


def specs(declared: Declaration) -> dict[str, TableSpec]:
    factors = tuple(Column(name, "name", required=False) for name in declared.classes.factors)
    wanted: dict[str, dict[str, Column]] = defaultdict(dict)
    for table, column in _columns(declared):
        wanted[table].setdefault(column.name, column)
    labels = {"year", "region", *declared.classes.factors}
    refuse(
        f"[settings]: in the table '{table}', '{name}' cannot be both a label and a number. "
        "Rename one."
        for table, columns in wanted.items()
        for name in labels & set(columns)
    )
    summed = {s.given.table for s in declared.streams if s.kind in ("sample", "fates")}
    found = {}
    for table, columns in wanted.items():
        own = () if table == COVARIATES else factors
        key = () if table in summed else ("region", *(factor.name for factor in own), "year")
        found[table] = TableSpec(
            (_YEAR, _REGION, *own, *columns.values()), key, required=table != COVARIATES
        )
    for stream in declared.streams:
        if stream.kind == "marks":
            if stream.given.table in found:
                raise InputError(f"{stream.place}: marks need a table of their own. Name another.")
            who = _REGION, Column("group", "name", required=False), *factors
            found[stream.given.table] = TableSpec(
                (*histories.TABLE.columns[:2], *who),
                key=(),
                weight="freq",
                reshape=partial(_as_histories, stream, who, lag(declared, stream)),
                other_headers=(*histories.TABLE.other_headers, "birds"),
            )
    refuse(
        f"[settings]: '{name}' cannot name a table. Use letters, digits and _."
        for name in found
        if not NAME.fullmatch(name)
    )
    return found


def _columns(declared: Declaration) -> Iterator[tuple[str, Column]]:
    for stage in declared.known:
        for name in stage.step.columns or ["harvest"]:
            yield str(stage.step.table), Column(name, "count")
    for stream in declared.streams:
        given = stream.given
        if stream.kind == "sample":
            yield given.table, Column(given.events, "sample")
            yield given.table, Column(given.trials, "sample", required=given.trials != "trials")
        elif stream.kind == "fates":
            for name in (*given.causes, given.survived):
                yield given.table, Column(name, "sample", complete=True)
        elif stream.kind != "marks":
            for name in value_columns(stream):
                if given.is_of_shares or stream.error == "binomial":
                    yield given.table, Column(name, "sample")
                else:
                    errors = "{}_se" if stream.has_error else None
                    yield given.table, Column(name, "count", errors=errors)
    for name in declared.rates.covariates:
        yield COVARIATES, Column(name, "number", required=False)


def lag(declared: Declaration, stream: Stream) -> int:
    """1 if marked animals meet their first hunt in the year after that of their release."""
    hunt = declared.cycle.hunt
    is_shot = stream.given.reporting or stream.given.band_recovery
    return int(bool(is_shot and hunt and hunt.position < stream.position))


def _as_histories(
    stream: Stream, who: tuple[Column, ...], lag: int, grid: Grid, source: TableSource
) -> Reshaped | None:
    form = "live" if stream.given.recapture else "yearly" if lag else "live_dead"
    return listed_fates(grid, source, who, lag) or m_array(
        stream.given.format or form, grid, source, who
    )
