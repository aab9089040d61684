"""New rows for a declared model's tables, from a true population's numbers and rates."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from offtake.common.arrays import Array
from offtake.models.integrated import bags, observed
from offtake.models.integrated.biology import TINY
from offtake.models.integrated.cells import Cells
from offtake.models.integrated.cycle import Stage
from offtake.models.integrated.declaration import Declaration
from offtake.models.integrated.fates import fate_weights
from offtake.models.integrated.futures import Record
from offtake.models.integrated.rates import Rate
from offtake.models.integrated.streams import Stream
from offtake.models.integrated.tables import COVARIATES, value_columns
from offtake.models.parts.operating import PLACE, Row, Survey, View, log_sd, rows_of
from offtake.tables import Table


@dataclass(frozen=True)
class Life:
    """A true population's course, from the first year of its fit to the last of a trial."""

    record: Record
    frames: Mapping[str, pd.DataFrame]
    region: str
    states: Array
    """Shaped (positions and bags, classes, years, 1). It is filled as the years go by."""
    predictors: Mapping[Rate, tuple[Array, Array]]
    like: Array
    """For each coming year, the place of the past one whose covariates it has."""

    def place(self, year: int) -> int:
        return year - int(self.record.data["year"][0])

    def rate(self, text: str) -> Array:
        """Shaped (classes, years, 1). The advised hunt's rate is what was really taken."""
        declared, density = self.record.declared, self.record.density(self.states[0])
        hunt = declared.cycle.hunt
        of = declared.rate_function(
            lambda rate: self.predictors[rate][0] + self.predictors[rate][1] * density, np
        )
        values = of(text) + np.zeros(self.states.shape[1:])
        if hunt and text == hunt.step.rate:
            taken = self.states[declared.bag_row(hunt)] / (self.states[hunt.position] + TINY)
            values[:, self.record.last :] = taken[:, self.record.last :]
        return np.asarray(values)

    @property
    def tables(self) -> dict[str, Table]:
        return {name: Table(frame, name) for name, frame in self.frames.items()}

    def stream(self, survey: Survey) -> Stream:
        return next(each for each in self.record.declared.streams if each.name == survey.name)


def _bag_survey(stage: Stage) -> Survey:
    columns = tuple(stage.step.columns) or ("harvest",)
    return Survey(f"the bag of {stage.name}", str(stage.step.table), columns, "record")


def surveys(declared: Declaration, frames: Mapping[str, pd.DataFrame]) -> list[Survey]:
    found = [_bag_survey(stage) for stage in declared.known]
    for stream in declared.streams:
        given = stream.given
        own = {"sample": [given.events], "fates": [given.survived], "marks": ["ch"]}
        columns = tuple(own.get(stream.kind) or value_columns(stream))
        found.append(
            Survey(
                stream.name, given.table, columns, "marks" if stream.kind == "marks" else "survey"
            )
        )
    names = declared.rates.covariates if COVARIATES in frames else []
    return [*found, *(Survey(name, COVARIATES, (name,), "covariate") for name in names)]


def observe(
    life: Life, survey: Survey, year: int, now: int, like: list[Row], view: View
) -> list[Row] | None:
    """`now` is the year whose census has been reached."""
    declared, at = life.record.declared, life.place(year)
    if survey.kind == "covariate":
        return [{survey.name: _covariate(life, survey.name, at)}]
    if survey.kind == "record":
        stage = next(each for each in declared.known if _bag_survey(each) == survey)
        cells, moment = bags.read(life.tables, stage, declared), stage.position + 1
    else:
        stream = life.stream(survey)
        cells, moment = (
            observed.read(life.tables, stream, declared),
            observed.moment(stream, declared),
        )
        year += stream.kind == "fates" and stream.position > declared.cycle.census
    if year + (moment > declared.cycle.census) > now:
        return None

    # A place in `like`, a column and a cell for each value that is to be drawn.
    places = {row[PLACE]: place for place, row in enumerate(like)}
    own = cells.rows[cells.rows["row"].isin(places) & cells.values().notna()]
    wanted = [(places[row], column, cell) for row, column, cell in own.itertuples(index=False)]
    rows: list[Row] = [{} for _ in like]
    if survey.kind == "record":
        reported = view.reported if stage is declared.cycle.hunt else 1
        shares = life.rate(stage.step.reporting or "1")[:, at, 0]
        bag = cells.masks @ (life.states[declared.bag_row(stage), :, at, 0] * shares)
        for place, column, cell in wanted:
            rows[place][column] = round(reported * bag[cell])
    elif stream.given.is_of_shares:
        sizes = [like[place][column] for place, column, _ in wanted]
        for (place, column, _), count in zip(
            wanted, _shares(life, stream, cells, at, own["cell"], sum(sizes), view), strict=True
        ):
            rows[place][column] = count
    else:
        draw = {"sample": _sample, "fates": _fates}.get(stream.kind, _number)
        for place, column, cell in wanted:
            rows[place] |= draw(life, stream, cells, at, cell, column, like[place], view)
    return rows


def _covariate(life: Life, name: str, at: int) -> float:
    frame, years = life.frames[COVARIATES], life.record.data["year"].values
    if at == life.record.last:
        return np.nan
    values = frame[rows_of(frame, life.region)].set_index("year")[name]
    return float(values.get(years[life.like[at - life.record.last].item()], np.nan))


def _expected(life: Life, stream: Stream, cells: Cells, at: int) -> Array:
    row = life.record.declared.bag_row(stream.hunt) if stream.hunt else stream.position
    seen = life.states[row] * life.rate(stream.given.seen_share or "1")
    return np.asarray(cells.masks @ seen[:, at, 0] + TINY)


def _parameter(life: Life, stream: Stream, ending: str) -> Array:
    return life.record.draws[f"{stream.name}_{ending}"].ravel()


def _shares(
    life: Life, stream: Stream, cells: Cells, at: int, seen: Any, usual: float, view: View
) -> Array:
    """Each kind but the last is drawn out of itself and those after it, as it is fitted."""
    expected, order = _expected(life, stream, cells, at)[seen], np.argsort(seen.to_numpy())
    counts, left = np.zeros(len(order), int), view.size(usual)
    if stream.hunt:
        # No more are examined than were shot.
        left = min(left, int(expected.sum()))
    for done, kind in enumerate(order[:-1]):
        odds = expected[kind] / expected[order[done + 1 :]].sum()
        share = odds / (1 + odds)
        if stream.has_error:
            variance = _parameter(life, stream, "error")[0] ** 2 / view.effort
            share = view.rng.beta((1 + odds) / variance, (1 + 1 / odds) / variance)
        counts[kind] = view.rng.binomial(left, share)
        left -= counts[kind]
    counts[order[-1]] = left
    return counts


def _number(
    life: Life,
    stream: Stream,
    cells: Cells,
    at: int,
    cell: int,
    column: str,
    usual: Row,
    view: View,
) -> Row:
    expected, rng = _expected(life, stream, cells, at)[cell], view.rng
    expected *= view.reported if stream.hunt else view.bias
    if stream.given.index:
        expected *= _parameter(life, stream, "scale")[cell]
    if stream.error == "poisson":
        return {column: rng.poisson(expected)}
    if stream.error == "binomial":
        present = cells.masks[cell] @ life.states[stream.position, :, at, 0] + TINY
        return {column: rng.binomial(round(present), min(expected / present, 1))}
    stated, is_normal = usual.get(f"{column}_se", np.nan), stream.error == "normal"
    stated = stated if is_normal else stated / np.fmax(usual[column], stated + TINY)
    error = np.hypot(_parameter(life, stream, "error")[0], np.nan_to_num(stated))
    error, stated = view.narrowed(error), view.narrowed(stated)
    if is_normal:
        return {column: max(rng.normal(expected, error), 0), f"{column}_se": stated}
    if stream.error == "lognormal":
        count = expected * rng.lognormal(-(log_sd(error) ** 2) / 2, log_sd(error))
    else:
        count = rng.poisson(expected * rng.gamma(error**-2, error**2))
    return {column: count, f"{column}_se": stated * count if count else np.nan}


def _sample(
    life: Life,
    stream: Stream,
    cells: Cells,
    at: int,
    cell: int,
    column: str,
    usual: Row,
    view: View,
) -> Row:
    given, rates = stream.given, life.record.declared.rates
    position = min((rate.position for rate in rates.within(given.rate)), default=0)
    weights = cells.masks[cell] * (life.states[position, :, at, 0] + TINY)
    value = np.average(life.rate(str(given.rate))[:, at, 0], weights=weights)
    trials = view.size(np.nan_to_num(usual.get(given.trials, 1), nan=1))
    if rates.is_chance(str(given.rate)):
        return {column: view.rng.binomial(trials, min(value, 1)), given.trials: trials}
    return {column: view.rng.poisson(value * trials), given.trials: trials}


def _fates(
    life: Life,
    stream: Stream,
    cells: Cells,
    at: int,
    cell: int,
    column: str,
    usual: Row,
    view: View,
) -> Row:
    weights = fate_weights(life.record.declared, stream, cells.masks, life.states, life.rate, np)
    chances, columns = weights[:, cell, at, 0] + TINY, [*stream.given.causes, column]
    collared = view.size(sum(usual[name] for name in columns))
    return dict(zip(columns, view.rng.multinomial(collared, chances / chances.sum()), strict=True))
