"""Numbers that follow from the colony network's draws."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from offtake.common.arrays import Array
from offtake.models.colony_network.biology import FEMALE_SHARE, MOST_KILLED
from offtake.models.colony_network.rates import PREY_RATES, shares, year_rates

_LAGS = (0, 1, 2)
_FEWEST_YEARS = 8


def correlations(draws: xr.Dataset, data: xr.Dataset) -> Iterator[tuple[str, str, int, Array]]:
    """For each colony, index and lag, draws of the correlation of log mortality with log prey."""
    # The last year's mortality has not yet shown in any count of pairs.
    years = data["year"].values[:-1]
    for colony in data["colony"].values[data["varies"] > 0]:
        anomaly = draws["mortality_anomaly"].sel(colony=colony, year=years)
        for index in data["prey_index"].values:
            for lag in _LAGS:
                prey = np.log(data["prey"].sel(prey_index=index, prey_year=years - lag).values)
                if (known := np.isfinite(prey)).sum() >= _FEWEST_YEARS and np.ptp(prey[known]):
                    along = xr.DataArray(prey[known], dims="year")
                    yield colony, index, lag, xr.corr(anomaly[..., known], along, "year").values


def usual_survival(draws: xr.Dataset) -> xr.DataArray:
    """The mean over colonies, where they differ."""
    survival = draws["base_survival"]
    return survival.mean("colony") if "colony" in survival.dims else survival


def yearly(draws: xr.Dataset, data: xr.Dataset) -> xr.Dataset:
    """Deaths, with those in events; and the shares that prey moves."""
    females, survival = draws["adult_females"], draws["adult_survival"]
    killed = xr.ufuncs.minimum(
        MOST_KILLED * females * survival, FEMALE_SHARE * data["adults_killed"]
    )
    found = xr.Dataset({"adult_deaths": females * (1 - survival) + killed})
    if "prey" in data:
        prey = {rate: data[f"{rate}_prey"] for rate in PREY_RATES}
        values = {str(name): each for name, each in draws.data_vars.items()}
        found.update({f"{k}_share": v for k, v in shares(values, prey, data).items()})
    return found.transpose("chain", "draw", ...)


def year_effects(draws: xr.Dataset) -> dict[str, xr.DataArray]:
    """Those that were estimated, but for the last year's, which no count has shown yet."""
    found = {"mortality": draws["mortality_anomaly"]} if "mortality_anomaly" in draws else {}
    for name in ("juvenile", "fledging"):
        if f"{name}_score" in draws:
            found[name] = draws[f"{name}_sd"] * draws[f"{name}_score"]
    return {name: effects.isel(year=slice(-1)) for name, effects in found.items()}


def young_lost_with_half_the_prey(draws: xr.Dataset, data: xr.Dataset) -> Array:
    """Draws of the share of the young that halving the usual prey costs.

    The curves allow only a loss, so a loss in the posterior is no sign that the data show one.
    """

    def young(share: float) -> xr.DataArray:
        prey = {rate: share * data[f"{rate}_prey"].attrs["median"] for rate in PREY_RATES}
        values = {str(name): each for name, each in draws.data_vars.items()}
        calm = dict.fromkeys(("mortality", "juvenile", "fledging"), 0)
        rates = year_rates(values, prey, calm, data)
        return xr.DataArray(rates.fledging * rates.breeding)

    return np.asarray(1 - young(0.5) / young(1))
