"""Numbers that follow from the colony network's draws."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from offtake.common.arrays import Array
from offtake.models.colony_network.biology import Year
from offtake.models.colony_network.rates import PREY_RATES, year_rates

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


def year_effects(draws: xr.Dataset) -> dict[str, xr.DataArray]:
    """Those that were estimated, but for the last year's, which no count has shown yet."""
    found = {"mortality": draws["mortality_anomaly"]} if "mortality_anomaly" in draws else {}
    for name in ("juvenile", "fledging"):
        if f"{name}_score" in draws:
            found[name] = draws[f"{name}_sd"] * draws[f"{name}_score"]
    return {name: effects.isel(year=slice(-1)) for name, effects in found.items()}


def cost_of_half_the_prey(draws: xr.Dataset, data: xr.Dataset, weights: xr.DataArray) -> Array:
    """Draws of the yearly growth that halving the usual prey costs, to first order.

    `weights` are the colonies' shares. In a steady colony, recruits just replace the adults that
    die, so a loss of breeding counts in proportion to adult mortality.
    """

    def at(share: float) -> Year:
        prey = {rate: share * data[f"{rate}_prey"].attrs["median"] for rate in PREY_RATES}
        values = {str(name): each for name, each in draws.data_vars.items()}
        if "prey_effect" in draws:
            values["prey_effect"] = draws["prey_effect"] * data["varies"]
        return year_rates(
            values, prey, dict.fromkeys(("mortality", "juvenile", "fledging"), 0), data
        )

    usual, lean = at(1), at(0.5)
    young = lean.fledging * lean.breeding / (usual.fledging * usual.breeding)
    cost = usual.survival - lean.survival + (1 - usual.survival) * (1 - young)
    return np.asarray((cost * weights).sum("colony"))
