"""From a catch to the next year's prey.

    missing[t+1] = carry_over * (missing[t] + catch[t])        prey[t] = unfished[t] - missing[t]

`carry_over` is what a tonne that is left in the sea adds to the next year's index.
"""

import pandas as pd
import xarray as xr

from offtake.models.colony_network.prey import prey_record

MOST_CAUGHT = 0.9
"""As a share of the index."""


def fished_index(data: xr.Dataset) -> str | None:
    return str(data["catch"].attrs["index"]) if "catch" in data else None


def catches(data: xr.Dataset) -> pd.Series:
    """As recorded, by year."""
    return data["catch"].to_series().rename_axis("year")


def missing_prey(data: xr.Dataset, carry_over: float, until: int) -> pd.Series:
    """What past catches have taken from each year's index. A gap takes its neighbours' catch."""
    taken = catches(data)
    years = range(taken.index[0], max(until, taken.index[-1]) + 1)
    taken, missing = taken.reindex(years).interpolate(limit_direction="both"), {}
    # As if the first catch had long been taken.
    now = taken.iloc[0] * carry_over / (1 - carry_over)
    for year in years:
        missing[year], now = now, carry_over * (now + taken[year])
    return pd.Series(missing)


def unfished_record(data: xr.Dataset, carry_over: float) -> pd.Series:
    """What the fished index would have been with no catch."""
    record = prey_record(data, str(fished_index(data)))
    missing = missing_prey(data, carry_over, int(record.index[-1]))
    return (record + missing.reindex(record.index).bfill()).rename("prey")
