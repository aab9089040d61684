"""Values that are allowed, but look like slips."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from offtake.common.words import number
from offtake.tables import values
from offtake.tables.layout import TOTALS
from offtake.tables.spec import Column, Table, TableSpec

SLIP = 300
"""A ratio to the neighbours that is nearer a slip of units (1,000) than any real change."""
_LEAST_JUMP, _USUAL_STEPS, _FEWEST_ANIMALS = 7, 6, 10
_STRAY, _FEWEST_YEARS = 9, 5
_LEAST_SHARE = 0.001


def suspect_values(table: Table, spec: TableSpec) -> Iterator[str]:
    frame = table.frame
    groups = frame[spec.group].fillna("") if spec.group else pd.Series("", frame.index)
    if "year" in frame:
        yield from _stray_years(table)
        for column in spec.columns:
            if column.kind in ("count", "amount"):
                for _, series in frame[column.name].groupby(groups):
                    yield from _jumps(table, column, series[series > 0])

    for name in groups.unique():
        if values.key(name) in TOTALS and groups.nunique() > 1:
            yield (
                f"{table.place}: '{name}' is read as one more {spec.group}. If it sums the others, "
                "remove it, or they are counted twice."
            )


def _jumps(table: Table, column: Column, known: pd.Series) -> Iterator[str]:
    ratio = known / known.rolling(5, center=True, min_periods=3).median()
    # Recruits may swing tenfold in a year, so a jump is judged by the series' own usual step.
    steps = np.abs(np.diff(np.log(known)))
    usual = np.exp(_USUAL_STEPS * np.median(steps)) if len(steps) else 1
    size = ratio.where(ratio > 1, 1 / ratio)
    steady = (column.kind == "count") & (known >= _FEWEST_ANIMALS)
    limit = np.where(steady, np.clip(usual, _LEAST_JUMP, SLIP), SLIP)
    for row in size.index[size > limit]:
        way = "larger" if ratio[row] > 1 else "smaller"
        yield from table.problems(
            size.index.to_series() == row,
            column.name,
            f"this is about {number(size[row], 1)} times {way} than its neighbours. "
            "Check it, and its unit.",
        )


def _stray_years(table: Table) -> Iterator[str]:
    years = np.unique(table.frame["year"])
    gaps = np.diff(years)
    for end in (0, -1) if len(years) >= _FEWEST_YEARS else ():
        if gaps[end] >= _STRAY * np.median(gaps):
            yield from table.problems(
                table.frame["year"] == years[end],
                "year",
                f"{years[end]:g} is {gaps[end]:g} years from any other. Check that it is right.",
            )


def harvest_warnings(
    place: str, harvest: pd.Series, abundance: pd.Series, most: float
) -> list[str]:
    """A warning, if the two seem to be in different units. `most` is the highest likely ratio."""
    share = harvest[harvest > 0].median() / abundance[abundance > 0].median()
    if not (share < _LEAST_SHARE or share > most):
        return []
    return [
        f"{place}: the usual harvest is {number(share, 1)} times the numbers counted. Check that "
        "both are in the same unit, and that neither is in thousands."
    ]
