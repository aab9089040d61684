"""How a fit's headline numbers move when an assumption is changed."""

from collections.abc import Callable, Mapping

import numpy as np
import xarray as xr
from arviz_stats.base import array_stats

from offtake.common.arrays import LOWER, UPPER
from offtake.fitting.sampler import Sampler
from offtake.spec.distributions import Prior
from offtake.spec.sampler import SamplerSettings

_SHORT = {"chains": 2, "draws": 400, "tune": 250, "target_accept": 0.85}


def refit_variants(
    sampler: Sampler,
    variants: Mapping[str, tuple[xr.Dataset, Mapping[str, Prior]]],
    headline: Callable[[xr.Dataset, xr.Dataset], dict[str, xr.DataArray]],
    settings: SamplerSettings,
    posterior: xr.Dataset,
    data: xr.Dataset,
) -> xr.Dataset:
    """Short runs on the compiled model. They show a direction and size, and never feed advice."""
    short = settings.model_copy(update=_SHORT)
    headlines = {"As fitted": headline(posterior, data)}
    for label, (changed, priors) in variants.items():
        draws = sampler.sample(changed, priors, short, f"for sensitivity {len(headlines)}")[0]
        headlines[label] = headline(draws, changed)
    values = [
        [
            [*np.quantile(draws, [0.5, LOWER, UPPER]), array_stats.rhat(draws.values)]
            for draws in each.values()
        ]
        for each in headlines.values()
    ]
    coords = {
        "variant": list(headlines),
        "measure": list(headlines["As fitted"]),
        "statistic": ["median", "lower", "upper", "rhat"],
    }
    return xr.Dataset({"value": (list(coords), np.array(values, dtype=float))}, coords)
