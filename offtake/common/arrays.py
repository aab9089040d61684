"""The array type and the credible interval that the whole package shares."""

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
    return np.asarray(
        np.divide(top, bottom, np.full(top.shape, otherwise, float), where=bottom > 0)
    )
