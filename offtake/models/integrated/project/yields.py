"""Steady rates, tried side by side: for the greatest yield, and for today's sex ratio."""

from collections.abc import Callable

import numpy as np

from offtake.common.arrays import Array
from offtake.models.integrated.project.dynamics import DeclaredDynamics
from offtake.models.integrated.project.policies import ClassRates

_RATES = np.array(
    [0.01, 0.02, 0.035, 0.05, 0.07, 0.09, 0.12, 0.15, 0.19, 0.24, 0.3, 0.37, 0.45, 0.55]
)
_YEARS, _SETTLED, _VAST = 100, 60, 1e15


def msy_level(dynamics: DeclaredDynamics) -> Array:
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


def rate_that_keeps_share(
    dynamics: DeclaredDynamics, policy: Callable[[float], ClassRates], classes: Array, years: int
) -> float:
    """The rate at which these classes end as today's share of the herd, in the median."""
    rates = np.linspace(0, 0.8, 17)
    own = dynamics.under([policy(float(rate)) for rate in rates])
    shocks = own.shocks(np.random.default_rng(0), years)
    shocks["is_first"][:] = False
    state = np.repeat(own.start()[:, None], len(rates), axis=1)

    def share() -> Array:
        return np.asarray(
            np.median(state[:-1][classes].sum(axis=0) / (own.abundance(state) + 1e-9), axis=1)
        )

    today = share()[0]
    for year in range(years):
        shock = {name: values[year] for name, values in shocks.items()}
        take = own.take(state, "rate", own.signals(state, shock)["class_rate"], shock)
        state = own.advance(state, take.effort, shock)
    return float(np.interp(-today, -np.minimum.accumulate(share()), rates))
