"""Hunting pressure from bag and wing counts, and the share of deaths that it implies."""

import numpy as np
import xarray as xr

from offtake.common.errors import InputError
from offtake.common.words import percent
from offtake.models.flyway.settings import CLASSES, KILL_RATES

_SURVIVALS = ["second_year_survival", "adult_female_survival", "adult_male_survival"]


def _by_class(each: list[xr.DataArray]) -> xr.DataArray:
    return xr.concat(each, "class", coords="minimal", compat="override").assign_coords(
        {"class": list(CLASSES)}
    )


def _share_bagged(past: xr.Dataset, data: xr.Dataset, of_hatchlings: bool) -> xr.DataArray:
    stage = [past["numbers"].isel(stage=at, drop=True) for at in range(6)]
    young, females, males = (past[name] ** 0.5 for name in _SURVIVALS)
    first_winter = (stage[0] + stage[3]).shift(year=-1)
    numbers = [
        first_winter * young / past["first_year_survival"] if of_hatchlings else first_winter,
        young * (stage[0] + stage[1]) + females * stage[2],
        young * (stage[3] + stage[4]) + males * stage[5],
    ]
    return (data["bagged"].rename(bag_year="year") / _by_class(numbers)).dropna("year")


def pressure(past: xr.Dataset, data: xr.Dataset) -> xr.DataArray:
    """The bag of the season that starts in each year, over the numbers after breeding (eq. 2)."""
    return _share_bagged(past, data, of_hatchlings=True)


def shares(past: xr.Dataset, data: xr.Dataset, recent: int) -> tuple[xr.DataArray, list[str]]:
    """Of deaths, by class: as given, or else from rings, or else from the bag.

    The young are hunted as first-winter birds, so their bag is set against those, and not against
    the hatchlings. For the same reason their bag goes before their rings.
    """
    found, notes = past["given_hunting_share"], []
    deaths = 1 - _by_class([past[name] for name in _SURVIVALS]).isel(year=-1, drop=True)
    kills = _by_class([past.get(KILL_RATES[name], np.nan * past["kill_rate"]) for name in CLASSES])
    ringed = kills.isel(year=slice(-recent - 1, -1)).mean("year") / deaths
    found = found.fillna(ringed.where(deaths["class"] != "young") if "bagged" in data else ringed)
    if found.isnull().any():
        bagged = _share_bagged(past, data, of_hatchlings=False)
        bagged = bagged.sel(year=slice(int(past["year"][-1]) - recent, None))
        if not bagged.sizes["year"]:
            raise InputError(
                f"[data.bag]: none of the last {recent} seasons is both in it and in the "
                "reconstruction. Add them, or set first_year before them."
            )
        found = found.fillna(bagged.mean("year") / (1 - past.get("crippling_loss", 0)) / deaths)
    if (over := float((found > 1).any("class").mean())) > 0.01:
        notes.append(
            f"In {percent(over)} of draws more birds were bagged than died, so hunting was capped "
            "at all of the deaths. The bag, abundance and survival do not agree."
        )
    return found.copy(data=np.minimum(found, 1)), notes
