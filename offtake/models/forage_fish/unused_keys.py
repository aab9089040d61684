"""The keys that a stock's data and worlds leave with no effect."""

import xarray as xr

from offtake.models.forage_fish.settings import Projection

_NO_STOCK = "there is no stock"


def in_settings(data: xr.Dataset) -> dict[str, str]:
    idle = {} if "prey_biomass" in data else {"failure_below": "there are no seabird data"}
    spread = ["selectivity_correlation", "selectivity_sd_scale"]
    if "age" not in data.dims:
        idle |= dict.fromkeys(["curve", "errors", "prey_ages", *spread], _NO_STOCK)
    elif not data["log_selectivity_sd"].any():
        idle |= dict.fromkeys(spread, "the ages have no log_selectivity_sd")
    return idle


def in_projection(data: xr.Dataset, settings: Projection) -> dict[str, str]:
    if "age" not in data.dims:
        return {"": _NO_STOCK}
    idle = {}
    if "autocorrelated" not in settings.recruitment:
        idle["recruitment_correlation"] = "no world has autocorrelated recruitment"
    if "autocorrelated" not in settings.mortality:
        why = "no world has autocorrelated mortality"
        idle |= dict.fromkeys(["mortality_correlation", "mortality_sd"], why)
    if not (settings.prey_threshold or "prey_biomass" in data):
        idle["poor_run_years"] = "there are no seabird data, and no prey_threshold"
    return idle
