"""New rows for a declared model's tables, from the operating model's numbers and rates."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from offtake.common.arrays import Array
from offtake.models.integrated.data import known_bags
from offtake.models.integrated.data.cells import Cells
from offtake.models.integrated.data.tables import COVARIATES
from offtake.models.integrated.declare.cycle import Stage
from offtake.models.integrated.declare.declaration import Declaration
from offtake.models.integrated.operating.life import Life
from offtake.models.parts.operating import PLACE, Row, Survey, View, rows_of


@dataclass(frozen=True)
class Slot:
    """One value that is to be drawn."""

    column: str
    cell: int
    usual: Row
    """The earlier year's row that it repeats, with its sample size or its error."""


@dataclass(frozen=True)
class Visit:
    """One survey in one year."""

    life: Life
    at: int
    """The year's place in the life's arrays."""
    masks: Array
    """Shaped (cells, classes)."""
    slots: list[Slot]
    view: View


def simulated_rows(
    life: Life,
    cells: Cells,
    year: int,
    like: list[Row],
    view: View,
    simulate: Callable[[Visit], Iterable[Row]],
) -> list[Row]:
    """One for each of `like`, with a new value wherever that has one."""
    earlier = {row[PLACE]: row for row in like}
    own = cells.rows[cells.rows["row"].isin(earlier) & cells.values().notna()]
    slots = [Slot(column, cell, earlier[row]) for row, column, cell in own.itertuples(index=False)]
    rows: dict[int, Row] = {place: {} for place in earlier}
    visit = Visit(life, life.place(year), cells.masks, slots, view)
    for slot, values in zip(slots, simulate(visit), strict=True):
        rows[slot.usual[PLACE]] |= values
    return list(rows.values())


def _bag_survey(stage: Stage) -> Survey:
    columns = tuple(stage.step.columns) or ("harvest",)
    return Survey(f"the bag of {stage.name}", str(stage.step.table), columns, "record")


def surveys(declared: Declaration, frames: Mapping[str, pd.DataFrame]) -> list[Survey]:
    names = declared.rates.covariates if COVARIATES in frames else []
    return [
        *map(_bag_survey, declared.known),
        *(each.survey() for each in declared.observations),
        *(Survey(name, COVARIATES, (name,), "covariate") for name in names),
    ]


def observe(
    life: Life, survey: Survey, year: int, now: int, like: list[Row], view: View
) -> list[Row] | None:
    """`now` is the year whose census has been reached."""
    declared = life.record.declared
    if survey.kind == "covariate":
        return [{survey.name: _covariate(life, survey.name, life.place(year))}]
    if survey.kind != "record":
        return declared.observation(survey.name).new_rows(life, year, now, like, view)
    stage = next(each for each in declared.known if _bag_survey(each) == survey)
    if year + (stage.position >= declared.cycle.census) > now:
        return None
    cells = known_bags.read(life.tables, stage, declared)
    return simulated_rows(life, cells, year, like, view, partial(_known_bag, stage))


def _known_bag(stage: Stage, visit: Visit) -> Iterator[Row]:
    life, declared = visit.life, visit.life.record.declared
    reported = visit.view.reported if stage is declared.cycle.hunt else 1
    shares = life.rate(stage.step.reporting or "1")[:, visit.at, 0]
    bag = visit.masks @ (life.states[declared.bag_row(stage), :, visit.at, 0] * shares)
    return ({slot.column: round(reported * bag[slot.cell])} for slot in visit.slots)


def _covariate(life: Life, name: str, at: int) -> float:
    frame, years = life.frames[COVARIATES], life.record.data["year"].values
    if at == life.record.last:
        return np.nan
    values = frame[rows_of(frame, life.region)].set_index("year")[name]
    return float(values.get(years[life.like[at - life.record.last].item()], np.nan))
