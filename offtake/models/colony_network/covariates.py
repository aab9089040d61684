"""Covariates by colony and year, such as a closure to fishing around an island."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from offtake.common.arrays import Array
from offtake.common.errors import InputError, refuse, suggest
from offtake.common.names import folded
from offtake.common.words import listed, spans
from offtake.models.colony_network.settings import Levels, Settings
from offtake.tables import Table
from offtake.tables.values import key

RATES = ("fledging", "mortality")


def prepare(
    table: Table, settings: Settings, colonies: list[str], years: Array, notes: list[str]
) -> xr.Dataset:
    """A covariate of 0s and 1s is left so. Any other is put in sds from its mean."""
    frame = table.frame
    if "colony" not in frame:
        frame = frame.merge(pd.DataFrame({"colony": colonies}), how="cross")
    cells = pd.MultiIndex.from_product([colonies, years])
    given = frame.set_index(["colony", "year"]).reindex(cells).astype(float)
    refuse(
        f"{table.place}: '{name}' does not vary in {spans(years)}, so its effect cannot be "
        "estimated. Remove it."
        for name in given
        if given[name].nunique() < 2
    )
    if given.columns.empty:
        raise InputError(f"{table.place}: it has no covariate. Add a column of numbers.")
    is_switch = (given.isin([0, 1]) | given.isna()).all()
    centre, scale = given.mean().mask(is_switch, 0), given.std().mask(is_switch, 1)
    for name in given:
        gaps = given[name].isna().unstack().loc[colonies]
        if gaps.any(axis=None):
            where = listed(f"{c} in {spans(years[row])}" for c, row in gaps.iterrows() if row.any())
            filler = "0" if is_switch[name] else "its mean"
            notes.append(f"'{name}' is missing for {where}, and is taken as {filler} there.")
    scores = (
        ((given - centre) / scale).fillna(0).to_numpy().T.reshape(-1, len(colonies), len(years))
    )
    data = xr.Dataset(
        {
            "covariates": (("covariate", "colony", "year"), scores),
            "covariate_centre": ("covariate", centre.to_numpy()),
            "covariate_scale": ("covariate", scale.to_numpy()),
            "covariate_is_switch": ("covariate", 1.0 * is_switch.to_numpy()),
        },
        {"covariate": np.array(given.columns, dtype=object)},
    )
    acting = {rate: acting_on(rate, settings, data) for rate in RATES}
    notes += [
        f"{table.place}: {listed(map(repr, names))} acts on {rate}, as [settings.covariates] may "
        "change."
        for rate, names in acting.items()
        if names and settings.covariates is None
    ]
    if unused := [name for name in given if not any(name in each for each in acting.values())]:
        notes.append(f"{table.place}: not used by [settings.covariates]: {listed(unused)}.")
    return data


def _known(names: list[str], data: xr.Dataset, place: str) -> list[str]:
    spelt = (
        {key(name): str(name) for name in data["covariate"].values} if "covariates" in data else {}
    )
    refuse(
        f"{place}: there is no covariate '{name}'. {suggest(name, spelt.values())}"
        for name in names
        if key(name) not in spelt
    )
    return [spelt[key(name)] for name in names]


def acting_on(rate: str, settings: Settings, data: xr.Dataset) -> list[str]:
    """Unless the settings say otherwise, all act on fledging."""
    if settings.covariates is not None:
        names = list(getattr(settings.covariates, rate))
        return list(dict.fromkeys(_known(names, data, f"[settings.covariates] {rate}")))
    return (
        list(map(str, data["covariate"].values))
        if "covariates" in data and rate == RATES[0]
        else []
    )


def set_to(usual: xr.DataArray, levels: Levels, data: xr.Dataset, place: str) -> xr.DataArray:
    """`usual` is by covariate and colony, as fitted. `levels` are in the table's own units."""
    found, colonies = usual.copy(), {folded(name): name for name in data["colony"].values}
    for name, level in zip(_known(list(levels), data, place), levels.values(), strict=True):
        own, each = data.sel(covariate=name), _by_colony(level, colonies, f"{place}, {name}")
        for colony, value in each.items():
            if own["covariate_is_switch"] and not 0 <= value <= 1:
                raise InputError(f"{place}, {name}: it is 0 or 1 in the data. Give one of those.")
            score = (value - own["covariate_centre"]) / own["covariate_scale"]
            found.loc[{"covariate": name, "colony": colony}] = float(score)
    return found


def _by_colony(
    level: float | Mapping[str, float], colonies: Mapping[str, str], place: str
) -> dict[str, float]:
    if not isinstance(level, Mapping):
        return dict.fromkeys(colonies.values(), level)
    refuse(
        f"{place}: there is no colony '{name}'. {suggest(name, colonies.values())}"
        for name in level
        if folded(name) not in colonies
    )
    return {colonies[folded(name)]: value for name, value in level.items()}


def lately(data: xr.Dataset, years: int) -> xr.DataArray:
    return data["covariates"].isel(year=slice(-years, None)).mean("year")


def check(levels: Levels, data: xr.Dataset, place: str) -> None:
    if _known(list(levels), data, place):
        set_to(lately(data, 1), levels, data, place)
