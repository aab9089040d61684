"""Whether the last few years are unlike the rest, and so which futures must be passed."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import stdtr

from offtake.advice.decision import Fall, RecentHarvest, Shift
from offtake.common.arrays import LOWER, Array, ratio
from offtake.projections.population import Future, Population, Role, YearEffects

_FEWEST_EARLIER = 4
_FALL_YEARS = 10
_LARGE_FALL, _HALVING = 1 / 3, 1 / 2
_SURE_FALL, _SURE = 0.2, 0.9
_RECENT_SEASONS = 3


def _by_year(values: xr.DataArray) -> Array:
    """Shaped (years, draws)."""
    return values.transpose("year", ...).values.reshape(values.sizes["year"], -1)


def shift_in(effects: YearEffects, recent_years: int) -> Shift | None:
    """A t test of the recent years' mean against the earlier years, averaged over the draws.

    The spread is that of the earlier years alone, or one disaster would hide itself.
    """
    known = effects.values.dropna("year")
    if known.sizes["year"] < recent_years + _FEWEST_EARLIER:
        return None
    values = _by_year(known)
    earlier, recent = values[:-recent_years], values[-recent_years:]
    error = earlier.std(axis=0, ddof=1) * np.sqrt(1 / len(earlier) + 1 / len(recent))
    scores = ratio(recent.mean(axis=0) - earlier.mean(axis=0), error + 1e-9, 0.0)
    below = float(stdtr(len(earlier) - 1, scores).mean())
    if LOWER <= below <= 1 - LOWER:
        return None
    years = known["year"].values
    return Shift(effects.subject, (int(years[-recent_years]), int(years[-1])), below < 0.5)


def fall_in(history: xr.DataArray) -> Fall | None:
    """A halving since the last ten years' peak; or a fall by a third that has no precedent."""
    history = history.dropna("year")
    values = _by_year(history)
    medians = np.median(values, axis=1)
    first = max(len(medians) - 1 - _FALL_YEARS, 0)
    peak = first + int(medians[first:].argmax())
    lost = 1 - ratio(values[-1], values[peak], 1.0)
    before = medians[: peak + 1]
    deepest_before = float((1 - before / np.maximum.accumulate(before)).max())
    size = float(np.median(lost))
    unusual = size > max(deepest_before, _LARGE_FALL)
    if not (unusual or size > _HALVING) or np.mean(lost > _SURE_FALL) < _SURE:
        return None
    return Fall(int(history["year"][peak]), lost, unusual, size)


def required(population: Population, changed: bool) -> Sequence[Future]:
    """The futures that the advice must pass. `changed` is whether the recent years differ."""
    futures, wanted = population.futures, population.settings.future
    if wanted == "both" or (wanted == "auto" and changed):
        return futures
    if wanted == "recent":
        return [future for future in futures if future.role is Role.RECENT] or futures
    if wanted == "auto" and futures[0].role is Role.RECENT:
        # The model's usual future is that of the recent years.
        return [future for future in futures if future.role is not Role.LONG_RUN]
    return [future for future in futures if future.role is not Role.RECENT]


def recent_harvest(harvests: pd.Series | None) -> RecentHarvest | None:
    """The mean of the last few open seasons."""
    if harvests is None or not (harvests > 0).any():
        return None
    taken = harvests[harvests > 0].tail(_RECENT_SEASONS)
    return RecentHarvest(tuple(map(int, taken.index)), float(taken.mean()))
