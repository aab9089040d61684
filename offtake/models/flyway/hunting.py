"""Hunting pressure from bag and wing counts, and the share of deaths that it implies."""

import numpy as np
import xarray as xr

from offtake.common.words import percent
from offtake.errors import InputError
from offtake.models.flyway.settings import CLASSES

_SURVIVALS = ["second_year_survival", "adult_female_survival", "adult_male_survival"]


def _by_class(each: list[xr.DataArray]) -> xr.DataArray:
    return xr.concat(each, "class", coords="minimal", compat="override").assign_coords(
        {"class": list(CLASSES)}
    )


def pressure(past: xr.Dataset, data: xr.Dataset) -> xr.DataArray:
    """The share of each class that is bagged in the season that starts in each year (eq. 2)."""
    stage = [past["numbers"].isel(stage=at, drop=True) for at in range(6)]
    young, females, males = (past[name] ** 0.5 for name in _SURVIVALS)
    after_breeding = [
        (stage[0] + stage[3]).shift(year=-1),
        young * (stage[0] + stage[1]) + females * stage[2],
        young * (stage[3] + stage[4]) + males * stage[5],
    ]
    return (data["bagged"].rename(bag_year="year") / _by_class(after_breeding)).dropna("year")


def shares(past: xr.Dataset, data: xr.Dataset, recent: int) -> tuple[xr.DataArray, list[str]]:
    """Of deaths, by class: as given, or else from rings, or else from the bag."""
    found, notes = past["given_hunting_share"], []
    deaths = 1 - _by_class([past[name] for name in _SURVIVALS]).isel(year=-1, drop=True)
    kill = past["kill_rate"].isel(year=slice(-recent - 1, -1)).mean("year")
    found = found.fillna((kill / deaths).where(deaths["class"] == "adult_female"))
    if found.isnull().any():
        bagged = pressure(past, data).sel(year=slice(int(past["year"][-1]) - recent, None))
        if not bagged.sizes["year"]:
            raise InputError(
                f"[data.bag]: none of the last {recent} seasons is both in it and in the "
                "reconstruction. Add them, or set first_year before them."
            )
        found = found.fillna(bagged.mean("year") / deaths)
    if over := float((found > 1).any("class").mean()):
        notes.append(
            f"In {percent(over)} of draws more birds were bagged than died, so hunting was capped "
            "at all of the deaths. The bag, abundance and survival do not agree."
        )
    return found.copy(data=np.minimum(found, 1)), notes
