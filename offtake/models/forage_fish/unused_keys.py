"""The keys that a stock's data and worlds leave with no effect."""

import xarray as xr

from offtake.models.forage_fish.settings import Projection

_NO_STOCK = "there is no stock"


def in_settings(data: xr.Dataset) -> dict[str, str]:
    unused = {} if "prey_biomass" in data else {"failure_below": "there are no seabird data"}
    spread = ["selectivity_correlation", "selectivity_sd_scale"]
    if "age" not in data.dims:
        unused |= dict.fromkeys(["curve", "errors", "prey_ages", *spread], _NO_STOCK)
    elif not data["log_selectivity_sd"].any():
        unused |= dict.fromkeys(spread, "the ages have no log_selectivity_sd")
    return unused


def in_projection(data: xr.Dataset, settings: Projection) -> dict[str, str]:
    if "age" not in data.dims:
        return {"": _NO_STOCK}
    unused = {}
    if "autocorrelated" not in settings.recruitment:
        unused["recruitment_correlation"] = "no world has autocorrelated recruitment"
    if "autocorrelated" not in settings.mortality:
        why = "no world has autocorrelated mortality"
        unused |= dict.fromkeys(["mortality_correlation", "mortality_sd"], why)
    if not (settings.prey_threshold or "prey_biomass" in data):
        unused["poor_run_years"] = "there are no seabird data, and no prey_threshold"
    return unused
