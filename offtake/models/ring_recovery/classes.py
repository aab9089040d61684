"""Which ringed birds stand for each class of the flyway, and their yearly rates."""

import re
from dataclasses import dataclass

import numpy as np
import xarray as xr

from offtake.common.errors import InputError, refuse, suggest
from offtake.models.ring_recovery.settings import Projection, Settings

_SAMPLES = ("chain", "draw")


@dataclass(frozen=True)
class Birds:
    groups: list[str]
    age: int
    """In years."""


def _by_sex(data: xr.Dataset, options: Projection) -> tuple[list[str], list[str]]:
    others = [group for group in data["group"].values if group not in options.male_groups]
    return list(options.female_groups or others), list(options.male_groups)


def check(data: xr.Dataset, options: Projection) -> None:
    groups = list(data["group"].values)
    refuse(
        f"[projection] {key}: there is no group '{name}'. {suggest(name, groups)}"
        for key in ("female_groups", "male_groups")
        for name in getattr(options, key)
        if name not in groups
    )
    if not options.flyway:
        return
    females, males = _by_sex(data, options)
    if not females or set(females) & set(males):
        raise InputError("[projection] male_groups: leave the females' groups out of it.")
    if named := [group for group in females if re.search(r"\b(males?|m)\b", group, re.I)]:
        raise InputError(
            f"[projection] female_groups: list them, without '{named[0]}'; or list that in "
            "male_groups."
        )
    differs = "group" in data.get("survival_informed", xr.DataArray()).dims
    if len(set(females)) < len(groups) and not differs:
        raise InputError(
            "[projection] female_groups: survival is the same for all groups, so the others' "
            "would count too. Add group to survival in [settings]."
        )


def at_age(values: xr.DataArray, rate: str, age: int, settings: Settings) -> xr.DataArray:
    """`values` are by the age classes of `rate`, if it has any."""
    if f"{rate}_age" not in values.dims:
        return values
    place = max(int(np.searchsorted(settings.age_classes[rate], age, side="right")) - 1, 0)
    return values.isel({f"{rate}_age": place}, drop=True)


def _has_young(settings: Settings, data: xr.Dataset) -> bool:
    informed = data.get("survival_informed", xr.DataArray())
    ringed_young = bool((data["release_age"] == 0).any())
    return (
        "survival_age" in informed.dims
        and settings.age_classes["survival"][0] == 0
        and ringed_young
    )


def survivals(settings: Settings, data: xr.Dataset, options: Projection) -> dict[str, Birds]:
    """By the flyway's name for each survival that the rings estimate."""
    females, males = _by_sex(data, options)
    found = {"adult_female_survival": Birds(females, settings.oldest)}
    if males:
        found["adult_male_survival"] = Birds(males, settings.oldest)
    if _has_young(settings, data):
        found["first_year_survival"] = Birds(females + males, 0)
        found["second_year_survival"] = Birds(females + males, 1)
    return found


def hunted(settings: Settings, data: xr.Dataset, options: Projection) -> dict[str, Birds]:
    """By class of the bag, those whose kill rate the rings can give."""
    names = {"adult_female": "adult_female", "adult_male": "adult_male", "first_year": "young"}
    known = survivals(settings, data, options)
    return {
        name: known[f"{own}_survival"] for own, name in names.items() if f"{own}_survival" in known
    }


def weights(survival: xr.DataArray, prior: xr.DataArray, luck: xr.DataArray) -> xr.DataArray:
    """Of each group in the flyway's mean, as in a random-effects meta-analysis.

    A group counts by what its rings have added to the prior, and none counts for much more than
    another once the groups are known to differ. `luck` is an exponential for each draw and group:
    the groups are a sample of the flyway, so this bootstrap carries their spread.
    """
    after, before = (xr.ufuncs.log(each / (1 - each)) for each in (survival, prior))
    variance = after.var(_SAMPLES, skipna=False)
    gained = (1 / variance - 1 / before.where(np.isfinite(before)).var(_SAMPLES)).clip(min=1e-6)
    # One with next to no birds says nothing of how groups differ.
    spread = (
        after.mean(_SAMPLES, skipna=False).fillna(0).weighted(gained.fillna(0) ** 0.5).var("group")
    )
    return (luck / (spread + 1 / gained)).fillna(0)
