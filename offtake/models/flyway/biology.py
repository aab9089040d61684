"""The six-class, two-sex life cycle at midwinter (Tjørnløv et al. 2019, eqs. 5-11)."""

from collections.abc import Callable, Mapping

import numpy as np

from offtake.common.arrays import Array
from offtake.projections import matrices
from offtake.projections.matrices import Flow, LifeCycle

SEXES = ("female", "male")
AGES = ("first-winter", "second-winter", "adult")


def _flows() -> tuple[tuple[Flow, ...], tuple[Flow, ...]]:
    survivals, births = [], []
    for at, sex in enumerate(SEXES):
        first, hatchling = 3 * at, 6 + at
        survivals += [
            Flow(hatchling, first, ("to_midwinter",)),
            Flow(first, first + 1, (f"young_{sex}",)),
            Flow(first + 1, first + 2, (f"maturing_{sex}",)),
            Flow(first + 2, first + 2, (f"adult_{sex}",)),
        ]
        share = ("1 - " * at) + "female_share"
        births += [Flow(age, hatchling, (share, f"hatchlings_{age}")) for age in (1, 2)]
    return tuple(survivals), tuple(births)


CYCLE = LifeCycle(
    (*(f"{age} {sex}" for sex in SEXES for age in AGES), *(f"hatchling {sex}" for sex in SEXES)),
    *_flows(),
)


def survivals(rates: Mapping[str, Array]) -> list[Array]:
    """Of young females, adult females, young males and adult males."""
    young = rates["second_year_survival"]
    return [young, rates["adult_female_survival"], young, rates["adult_male_survival"]]


def midwinter(rates: Mapping[str, Array], changed: list[Array] | None = None) -> dict[str, Array]:
    """The rates of `CYCLE`, from annual ones. `changed` stands in for `survivals(rates)`."""
    young_f, adult_f, young_m, adult_m = changed or survivals(rates)
    older = rates["second_year_survival"]

    def maturing(usual: Array, now: Array) -> Array:
        # Second-winter birds are shot as adults, so they take the whole of any change in that.
        return np.asarray(np.clip(np.sqrt(older * usual) + now - usual, 0, 1))

    return {
        "to_midwinter": rates["first_year_survival"] / np.sqrt(older),
        "young_female": young_f,
        "young_male": young_m,
        "maturing_female": maturing(rates["adult_female_survival"], adult_f),
        "maturing_male": maturing(rates["adult_male_survival"], adult_m),
        "adult_female": adult_f,
        "adult_male": adult_m,
        "female_share": rates["female_share_at_birth"],
        "hatchlings_1": rates["fecundity"] * np.sqrt(older) * rates["second_year_breeding"],
        "hatchlings_2": rates["fecundity"] * np.sqrt(adult_f) * rates["breeding_probability"],
    }


def matrix(rates: Mapping[str, Array], changed: list[Array] | None = None) -> Array:
    return CYCLE.matrices(midwinter(rates, changed))[0]


def growth_rate(rates: Mapping[str, Array], changed: list[Array] | None = None) -> Array:
    """Of the females, on whom the population depends."""
    return matrices.growth_rate(matrix(rates, changed)[..., :3, :3])


def stable(rates: Mapping[str, Array]) -> Array:
    """Shaped (trajectories, classes). NaN where males outlive the females' decline."""
    found = matrices.analyse(*CYCLE.matrices(midwinter(rates)))
    return np.where(found.outlived[..., None], np.nan, found.stable_structure)


def root(excess: Callable[[Array], Array], low: Array, high: Array) -> Array:
    """Where a monotone function crosses zero, by bisection, or NaN where it does not."""
    sign = np.sign(excess(low))
    crosses = sign != np.sign(excess(high))
    for _ in range(24):
        middle = (low + high) / 2
        above = np.sign(excess(middle)) != sign
        low, high = np.where(above, low, middle), np.where(above, middle, high)
    return np.where(crosses, (low + high) / 2, np.nan)
