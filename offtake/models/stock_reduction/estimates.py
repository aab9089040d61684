"""Numbers that follow from the stock reduction model's draws."""

import xarray as xr


def mean_harvest_rate(draws: xr.Dataset, data: xr.Dataset) -> xr.DataArray:
    hunted = data["likely_harvest"] > 0
    return draws["harvest_rate"].where(hunted).mean("year").fillna(0)
