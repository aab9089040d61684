"""Take limits from a life history alone.

Maximum growth is from Niel and Lebreton (2005). The regressions of lifespan on mass, and of
theta on growth, are from Johnson et al. (2012), and were fitted to birds.
"""

from typing import Any

import numpy as np

from offtake.common.arrays import Array

LIFESPAN_SD = np.sqrt(0.087)
THETA_SD = np.sqrt(0.942)
SURVIVORS = (3.34, 101.24)
"""The beta distribution of the share of a cohort that lives to the greatest age on record."""


def max_growth(survival: Array, age: Array, long_lived: bool) -> Array:
    """Rmax, which is lambda - 1, from adult survival and the age at first breeding.

    With generation time T = age + survival / (lambda - survival), it solves (lambda - 1) T = 1
    for a long-lived species, and ln(lambda) T = 1 for a short-lived one.
    """
    if long_lived:
        middle = survival * age - survival + age + 1
        return np.asarray((middle + np.sqrt(middle**2 - 4 * survival * age**2)) / (2 * age) - 1)
    from scipy.optimize.elementwise import find_root

    def excess(log_growth: Array, survival: Array, age: Array) -> Array:
        return np.asarray(log_growth * (age + survival / (np.exp(log_growth) - survival)) - 1)

    return np.asarray(np.expm1(find_root(excess, (0, 1.01 / age), args=(survival, age)).x))


def survival_from_mass(
    kilograms: Array, age: Array, reaching_age: Array, survivors: Array, residual: Array
) -> Array:
    """Adult survival, or NaN where the lifespan or the survivors drawn are impossible."""
    adult_years = np.exp(3.22 + 0.24 * np.log(kilograms) + residual) - age
    possible = (adult_years > 0) & (survivors < reaching_age)
    return np.asarray((survivors / reaching_age) ** (1 / np.where(possible, adult_years, np.nan)))


def theta_from_growth(growth: Array, residual: Array) -> Array:
    return np.asarray(np.exp(1.129 - 1.824 * growth + residual))


def msy_rate(growth: Any, theta: Any) -> Any:
    """The harvest rate that gives the most from a theta-logistic population."""
    return growth * theta / (1 + theta)
