"""From parameters, prey and chance to a year's rates, in NumPy or PyTensor."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from offtake.models.colony_network.biology import Movement, Year, fledging_curve, response
from offtake.models.colony_network.settings import Settings

PREY_RATES = ("fledging", "breeding", "maturity", "mortality")


def expected_fledging(values: Mapping[str, Any], prey: Mapping[str, Any]) -> Any:
    curve = fledging_curve(prey["fledging"], values["steepness"]) if prey else 1
    return values["max_fledging"] * curve


def shares(
    values: Mapping[str, Any], prey: Mapping[str, Any], data: xr.Dataset, xp: Any = np
) -> dict[str, Any]:
    """Of the mature that breed, and of the young that mature on time."""
    found = {"breeding": 1.0, "maturity": 1.0}
    for rate in found if prey else ():
        median = data[f"{rate}_prey"].attrs["median"]
        found[rate] = response(prey[rate], median, values[f"{rate}_response"], xp)
    return found


def year_rates(
    values: Mapping[str, Any],
    prey: Mapping[str, Any],
    anomaly: Mapping[str, Any],
    data: xr.Dataset,
    xp: Any = np,
) -> Year:
    """With no event. `prey` is relative to its highest, and is empty where there is no table."""
    mortality, taking_part = anomaly["mortality"], shares(values, prey, data, xp)
    if "prey_effect" in values:
        scale = data["mortality_prey"].attrs
        score = (xp.log(prey["mortality"]) - scale["log_mean"]) / scale["log_sd"]
        mortality = mortality + values["prey_effect"] * score
    return Year(
        survival=xp.exp(xp.log(values["base_survival"]) * xp.exp(mortality)),
        juvenile=xp.exp(xp.log(values["max_juvenile_survival"]) * xp.exp(anomaly["juvenile"])),
        fledging=expected_fledging(values, prey) * xp.exp(anomaly["fledging"]),
        breeding=taking_part["breeding"],
        maturing=taking_part["maturity"],
        killed=0.0,
    )


def worsened(survival: Any, anomaly: Any, xp: Any = np) -> Any:
    """With its hazard multiplied by exp(anomaly)."""
    return xp.exp(xp.log(survival) * xp.exp(anomaly))


def in_step(scores: Any, synchrony: Any, colonies: int, xp: Any = np) -> Any:
    """Standard normals by colony, on their first axis, given this correlation between any two."""
    apart, mean = xp.sqrt(1 - synchrony), scores.mean(axis=0)
    return apart * (scores - mean) + xp.sqrt(1 + (colonies - 1) * synchrony) * mean


def link_names(settings: Settings) -> list[str]:
    return [f"{source} to {to}" for source, each in settings.links.items() for to in each]


def movement(
    settings: Settings, colonies: list[str], emigration: Any, shares: Any, xp: Any = np
) -> Movement:
    """`emigration` is by source and `shares` by link, on their first axes."""
    sources = [colonies.index(source) for source in settings.links]
    if not sources:
        return Movement(settings.moving_age, 0.0, [], 0.0)
    nothing, link = 0 * emigration[0], iter(range(len(link_names(settings))))
    leaving = [
        emigration[sources.index(c)] if c in sources else nothing for c in range(len(colonies))
    ]
    rows = []
    for destinations in settings.links.values():
        own = {name: shares[next(link)] for name in destinations}
        rows.append(xp.stack([own.get(name, nothing) for name in colonies]))
    return Movement(settings.moving_age, xp.stack(leaving), sources, xp.stack(rows))
