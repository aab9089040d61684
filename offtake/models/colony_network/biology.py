"""The yearly transition of females in a network of colonies, from 1 April to 1 April.

Numbers have ages, from 1, on their first axis and colonies on their second. `xp` is NumPy in
projections and PyTensor in the likelihood, so the transition is written once.
"""

from typing import Any, NamedTuple

import numpy as np

FEMALE_SHARE = 0.5
MOST_KILLED = 0.95
_SHARPNESS = 25.0


class Year(NamedTuple):
    """One year's rates, by colony."""

    survival: Any
    juvenile: Any
    """Before crowding."""
    fledging: Any
    """After any loss of chicks."""
    breeding: Any
    maturing: Any
    """Scales maturity at every age but the last."""
    killed: Any
    """Adult females."""


class Movement(NamedTuple):
    age: int
    leaving: Any
    """The share that emigrates, by colony."""
    sources: list[int]
    destinations: Any
    """Shares, shaped (sources, colonies)."""


def fledging_curve(prey: Any, steepness: Any) -> Any:
    """1 when prey is at its highest on record, and `steepness` when it is at a fifth of that."""
    return 4 * steepness * prey / (1 - steepness + (5 * steepness - 1) * prey)


def response(prey: Any, median: Any, strength: Any, xp: Any = np) -> Any:
    """1 above the median prey, and falling in a line to 1 - strength with no prey."""
    return 1 - strength * xp.maximum(1 - prey / median, 0)


def crowded(juvenile: Any, adults: Any, capacity: Any, xp: Any = np) -> Any:
    """Survival falls in a line towards 0 at capacity, and bends there to stay positive."""
    room = _SHARPNESS * (1 - adults / capacity)
    return juvenile * (np.logaddexp(0, room) if xp is np else xp.softplus(room)) / _SHARPNESS


def _quarters(survival: Any, count: int, xp: Any) -> Any:
    """Over one quarter of a year, or three. Square roots are far quicker than powers."""
    quarter = xp.sqrt(xp.sqrt(survival))
    return quarter if count == 1 else quarter * quarter * quarter


def equilibrium(adults: Any, survival: Any, juvenile: Any, ages: int, xp: Any = np) -> Any:
    """The age structure that would keep this many adults, aged 2 and over, steady."""
    entering = adults * (1 - survival)
    middle = [entering * survival**age for age in range(ages - 2)]
    yearlings = entering / (juvenile**0.25 * survival**0.75)
    return xp.stack([yearlings, *middle, adults * survival ** (ages - 2)])


def pairs(numbers: Any, year: Year, maturity: tuple[float, ...]) -> Any:
    young = sum(share * numbers[age] for age, share in enumerate(maturity[:-1]) if share)
    return year.breeding * (year.maturing * young + maturity[-1] * numbers[-1])


def moulters(numbers: Any, survival: Any, juvenile: Any) -> tuple[Any, Any]:
    """Juveniles and adults on 1 December. `juvenile` is survival with its crowding."""
    young = numbers[0] * juvenile**0.25 * survival ** (5 / 12)
    return young, numbers[1:].sum(axis=0) * survival ** (2 / 3)


def survivors(numbers: Any, year: Year, capacity: Any, xp: Any = np) -> tuple[list[Any], Any]:
    """Those of each age that are alive in a year, and the juvenile survival."""
    adults = numbers[1:].sum(axis=0)
    juvenile = crowded(year.juvenile, adults, capacity, xp)
    lost = xp.minimum(year.killed / (adults + 1e-300), MOST_KILLED * year.survival)
    # On the tape, a year with no event then costs nothing.
    lost = xp.where(year.killed > 0, lost, 0.0)
    yearlings = numbers[0] * _quarters(juvenile, 1, xp) * _quarters(year.survival, 3, xp)
    return [yearlings, numbers[1:] * (year.survival - lost)], juvenile


def advance(
    numbers: Any,
    year: Year,
    maturity: tuple[float, ...],
    capacity: Any,
    movement: Movement,
    xp: Any = np,
) -> Any:
    (yearlings, older), juvenile = survivors(numbers, year, capacity, xp)
    alive = [yearlings, *(older[age] for age in range(len(maturity) - 1))]
    if movement.sources:
        movers = alive[movement.age - 1] * movement.leaving
        arrivals = (movers[movement.sources][:, None] * movement.destinations).sum(axis=0)
        alive[movement.age - 1] = alive[movement.age - 1] - movers + arrivals
    born = (
        pairs(numbers, year, maturity) * FEMALE_SHARE * year.fledging * _quarters(juvenile, 3, xp)
    )
    return xp.stack([born, *alive[:-2], alive[-2] + alive[-1]])
