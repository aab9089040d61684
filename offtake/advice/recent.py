"""Whether the last few years are unlike the rest, and so which futures must be passed."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import stdtr

from offtake.advice.decision import CountedFall, Fall, RecentHarvest, Shift
from offtake.advice.preferences import PREFERENCES
from offtake.common.arrays import LOWER, Array, ratio
from offtake.projections.population import Future, Population, Role, YearEffects
from offtake.projections.surveys import Survey

_FEWEST_EARLIER = 4
_HIGHEST_CORRELATION = 0.8


def by_year(values: xr.DataArray) -> Array:
    """Shaped (years, draws)."""
    return values.transpose("year", ...).values.reshape(values.sizes["year"], -1)


def shift_in(effects: YearEffects, recent_years: int) -> Shift | None:
    """A t test of the recent years' mean against the earlier years, averaged over the draws.

    The spread is that of the earlier years alone, or one disaster would hide itself. Good and bad
    years that come in runs make both means less sure, as they do in an AR(1).
    """
    known = effects.values.dropna("year")
    if known.sizes["year"] < recent_years + _FEWEST_EARLIER:
        return None
    values = by_year(known)
    earlier, recent = values[:-recent_years], values[-recent_years:]
    count, gaps = len(earlier), earlier - earlier.mean(axis=0)
    seen = float((gaps[1:] * gaps[:-1]).sum() / ((gaps**2).sum() + 1e-99))
    # Kendall's correction: a short series understates its own correlation.
    correlation = np.clip(seen + (1 + 3 * seen) / count, 0, _HIGHEST_CORRELATION)
    places = np.arange(len(values))
    alike = correlation ** np.abs(places - places[:, None])
    contrast = np.where(places < count, -1 / count, 1 / recent_years)
    variance = (gaps**2).mean(axis=0) / (1 - alike[:count, :count].mean())
    error = np.sqrt(variance * (contrast @ alike @ contrast))
    scores = ratio(recent.mean(axis=0) - earlier.mean(axis=0), error + 1e-9, 0.0)
    freedom = (count - 1) * (1 - correlation) / (1 + correlation)
    below = float(stdtr(max(freedom, _FEWEST_EARLIER - 1), scores).mean())
    if LOWER <= below <= 1 - LOWER:
        return None
    years = known["year"].values
    return Shift(effects.subject, (int(years[-recent_years]), int(years[-1])), below < 0.5)


def fall_in(history: xr.DataArray) -> Fall | None:
    """A large one from the last few years' peak; or else from the record's, if it goes on."""
    history = history.dropna("year")
    values = by_year(history)
    medians = np.median(values, axis=1)
    lately = max(len(medians) - 1 - PREFERENCES.fall_years, 0)
    goes_on = medians[-1] < (1 - PREFERENCES.still_falling) * medians[lately]
    for first in (lately, 0) if goes_on else (lately,):
        peak = first + int(medians[first:].argmax())
        lost, before = 1 - ratio(values[-1], values[peak], 1.0), medians[: peak + 1]
        deepest_before = float((1 - before / np.maximum.accumulate(before)).max())
        size, is_recent = float(np.median(lost)), first == lately
        unusual = size > max(deepest_before, PREFERENCES.large_fall)
        is_sure = np.mean(lost > PREFERENCES.sure_fall) >= PREFERENCES.sure
        if is_sure and (unusual or (is_recent and size > 1 / 2)):
            return Fall(int(history["year"][peak]), lost, unusual, is_recent)
    return None


def fall_counted(surveys: Mapping[str, Survey], year: int, years: int) -> CountedFall | None:
    """Within the last `years`: large, beyond the series' error, in two counts, and unheard of."""
    for name, survey in surveys.items():
        counts = survey.published
        last = int(counts.index[-1])
        lately = counts.loc[last - years :]
        if last < year - PREFERENCES.borne_years or len(lately.loc[lately.idxmax() :]) < 3:
            continue
        since, left = int(lately.idxmax()), counts.iloc[-1] / (lately.max() or np.inf)
        before = counts.loc[:since]
        peaks = [before.loc[each - years : each].max() or np.inf for each in before.index]
        error = np.sqrt(2) * np.median(survey.log_sd(np.array([lately.mean()])))
        bounds = 1 - PREFERENCES.large_fall, np.exp(-PREFERENCES.clear_sds * error)
        is_confirmed = counts.iloc[-2] < (1 - PREFERENCES.still_falling) * lately.max()
        if is_confirmed and left < min(*bounds, (before / peaks).min()):
            return CountedFall(name, (since, last), float(1 - left))
    return None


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
    taken = harvests[harvests > 0].tail(PREFERENCES.borne_years)
    return RecentHarvest(tuple(map(int, taken.index)), float(taken.mean()))
