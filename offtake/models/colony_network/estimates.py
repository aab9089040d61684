"""Numbers that follow from the colony network's draws."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from offtake.common.arrays import Array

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
