"""A rate's formula, laid out over classes and years, and the linear predictor that it gives.

Parameters end in an axis of regions or of trajectories, and predictors are shaped
(classes, years, that axis). The same code runs on NumPy's arrays and on PyTensor's.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from offtake.common.arrays import Array
from offtake.common.errors import InputError
from offtake.models.integrated.declare.rates import Rate, Rates
from offtake.models.parts.formulas import combinations


@dataclass(frozen=True)
class Column:
    label: str
    cells: Array
    """Where it applies: (classes, years)."""
    numbers: tuple[str, ...]
    """The covariates, and any trend, that it multiplies."""


@dataclass(frozen=True)
class Random:
    name: str
    """Such as 'survival_time', to which `_sd` and `_score` are added."""
    units: list[str]
    unit_of: Array
    """For each class."""
    is_yearly: bool


@dataclass(frozen=True)
class Design:
    rate: Rate
    levels: list[str]
    level_of: Array
    """Shaped (classes, years)."""
    effects: list[Column]
    slopes: list[Column]
    """The effects of density."""
    random: list[Random]

    @property
    def has_free_years(self) -> bool:
        return any("time" in term for term in self.rate.formula.terms)

    def fixed(self, values: Mapping[str, Any], numbers: Mapping[str, Any], xp: Any) -> Any:
        """All but the random effects and density. `numbers` are shaped (years, last axis)."""
        name = self.rate.name
        if self.rate.given is not None:
            return values[name] + np.zeros((*self.level_of.shape, 1))
        base = values[f"{name}_base"]
        levels = xp.log(base) - xp.log1p(-base) if self.rate.is_chance else xp.log(base)
        return levels[self.level_of] + _summed(self.effects, values.get(f"{name}_effect"), numbers)

    def slope(self, values: Mapping[str, Any], numbers: Mapping[str, Any]) -> Any:
        return _summed(self.slopes, values.get(f"{self.rate.name}_density"), numbers)


def _summed(columns: list[Column], sizes: Any, numbers: Mapping[str, Any]) -> Any:
    total = 0.0
    for at, column in enumerate(columns):
        term = sizes[at]
        for name in column.numbers:
            term = term * numbers[name]
        total = total + term * column.cells[..., None]
    return total


def design_of(rate: Rate, rates: Rates, years: Array) -> Design:
    classes, place = rates.cycle.classes, f"[settings.rates] {rate.name}"
    frame = classes.frame.assign(
        **{name: np.where(own, name, f"not {name}") for name, own in classes.sets.items()}
    )
    orders = {name: [f"not {name}", name] for name in classes.sets} | classes.factors
    own = np.flatnonzero(rate.of)
    grid = frame.iloc[np.repeat(own, len(years))].reset_index(drop=True)
    for name, order in orders.items():
        grid[name] = pd.Categorical(grid[name], order).remove_unused_categories()
        if name in rate.names and grid[name].nunique() == 1:
            raise InputError(
                f"{place}: it is used only for '{grid[name][0]}', so it cannot differ by {name}. "
                "Remove that."
            )
    grid["time"] = pd.Categorical(np.tile(years, len(own)).astype(str))
    # With every number at 1, a column shows just where its effect applies.
    numeric = sorted(rate.names - set(rates.factors))
    grid = grid.assign(**dict.fromkeys(numeric, 1.0))
    levels, effects = rate.formula.columns(grid, np.ones(len(grid), bool))

    def spread(values: Array) -> Array:
        cells = np.zeros((classes.count, len(years)), values.dtype)
        cells[own] = values.reshape(len(own), -1)
        return cells

    columns: dict[bool, list[Column]] = {False: [], True: []}
    for label, cells in effects.items():
        names = re.sub(r"\[.*?\]", "", str(label)).split(":")
        numbers = tuple(name for name in names if name in numeric and name != "density")
        columns["density" in names].append(Column(str(label), spread(cells.to_numpy()), numbers))
    random = []
    for term in dict.fromkeys(rate.formula.random):
        labels = combinations([name for name in term if name != "time"], frame)
        units = list(dict.fromkeys(labels[at] for at in own))
        unit_of = np.array([units.index(label) if label in units else 0 for label in labels])
        random.append(Random("_".join([rate.name, *term]), units, unit_of, "time" in term))
    return Design(
        rate,
        list(levels),
        spread(levels.to_numpy().argmax(axis=1)),
        columns[False],
        columns[True],
        random,
    )
