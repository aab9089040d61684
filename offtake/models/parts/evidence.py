"""What several models draw from a fit in the same way, as evidence for their advice."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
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


def as_published(series: Mapping[str, xr.DataArray]) -> dict[str, pd.Series]:
    """Those that have any values, by year."""
    found = {name: values.to_series().dropna() for name, values in series.items()}
    return {name: values for name, values in found.items() if len(values)}


def last_log_sd(cvs: xr.DataArray | None) -> float:
    """From the latest CV that is stated, or 0 if none is."""
    stated = [0.0] if cvs is None else [0.0, *cvs.values[cvs.values > 0]]
    return float(np.sqrt(np.log1p(stated[-1] ** 2)))


def last_year_with(counts: xr.DataArray) -> int | None:
    years = counts.dropna("year", how="all")["year"]
    return int(years[-1]) if years.size else None
