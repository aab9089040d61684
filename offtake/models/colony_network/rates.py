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


def year_rates(
    values: Mapping[str, Any],
    prey: Mapping[str, Any],
    anomaly: Mapping[str, Any],
    data: xr.Dataset,
    xp: Any = np,
) -> Year:
    """With no event. `prey` is relative to its highest, and is empty where there is no table."""
    mortality, shares = anomaly["mortality"], {"breeding": 1.0, "maturity": 1.0}
    for rate in shares if prey else ():
        median = data[f"{rate}_prey"].attrs["median"]
        shares[rate] = response(prey[rate], median, values[f"{rate}_response"], xp)
    if "prey_effect" in values:
        scale = data["mortality_prey"].attrs
        score = (xp.log(prey["mortality"]) - scale["log_mean"]) / scale["log_sd"]
        mortality = mortality + values["prey_effect"] * score
    return Year(
        survival=xp.exp(xp.log(values["base_survival"]) * xp.exp(mortality)),
        juvenile=xp.exp(xp.log(values["max_juvenile_survival"]) * xp.exp(anomaly["juvenile"])),
        fledging=expected_fledging(values, prey) * xp.exp(anomaly["fledging"]),
        breeding=shares["breeding"],
        maturing=shares["maturity"],
        killed=0.0,
    )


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
