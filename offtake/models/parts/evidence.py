"""What several models draw from a fit in the same way, as evidence for their advice."""

from typing import Any

import numpy as np
import xarray as xr

from offtake.projections.population import PriorSensitivity, Subject


def recent_mean(effects: xr.DataArray, years: int) -> xr.DataArray:
    """Over the last `years`, which a future of recent conditions keeps up."""
    return effects.isel(year=slice(-years, None)).mean("year")


def log_sensitivity(
    subject: Subject, name: str, prior: xr.Dataset, posterior: xr.Dataset, **more: Any
) -> PriorSensitivity:
    """Of a positive parameter, whose spread is judged on the log scale."""
    before, after = (np.log(each[name].values) for each in (prior, posterior))
    return PriorSensitivity(subject, before, after, **more)


def last_year_with(counts: xr.DataArray) -> int | None:
    years = counts.dropna("year", how="all")["year"]
    return int(years[-1]) if years.size else None
