"""The level for the greatest sustained yield, where density sets a ceiling."""

import numpy as np

from offtake.common.arrays import Array
from offtake.models.integrated.dynamics import Declared

_RATES = np.array(
    [0.01, 0.02, 0.035, 0.05, 0.07, 0.09, 0.12, 0.15, 0.19, 0.24, 0.3, 0.37, 0.45, 0.55]
)
_YEARS, _SETTLED, _VAST = 100, 60, 1e15


def msy_level(dynamics: Declared) -> Array:
    """For each trajectory, the mean numbers under the steady rate that gives the most."""
    shocks = dynamics.shocks(np.random.default_rng(0), _YEARS)
    del shocks["chance"]
    state = np.repeat(dynamics.start()[:, None], len(_RATES), axis=1)
    numbers, harvest = np.zeros((2, *state.shape[1:]))
    rates = np.broadcast_to(_RATES[:, None], numbers.shape)
    with np.errstate(all="ignore"):
        for year in range(_YEARS):
            shock = {name: values[year] for name, values in shocks.items()}
            take = dynamics.take(state, "rate", rates, shock)
            if year >= _SETTLED:
                numbers, harvest = numbers + dynamics.abundance(state), harvest + take.harvest
            state = np.minimum(dynamics.advance(state, take.effort, shock), _VAST)
    best = np.nan_to_num(harvest).argmax(axis=0)
    return np.asarray(
        np.nan_to_num(numbers[best, np.arange(len(best))] / (_YEARS - _SETTLED), nan=_VAST)
    )
