"""Rough readings of the data. They scale the default priors and the sampler's coordinates."""

import warnings

import numpy as np
import xarray as xr

from offtake.common.arrays import Array
from offtake.models.integrated.declaration import GRID, Declaration, bag_name, cells_of
from offtake.models.integrated.rates import Rate
from offtake.models.integrated.streams import Stream

_USUAL_HARVEST_RATE, _HEAVIEST, _USUAL_DETECTION = 0.1, 0.3, 0.5
_EARLY_YEARS = 3
_WELL_COUNTED = 12
"""With this many years of counts, they pin the path more tightly than the rates do."""
_UNSTABLE = 1.5
"""Summed harvest rates above which an early error in numbers grows too fast for NUTS to follow."""


def rough_structure(declared: Declaration, position: int) -> Array:
    """Each class's share, if a quarter died each year."""
    cycle = declared.cycle
    shares = 1.0 * cycle.present[position]
    for factor in {stage.step.factor or "age" for stage in cycle.stages if stage.do == "age"}:
        levels = declared.classes.factors[factor]
        ages = declared.classes.frame[factor].map(levels.index).to_numpy(float)
        stays = all(stage.step.oldest == "stays" for stage in cycle.stages)
        shares = shares * 0.75**ages * np.where((ages == len(levels) - 1) & stays, 3, 1)
    return np.asarray(shares / shares.sum())


def raised(data: xr.Dataset, stream: Stream, declared: Declaration) -> Array:
    """A stream's counts, raised to all of the classes: (years, regions)."""
    values = data[stream.variable].values
    shares = cells_of(data, stream.name) @ rough_structure(declared, stream.position)
    covered = np.tensordot(shares, np.isfinite(values), 1)
    total = np.nansum(values, axis=0) / np.where(covered > 0, covered, np.nan)
    return np.asarray(total / (_USUAL_DETECTION if stream.given.seen_share else 1))


def _sizes(sources: list[Array], taken: Array) -> tuple[float, float, float, float]:
    """The first numbers, the usual ones, the sampler's start, and the summed harvest rates."""
    own = next((each[each > 0] for each in sources if (each > 0).any()), np.array([100.0]))
    first = max(own[:_EARLY_YEARS].mean(), taken[:_EARLY_YEARS].mean() / _HEAVIEST)
    size = max(np.median(own), taken.mean() / _HEAVIEST)
    # It starts with a herd that could spare the largest bag.
    return first, size, 0.45 * max(size, 5 * taken.max()), taken.sum() / size


def guesses(data: xr.Dataset, declared: Declaration) -> xr.Dataset:
    numbers = [stream for stream in declared.streams if stream.is_of_numbers]
    counts = [raised(data, s, declared) for s in numbers if s.kind == "count" and not s.given.index]
    bags = [raised(data, s, declared) for s in numbers if s.kind == "bag"]
    indices = [raised(data, s, declared) for s in numbers if s.given.index]
    blank = np.full(data["started"].shape, np.nan)
    removed = sum(
        (data[f"{bag_name(stage)}_likely"].values.sum(axis=0) for stage in declared.known),
        np.zeros(blank.shape),
    )
    with warnings.catch_warnings(action="ignore"):
        counted, shot, index = (
            np.nanmean([blank, *each], axis=0) for each in (counts, bags, indices)
        )
    shot = np.fmax(shot, np.where(removed > 0, removed, np.nan)) / _USUAL_HARVEST_RATE
    seasons = data["has_season"].values > 0
    rows = [
        _sizes([each[:, at] for each in (counted, shot, index)], removed[seasons[:, at], at])
        for at in range(data.sizes["region"])
    ]
    first, size, guide, pressure = np.array(rows, float).T
    years_counted = (counted > 0).sum(axis=0)
    # Immigrants make a population forget its past, so that its path needs no steering.
    is_closed = not any(stage.do == "arrive" for stage in declared.cycle.stages)
    is_pinned = is_closed and years_counted.min() >= _WELL_COUNTED
    found = xr.Dataset(
        {
            "likely_start": ("region", first),
            "likely_size": ("region", size),
            "steering_guide": ("region", guide),
            "is_counted": ("region", 1.0 * (years_counted > 0)),
            "is_steered": float(pressure.max() > _UNSTABLE or is_pinned),
        }
    )
    for rate in declared.rates.simple.values():
        if rate.random:
            found[f"{rate.name}_information"] = GRID, _information(data, rate, declared)
    return found


def _information(data: xr.Dataset, rate: Rate, declared: Declaration) -> Array:
    """About the precision with which each year's data show a rate, on the scale of its link."""
    found = np.zeros(data["started"].shape)
    for stream in declared.streams:
        given, name = stream.given, stream.name
        values = data[stream.variable].values
        if stream.kind == "marks":
            count = data.sizes[f"{name}_year"]
            met = values.sum(axis=1)[:, :-1].reshape(-1, 2, count).sum(axis=1).T
            texts = given.recapture, given.recovery, given.reporting, given.band_recovery
            own = [each for text in texts for each in declared.rates.within(text)]
            is_direct = rate in own or ("harvest" in rate.uses and given.reporting)
            weight = 0.5 if is_direct else 0.03 * ("survive" in rate.uses)
            found[np.isin(data["year"], data[f"{name}_year"])] += weight * met
        elif stream.kind == "sample" and rate in declared.rates.within(given.rate):
            events, trials = np.nansum(values, 0), np.nansum(data[f"{name}_trials"].values, 0)
            found += events * (1 - rate.is_chance * events / np.maximum(trials, 1))
        elif stream.kind == "fates" and {"survive", "harvest"} & set(rate.uses):
            found += np.nansum(values, axis=0) / 2
        elif given.is_of_shares and "breed" in rate.uses:
            precision = np.nan_to_num(data[f"{name}_trials"].values[0]) / 5
            found += precision / (1 + precision * 0.1**2 * stream.has_error)
        elif (stream.is_of_numbers and rate in declared.rates.within(given.seen_share)) or (
            stream.kind == "bag" and stream.is_of_numbers and "harvest" in rate.uses
        ):
            found += np.minimum(np.nansum(values, axis=0), 20)
    return found
