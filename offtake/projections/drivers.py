"""Scenarios for the future of an environmental driver, such as sea temperature or prey."""

from typing import Annotated, Literal, Self

import numpy as np
import pandas as pd
from pydantic import Field, model_validator

from offtake.common.arrays import Array
from offtake.common.errors import InputError
from offtake.common.words import number, spans
from offtake.spec.sections import Section

_MIN_AR_PAIRS = 8
_RECENT_YEARS = 10


class Driver(Section):
    scenario: Literal["recent_mean", "resample", "ar", "series"] = "recent_mean"
    recent_years: Annotated[int, Field(ge=1)] | None = None
    """By default 10, or for an AR(1) the whole record."""
    values: dict[int, float] = {}
    """By year."""

    @model_validator(mode="after")
    def _values_are_used(self) -> Self:
        if bool(self.values) != (self.scenario == "series"):
            raise ValueError(
                'scenario = "series" and values = { 2025 = 7.9, ... } go together. Give both.'
            )
        return self

    def unused_keys(self) -> dict[str, str]:
        return {"recent_years": "a series is given"} if self.scenario == "series" else {}

    def future(self, past: pd.Series, years: range, count: int, rng: np.random.Generator) -> Array:
        """Values shaped (years, trajectories), from `past`, which is indexed by year.

        A year that `past` holds is known, and keeps its value unless a series gives another.
        """
        past = past.dropna()
        if self.scenario == "series":
            values = past.to_dict() | self.values
            if absent := set(years) - set(values):
                raise InputError(
                    f"[projection]: the series of future {past.name} has no value for "
                    f"{spans(absent)}. Add them, or project fewer years."
                )
            return np.broadcast_to([[values[year]] for year in years], (len(years), count))
        path = np.full((len(years), count), self._recent(past).mean())
        if self.scenario == "resample":
            path = rng.choice(self._recent(past).to_numpy(), path.shape)
        if self.scenario == "ar":
            mean, slope, sd = _autoregression(self._recent(past))
            now = np.full(count, past.iloc[-1])
            for year in range(past.index[-1] + 1, years.stop):
                now = mean + slope * (now - mean) + rng.normal(0, sd, count)
                if year in years:
                    path[year - years.start] = now
        for year in past.index.intersection(years):
            path[year - years.start] = past[year]
        return path

    def lately(self, years: int) -> Self:
        """If the last `years` go on. A series that the user gives stands in any future."""
        if self.scenario == "series":
            return self
        scenario = "recent_mean" if self.scenario == "recent_mean" else "resample"
        return self.model_copy(update={"scenario": scenario, "recent_years": years})

    def _recent(self, past: pd.Series) -> pd.Series:
        years = self.recent_years or (None if self.scenario == "ar" else _RECENT_YEARS)
        return past[past.index > past.index[-1] - years] if years else past

    def describe(self, past: pd.Series, unit: str = "") -> str:
        """The end of a sentence such as 'Future sea temperature ...'."""
        past = past.dropna()
        if self.scenario == "series":
            return "follows the series given"
        if self.scenario == "resample":
            return f"is drawn at random from its values in {spans(self._recent(past).index)}"
        if self.scenario == "recent_mean":
            recent = self._recent(past)
            return f"stays at its mean for {spans(recent.index)}, {number(recent.mean())}{unit}"
        mean, slope, _ = _autoregression(self._recent(past))
        return (
            f"varies as it did in {spans(self._recent(past).index)}, drifting back to "
            f"{number(mean)}{unit} "
            f"(year-to-year correlation {slope:.2f})"
        )


def autocorrelated(scores: Array, correlation: Array | float, last: Array | None = None) -> Array:
    """An AR(1) of unit variance from standard normals, carrying on from `last` if it is given."""
    series = np.array(scores)
    fresh = np.sqrt(1 - correlation**2)
    if last is not None:
        series[0] = correlation * last + fresh * series[0]
    for year in range(1, len(series)):
        series[year] = correlation * series[year - 1] + fresh * series[year]
    return series


def _autoregression(past: pd.Series) -> tuple[float, float, float]:
    """The mean, slope and innovation sd of an AR(1), from pairs of consecutive years."""
    centred = past - past.mean()
    pairs = pd.concat([centred, centred.set_axis(centred.index + 1)], axis=1).dropna()
    now, before = pairs.to_numpy().T
    slope = now @ before / (before @ before) if before.any() else np.nan
    if len(pairs) < _MIN_AR_PAIRS or not abs(slope) < 1:
        raise InputError(
            f"[projection]: the record of {past.name} is too short, too flat or too steadily "
            'trending for scenario = "ar". Use "recent_mean" or "series".'
        )
    return float(past.mean()), float(slope), float(np.std(now - slope * before, ddof=1))
