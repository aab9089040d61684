"""The seasonal dynamics from given rates, with survival beta distributed between years."""

import itertools

import numpy as np
import xarray as xr

from offtake.common.arrays import Array
from offtake.common.errors import InputError
from offtake.models.seasonal_ipm.dynamics import Seasons, Yearly
from offtake.projections.dynamics import trajectories

_NODES = 5
_SURVIVALS = {
    "adult": ("adult_seasonal_survival", "adult_yearly_sd"),
    "juvenile": ("juvenile_winter_survival", "juvenile_yearly_sd"),
}


def future(draws: xr.Dataset, year: int, h0_weight: float | None, count: int) -> Seasons:
    rates = trajectories(draws, count)
    rates["abundance"] = rates["spring_abundance"]
    rates["intercept"] = rates["log_reproduction_intercept"]
    rates["slope"] = rates["density_slope"]
    if h0_weight is not None:
        rates["h0_weight"] = np.full(count, h0_weight)
    adult, juvenile = (_beta(rates, *names) for names in _SURVIVALS.values())
    return Seasons(rates, adult, juvenile, year)


def _shapes(rates: dict[str, Array], mean: str, sd: str) -> tuple[Array, Array]:
    size = rates[mean] * (1 - rates[mean]) / np.maximum(rates[sd], 1e-4) ** 2 - 1
    if (size <= 0).any():
        raise InputError(f"[settings] {sd}: no survival can vary so much about {mean}. Lower it.")
    return rates[mean] * size, (1 - rates[mean]) * size


def _beta(rates: dict[str, Array], mean: str, sd: str) -> Yearly:
    from scipy.special import betaincinv, ndtr

    shapes = _shapes(rates, mean, sd)
    if not rates[sd].any():
        return lambda scores: rates[mean] + 0 * scores
    return lambda scores: betaincinv(*shapes, ndtr(scores))


def quadrature(dynamics: Seasons) -> tuple[dict[str, Array], Array]:
    """Gaussian quadrature: Jacobi for each survival, and Hermite for the normal shocks."""
    from scipy.linalg import eigh_tridiagonal

    rates, rules = dict(dynamics.rates), {}
    for name, (mean, sd) in _SURVIVALS.items():
        # By Golub and Welsch's method, since SciPy's weights overflow for a narrow beta.
        a, b = (shape.item() for shape in _shapes(rates, mean, sd))
        n = np.arange(1, _NODES)
        total = 2 * n + a + b
        diagonal = np.r_[a / (a + b), 0.5 + (a - b) * (a + b - 2) / (2 * total * (total - 2))]
        first = a * b / ((a + b) ** 2 * (a + b + 1))
        n, total = n[1:], total[1:]
        rest = n * (n + a - 1) * (n + b - 1) * (n + a + b - 2) / (total - 2) ** 2
        nodes, vectors = eigh_tridiagonal(
            diagonal, np.sqrt(np.r_[first, rest / (total - 1) / (total - 3)])
        )
        rules[name] = nodes, vectors[0] ** 2
    scores, weights = np.polynomial.hermite_e.hermegauss(_NODES)
    rules["anomaly"] = rates["reproduction_sd"] * scores, weights / weights.sum()
    rules["hunting"] = np.exp(rates["season_rate_sd"] * scores), weights / weights.sum()
    nodes = np.array(list(itertools.product(*(rule[0] for rule in rules.values())))).T
    weights = np.prod(list(itertools.product(*(rule[1] for rule in rules.values()))), axis=1)
    return dict(zip(rules, nodes, strict=True)), weights
