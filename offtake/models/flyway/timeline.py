"""The flyway's rates in each past year, calibrated, and the numbers that follow from them."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy.special import expit, logit

from offtake.common.arrays import Array
from offtake.common.errors import ImpossibleDrawsError, InputError, refuse
from offtake.common.words import number, spans
from offtake.models.flyway import biology
from offtake.models.flyway.settings import (
    CLASSES,
    KILL_RATES,
    RATES,
    USUAL,
    Calibration,
    Flyway,
    Period,
)

_FEMALES = "adult_female_survival"
_MOST_YEARS, _MOST_HATCHLINGS = 300, 100
_MOST_LOST = 0.95


@dataclass(frozen=True)
class Fitted:
    """Rates from rings, each shaped (years, trajectories)."""

    years: Array
    survivals: Mapping[str, Array]
    kill_rates: Mapping[str, Array]
    """By class."""


def young_share_in_population(bag: float, reference_bag: float, reference: float) -> float:
    """The young are shot more readily, by odds that stay as they were in a reference period."""
    return float(expit(logit(bag) - logit(reference_bag) + logit(reference)))


def calibrate(wanted: Calibration, draws: Mapping[str, Array]) -> tuple[Array, str]:
    """Solved at the median rates. The draws move with their median, and keep their spread."""
    rates = {name: np.median(values, keepdims=True) for name, values in draws.items()}

    def outcome(values: Array) -> Array:
        tried = {**rates, wanted.rate: values}
        if wanted.growth_rate:
            return biology.growth_rate(tried)
        return np.nan_to_num(biology.stable(tried)[:, ::3].sum(axis=1))

    now, before = rates[wanted.rate], outcome(rates[wanted.rate]).item()
    target, label = wanted.growth_rate or 0.0, "a growth rate"
    if wanted.bag_young_share and wanted.reference_bag_share:
        shares = wanted.reference_bag_share, wanted.reference_population_share or before
        target = young_share_in_population(wanted.bag_young_share, *shares)
        label = "a midwinter share of young"
    top = np.full(1, min(RATES[wanted.rate][2], _MOST_HATCHLINGS) - 1e-9)
    solved = biology.root(lambda values: outcome(values) - target, 1e-9 * top, top)
    if np.isnan(solved).any():
        raise InputError(
            f"calibration: no {wanted.rate} gives {label} of {target:.4g}. Check the other rates."
        )
    use = "which is used: it is calibrated, not measured" if wanted.apply else "which is not used"
    note = (
        f"With {wanted.rate} at {now.item():.4g}, the rates give {label} of {before:.4f}. To give "
        f"{target:.5g} it must be {solved.item():.4f}, {use}."
    )
    return np.clip(draws[wanted.rate] + solved - now, 1e-9, top), note


def reconstruct(
    flyway: Flyway, draws: Mapping[str, Array], fitted: Fitted | None = None
) -> tuple[xr.Dataset, list[str]]:
    """Each year is its midwinter. The last holds the rates and numbers that are projected."""
    known = fitted.years if fitted else np.array([flyway.abundance_year])
    first = flyway.first_year or int(known[0])
    last = flyway.year or int(known[-1]) + bool(fitted)
    years, count = np.arange(first, last + 1), len(draws["abundance"])
    named = [flyway.abundance_year, *(period.from_year for period in flyway.period)]
    if not (first <= min(named) and max(named) <= last < first + _MOST_YEARS):
        raise InputError(
            f"abundance_year and each from_year must lie in {first}–{last}. Correct them, or set "
            f"first_year and year, at most {_MOST_YEARS} years apart."
        )
    if fitted and (absent := set(years[:-1]) - set(known) or {first} - set(years[:-1])):
        raise InputError(
            f"The rings give no survival for {spans(absent)}. Set first_year and year."
        )

    values = {name: np.full((len(years), count), USUAL.get(name, np.nan)) for name in RATES}
    from_rings = fitted.survivals if fitted else {}
    for name, survival in from_rings.items():
        own = survival[np.isin(known, years[:-1])]
        values[name] = np.concatenate([own, own[-flyway.recent_years :].mean(0, keepdims=True)])
    periods = [Period(from_year=first, rates=flyway.rates, calibration=flyway.calibration)]
    periods += flyway.period
    ends, notes = [*(period.from_year for period in periods[1:]), last + 1], []
    for at, (period, end) in enumerate(zip(periods, ends, strict=True)):
        start = period.from_year - first
        changed = {*period.rates, *(each.rate for each in period.calibration if each.apply)}
        refuse(
            f"{name} comes from the rings here. Do not give or calibrate it."
            for name in changed & from_rings.keys()
        )
        for name in period.rates:
            values[name][start:] = draws[f"period.{at}.rates.{name}" if at else f"rates.{name}"]
        for wanted in period.calibration:
            span = slice(start, max(end - first, start + 1))
            solved, note = calibrate(wanted, {n: v[span].mean(axis=0) for n, v in values.items()})
            notes.append(f"From {period.from_year}: {note}")
            if wanted.apply:
                values[wanted.rate][start:] = solved
    if (over := values["first_year_survival"] ** 2 > values["second_year_survival"]).any():
        raise ImpossibleDrawsError(
            "first_year_survival is too high for second_year_survival. Check both.", over.any(0)
        )

    numbers = _numbers(values, slice(max(ends[0] - first, 1)))
    numbers *= (draws["abundance"] / numbers[flyway.abundance_year - first].sum(axis=-1))[:, None]
    if first < flyway.abundance_year:
        notes.append(
            f"Numbers are scaled to those of {flyway.abundance_year}, which gives "
            f"{number(np.median(numbers[0].sum(axis=-1)))} birds in {first}."
        )
    shares = [draws.get(f"hunting_share.{name}", np.full(count, np.nan)) for name in CLASSES]
    kills = {name: np.full((len(years), count), np.nan) for name in CLASSES}
    for name, kill in fitted.kill_rates.items() if fitted else ():
        kills[name][:-1] = kill[np.isin(known, years[:-1])]
    adults = numbers[..., 2] + numbers[..., 5]
    yearly = values | {
        KILL_RATES[name]: kill for name, kill in kills.items() if name == "adult_female" or fitted
    }
    yearly["midwinter_abundance"] = numbers.sum(axis=-1)
    yearly["adult_female_share"] = numbers[..., 2] / adults
    variables = {name: (("draw", "year"), each.T) for name, each in yearly.items()}
    past = xr.Dataset(
        variables, {"year": years, "stage": biology.CYCLE.names, "class": list(CLASSES)}
    )
    past["numbers"] = ("draw", "year", "stage"), numbers.swapaxes(0, 1)
    past["given_hunting_share"] = ("draw", "class"), np.stack(shares, axis=1)
    if "crippling_loss" in draws:
        past["crippling_loss"] = "draw", np.minimum(draws["crippling_loss"], _MOST_LOST)
    return past.assign(
        growth_rate=("draw", biology.growth_rate({n: v[0] for n, v in values.items()})),
        from_rings=xr.DataArray(int(bool(fitted)), attrs={"rates": " ".join(from_rings)}),
    ), notes


def _numbers(values: Mapping[str, Array], opening: slice) -> Array:
    """Shaped (years, trajectories, classes), from the stable structure of the first period."""
    numbers = [biology.stable({name: each[opening].mean(axis=0) for name, each in values.items()})]
    if np.isnan(numbers[0]).any():
        raise ImpossibleDrawsError(
            "at the first period's rates the females die out before the males, so there is no "
            "stable sex ratio to start from. Start earlier, with first_year and a [[period]].",
            np.isnan(numbers[0]).any(axis=-1),
        )
    for year in range(len(values[_FEMALES]) - 1):
        step = biology.matrix({name: each[year] for name, each in values.items()})
        numbers.append((step @ numbers[-1][..., None])[..., 0])
    return np.array(numbers)
