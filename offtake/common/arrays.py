"""The array type and the credible interval that the whole package shares."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

type Array = NDArray[Any]

INTERVAL = 0.95
"""The width of every reported credible interval. ArviZ's own default is 89%."""

LOWER, UPPER = (1 - INTERVAL) / 2, (1 + INTERVAL) / 2
QUANTILES = (LOWER, 0.25, 0.5, 0.75, UPPER)
"""The median with its 50% and outer bands, as figures draw them."""


def ratio(top: Array, bottom: Array, otherwise: float) -> Array:
    """`top / bottom`, or `otherwise` where the bottom is 0."""
    top, bottom = np.broadcast_arrays(top, bottom)
    found = np.full(top.shape, otherwise, float)
    with np.errstate(over="ignore"):  # a dying population passes through the tiniest numbers
        return np.asarray(np.divide(top, bottom, found, where=bottom > 0))


def round_down(value: float, digits: int = 3) -> float:
    """To significant digits, towards 0, as a quota must be rounded."""
    if value <= 0:
        return 0.0
    step = 10.0 ** (math.floor(math.log10(value)) - digits + 1)
    # 0.85 x 400 is a hair under 340 in floating point.
    return float(f"{math.floor(value / step * (1 + 1e-12)) * step:.{digits}g}")


def significant(value: float, digits: int) -> float:
    """To the nearest with this many significant digits."""
    return float(f"{value:.{digits}g}")
