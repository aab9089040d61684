"""Pieces of a report that more than one model uses."""

from collections.abc import Callable, Mapping
from statistics import NormalDist
from typing import Any

import numpy as np
import xarray as xr

from offtake.common.arrays import LOWER, UPPER
from offtake.common.words import number
from offtake.draws.fit import Fit
from offtake.reports import content
from offtake.reports.content import Grid, Layer

_SETTLED_RHAT = 1.05


def interval(draws: Any, written: Callable[[float], str] = number) -> str:
    """The median and its interval: '2.5 (1.9–3.2)'."""
    middle, low, high = np.quantile(np.asarray(draws), [0.5, LOWER, UPPER])
    return bracketed(middle, low, high, written)


def bracketed(
    middle: float, low: float, high: float, written: Callable[[float], str] = number
) -> str:
    ends = written(low), written(high)
    if ends[0] == ends[1]:
        return written(middle)
    signed = any(sign in end for sign in "+-" for end in ends)
    return f"{written(middle)} ({(' to ' if signed else '–').join(ends)})"


def lognormal_points(values: xr.DataArray, cv: xr.DataArray, label: str) -> Layer:
    """Estimates with the intervals that their coefficients of variation imply."""
    spread = np.exp(NormalDist().inv_cdf(UPPER) * np.sqrt(np.log1p(cv**2)))
    return content.points(values["year"], values, values / spread, values * spread, label=label)


def sensitivity_grid(fit: Fit) -> list[Grid]:
    if "sensitivity" not in fit.tree.children:
        return []
    values = fit.tree["sensitivity"].to_dataset()["value"]
    rows = [
        [str(variant)]
        + [
            f"{number(middle)} ({number(low)}–{number(high)})"
            if rhat <= _SETTLED_RHAT
            else f"did not settle (R-hat {rhat:.2f})"
            for middle, low, high, rhat in row
        ]
        for variant, row in zip(values["variant"].values, values.values, strict=True)
    ]
    caption = (
        "Medians and 95% intervals when one assumption is changed. These are short refits, "
        "which show the direction and size of a change. The advice does not use them."
    )
    return [Grid(caption, ["Assumption", *map(str, values["measure"].values)], rows)]


def yearly_grid(caption: str, bands: Mapping[str, tuple[Layer, Callable[[float], str]]]) -> Grid:
    """The numbers of some bands, folded away. Each comes under its heading, with its format."""
    columns = [
        {
            year: bracketed(middle, low, high, written)
            for *_, year, low, middle, high in content.yearly(band, "")
        }
        for band, written in bands.values()
    ]
    years = sorted({year for column in columns for year in column})
    rows = [[str(year), *(column.get(year, "–") for column in columns)] for year in years]
    return Grid(f"{caption}: medians and 95% intervals", ["Year", *bands], rows, folded=True)
