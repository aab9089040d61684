"""Numbers that follow from the surplus-production model's draws."""

import xarray as xr


def leading_index(data: xr.Dataset) -> str:
    """The index of unknown scale that was observed last, in whose units policies are given."""
    relative = data["index"].where(data["relative"] > 0, drop=True)
    # A check may have dropped all of an index's values.
    return str(relative["year"].where(relative.notnull(), 0).max("year").idxmax("series").item())


def kill_rate(draws: xr.Dataset) -> xr.DataArray:
    """The harvest rate is of the bag alone."""
    return draws["harvest_rate"] / (1 - draws.get("crippling_loss", 0))


def index_per_animal(draws: xr.Dataset, data: xr.Dataset, name: str) -> xr.DataArray:
    catchability = draws["catchability"].sel(relative_index=name, drop=True)
    return catchability * data["index_scale"].sel(series=name, drop=True)
