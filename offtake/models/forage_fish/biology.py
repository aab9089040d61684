"""Recruitment, yield per recruit and the seabirds' curve. Biomass is in tonnes, weight in grams."""

from typing import Any

import numpy as np
import xarray as xr

from offtake.common.arrays import Array

TONNES_PER_GRAM = 1e-6
LEVELS = {"low": 0.1, "med": 0.5, "high": 0.9}
"""The quantile of recruits per spawning biomass that just replaces the stock at each level."""
MAX_F = 50.0
"""On the most selected age, which leaves next to nothing of it."""


def recruits(ssb: Any, slope: Any, crowding: Any, curve: str, xp: Any = np) -> Any:
    return (
        slope * ssb * (xp.exp(-crowding * ssb) if curve == "ricker" else 1 / (1 + crowding * ssb))
    )


def breeding_success(prey: Any, most: Any, midpoint: Any, width: Any, xp: Any = np) -> Any:
    return most * (
        1 / (1 + np.exp((midpoint - prey) / width))
        if xp is np
        else xp.sigmoid((prey - midpoint) / width)
    )


def caught(fishing: Array, natural: Array) -> Array:
    """The share of those alive at the start of the year, by Baranov's equation."""
    total = np.maximum(fishing + natural, 1e-12)
    return np.asarray(fishing / total * -np.expm1(-total))


def per_recruit(mortality: Array) -> Array:
    """Numbers at each age, the last of which is a plus group."""
    numbers = np.exp(mortality - np.cumsum(mortality, axis=0))
    numbers[-1] /= -np.expm1(-mortality[-1])
    return np.asarray(numbers)


def spawning_per_recruit(ages: xr.Dataset, f: float) -> float:
    """In grams."""
    numbers = per_recruit((ages["natural_mortality"] + f * ages["selectivity"]).values)
    return float(numbers @ (ages["weight"] * ages["maturity"]).values)


def yield_per_recruit(ages: xr.Dataset, f: float) -> float:
    """In grams."""
    fishing, natural = f * ages["selectivity"].values, ages["natural_mortality"].values
    return float(per_recruit(fishing + natural) * caught(fishing, natural) @ ages["weight"].values)


def reference_levels(data: xr.Dataset) -> dict[str, float]:
    """F_low, F_med and F_high (Sissenwine and Shepherd 1987). 0 where no fishing is too much."""
    from scipy.optimize import brentq

    ratios, top = (data["recruits"] / data["ssb"]).dropna("year"), MAX_F / data["selectivity"].max()
    levels = {}
    for name, share in LEVELS.items():
        needed = 1 / (np.quantile(ratios, share) * TONNES_PER_GRAM)
        ends = spawning_per_recruit(data, float(top)), spawning_per_recruit(data, 0)
        target = float(np.clip(needed, *ends))
        levels[name] = brentq(
            lambda f, t: spawning_per_recruit(data, f) - t, 0, float(top), (target,)
        )
    return levels
