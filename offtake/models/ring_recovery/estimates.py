"""Numbers that follow from the ring-recovery model's draws."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from offtake.common.arrays import LOWER, UPPER

_TANGLED = 0.9


def overall(draws: xr.DataArray) -> xr.DataArray:
    """The mean over all that a rate varies by."""
    return draws.mean([dim for dim in draws.dims if dim not in ("chain", "draw")])


def means(name: str, draws: xr.DataArray) -> Iterator[tuple[str, xr.DataArray]]:
    """Over groups and years, for each age class."""
    label = name.replace("_", " ")
    ages = next((str(dim) for dim in draws.dims if str(dim).endswith("_age")), "")
    if ages not in draws.dims:
        yield label, overall(draws)
    for age in draws[ages].values if ages in draws.dims else ():
        if (own := overall(draws.sel({ages: age}, drop=True))).count():
            yield f"{label} at {age}", own


def mean_rates(posterior: xr.Dataset, data: xr.Dataset) -> dict[str, xr.DataArray]:
    known = {
        n: posterior[n].where(data[f"{n}_informed"] > 0)
        for n in ("survival", "hunting_share")
        if n in posterior
    }
    if "harvest_rate" in posterior:
        known["harvest_rate"] = posterior["harvest_rate"]
    return {
        f"Mean {label}": draws for name, each in known.items() for label, draws in means(name, each)
    }


def share_is_tangled(draws: xr.Dataset) -> bool:
    """Whether the rings cannot part the share of deaths by hunting from its reporting rate."""
    if "hunting_share" not in draws or "hunting_recovery" not in draws:
        return False
    share, reported = (overall(draws[name]) for name in ("hunting_share", "hunting_recovery"))
    low, high = np.quantile(share, [LOWER, UPPER])
    return bool(abs(xr.corr(share, reported)) > _TANGLED or high > 2 * low)
