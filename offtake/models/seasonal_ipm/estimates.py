"""A fit of the seasonal model, taken apart by region."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from scipy.special import logit

from offtake.common.arrays import Array
from offtake.draws.fit import Fit
from offtake.models.seasonal_ipm.dynamics import season_rate, unharvested_growth
from offtake.models.seasonal_ipm.settings import Settings

_HIGHEST_SURVIVAL = 0.9999


def open_seasons(data: xr.Dataset) -> xr.DataArray:
    """The years that tell how the harvest rate goes with the season's length."""
    informed = (data["effort"] > 0) | data["harvest_estimate"].notnull()
    return (data["season_days"] > 0) & informed


def regions(fit: Fit) -> Iterator[tuple[str, xr.Dataset, xr.Dataset]]:
    """The name, draws and data of each region, over its own years."""
    for name in fit.draws["region"].values:
        data = fit.data.sel(region=name)
        years = data["year"][data["has_spring"] > 0].values
        own = slice(years[0], years[-1])
        yield str(name), fit.draws.sel(region=name, year=own), data.sel(year=own)


def totals(draws: xr.Dataset, data: xr.Dataset) -> xr.Dataset:
    """Sums over several regions, draw by draw, in the years that all of them have."""
    has = {"spring_abundance": "has_spring", "fall_abundance": "has_fall", "harvest": "has_fall"}
    if draws.sizes["region"] == 1:
        return xr.Dataset()
    sums = {
        name: draws[name].where(data[has[name]] > 0).sum("region", skipna=False) for name in has
    }
    return xr.Dataset({f"total_{name}": each.drop_attrs() for name, each in sums.items()})


def has_scale(settings: Settings, data: xr.Dataset) -> bool:
    """Whether any of one region's counts is of the whole population."""
    counted = "fall_estimate" in data and bool(data["fall_estimate"].count())
    return not settings.spring_index or (counted and not settings.fall_index)


def year_effects(draws: xr.Dataset, data: xr.Dataset) -> xr.Dataset:
    """One region's good and bad years, by chain, draw and year.

    `adult` and `juvenile` are in log odds, and `anomaly` is in log young per adult. `growth` is
    what they did together to log growth. All but `anomaly` are NaN in the year of the advice.
    """
    young = draws["young_rates"].sel(young_rate="log_reproduction", drop=True)
    crowding = draws["spring_abundance"] / draws["reference_abundance"] - 1
    usual_young = np.log(draws["mean_reproduction"]) - draws["density_dependence"] * crowding
    spared = 1 - draws["harvest_rate"]
    # Rounded draws could carry a survival that is all but certain past 1.
    adult = np.minimum(np.sqrt(draws["adult_survival"] / spared), _HIGHEST_SURVIVAL)
    juvenile = np.minimum(draws["juvenile_survival"] / spared / adult, _HIGHEST_SURVIVAL)
    usual = draws["adult_seasonal_survival"], draws["juvenile_winter_survival"]
    growth = unharvested_growth(adult, juvenile, np.exp(young))
    effects = {
        "adult": logit(adult) - logit(usual[0]),
        "juvenile": logit(juvenile) - logit(usual[1]),
        "anomaly": (young - usual_young).where(data.get("has_young", data["has_fall"]) > 0),
        "growth": np.log(growth / unharvested_growth(*usual, np.exp(usual_young))),
    }
    return xr.Dataset(effects)


def effort_effects(draws: xr.Dataset, data: xr.Dataset) -> xr.Dataset:
    """Each open season's log harvest rate, less what its length gives under H0 and under H1."""
    used = data["year"][open_seasons(data)]
    rates, days = draws["harvest_rate"].sel(year=used), data["season_days"].sel(year=used)
    h0 = season_rate(days, 1, draws["h0_half_season"])
    h1 = season_rate(days, draws["h1_max_rate"], draws["h1_half_season"])
    return xr.Dataset({"h0": np.log(rates / h0), "h1": np.log(rates / h1)})


def forecast_weights(series: Array) -> Array:
    """Exponential weights on past years, which fade as fast as would have forecast them best.

    Effort that drifts is best told by last year's, and effort that only jitters by several years'.
    """

    def weights(fading: float, count: int) -> Array:
        found = fading ** np.arange(count - 1.0, -1, -1)
        return np.asarray(found / found.sum())

    def error(fading: float) -> float:
        misses = [series[t] - weights(fading, t) @ series[:t] for t in range(1, len(series))]
        return float(np.square(misses).sum())

    return weights(min(np.linspace(0, 0.7, 8), key=error), len(series))
