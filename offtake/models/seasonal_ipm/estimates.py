"""A fit of the seasonal model, taken apart by region."""

from collections.abc import Iterator

import xarray as xr

from offtake.storage.fit import Fit


def open_seasons(data: xr.Dataset) -> xr.DataArray:
    """The years that tell how the harvest rate goes with the season's length."""
    informed = (data["effort"] > 0) | data["harvest_estimate"].notnull()
    return (data["season_days"] > 0) & informed


def regions(fit: Fit) -> Iterator[tuple[str, xr.Dataset, xr.Dataset]]:
    """The name, draws and data of each region, over its own years."""
    for name in fit.draws["region"].values:
        data = fit.data.sel(region=name)
        years = data["year"][data["has_spring"] > 0].values
        yield str(name), fit.draws.sel(region=name, year=years), data.sel(year=years)
