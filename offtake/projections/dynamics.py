"""What the engine needs from every model. `protocols.py` has what only some provide."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass

import numpy as np
import xarray as xr

from offtake.common.arrays import Array
from offtake.projections.surveys import Survey

type LastSeason = Mapping[str, Array | float]
"""By control, what was set or taken in the last season on record."""
type Shock = Mapping[str, Array]
"""One year's random numbers. The last axis of each is the trajectory."""
type Orders = dict[str, Array]
"""By control, the amounts to carry out. A trajectory has one at most that is not 0."""


@dataclass(frozen=True)
class Take:
    effort: Array
    """What `advance` is given: a harvest rate, unless the model says otherwise."""
    harvest: Array
    shortfall: Array
    """What the policy asked for and the population could not supply."""

    def __add__(self, other: "Take") -> "Take":
        return Take(*map(np.add, vars(self).values(), vars(other).values()))


class Dynamics(ABC):
    """A model's yearly transition, with one set of parameters for each trajectory.

    A state is shaped (classes..., policies, trajectories). Parameters and shocks have no policy
    axis, so every policy meets the same ones.
    """

    first_year: int
    max_rate: float = 1.0
    controls: tuple[str, ...] = ("rate", "quota")
    """What a policy may set."""
    last_season: LastSeason = {}
    scale: Array | None = None
    """Where a manager has only an index: the animals that each true one appears to be."""
    surveys: Mapping[str, Survey] = {}
    """The series that are published, by name."""

    @abstractmethod
    def start(self) -> Array:
        """The first year's state, shaped (classes..., trajectories)."""

    @abstractmethod
    def shocks(self, rng: np.random.Generator, years: int) -> dict[str, Array]:
        """Process noise and scenario values, each shaped (years, ..., trajectories)."""

    @abstractmethod
    def abundance(self, state: Array) -> Array:
        """The number that growth, crashes and thresholds refer to."""

    @abstractmethod
    def harvestable(self, state: Array, shock: Shock) -> Array:
        """The number that a harvest rate refers to."""

    @abstractmethod
    def advance(self, state: Array, effort: Array, shock: Shock) -> Array:
        """The next year's state."""

    def take(
        self, state: Array, control: str, amount: Array, shock: Shock, stock: Array | None = None
    ) -> Take:
        """Carry out a decision, capped at the supply. `stock` is `harvestable`, if known."""
        stock = self.harvestable(state, shock) if stock is None else stock
        if control == "rate" and np.max(amount) <= self.max_rate:
            return Take(amount, amount * stock, np.zeros(1))
        if control == "rate":
            rate = np.minimum(amount, self.max_rate)
            return Take(rate, rate * stock, (amount - rate) * stock)
        harvest = np.minimum(amount, self.max_rate * stock)
        return Take(harvest / np.maximum(stock, np.finfo(float).tiny), harvest, amount - harvest)

    def carry_out(
        self, state: Array, orders: Orders, shock: Shock, stock: Array | None, most: float | None
    ) -> Take:
        """Whatever was set, the harvest stops at `most`."""
        if most is not None and "quota" in orders:
            orders = orders | {"quota": np.minimum(orders["quota"], most)}
        first, *others = (self.take(state, *order, shock, stock) for order in orders.items())
        take = sum(others, first)
        if most is None or not (is_over := take.harvest > most).any():
            return take
        capped = self.take(state, "quota", np.full(is_over.shape, most), shock, stock)
        pairs = zip(vars(capped).values(), vars(take).values(), strict=True)
        return Take(*(np.where(is_over, *pair) for pair in pairs))


def last_season_days(dynamics: Dynamics) -> float:
    """The length of the last season on record, or NaN if it is not known."""
    return float(np.mean(dynamics.last_season.get("season", np.nan)))


def resumed(dynamics: Dynamics, year: int, last_season: LastSeason) -> Dynamics:
    """A copy on a later calendar, which schedules and caps on change then follow."""
    later = copy(dynamics)
    later.first_year, later.last_season = year, {**dynamics.last_season, **last_season}
    return later


def trajectories(draws: xr.Dataset, count: int) -> dict[str, Array]:
    """Spread `count` trajectories evenly over the draws, with the trajectory as the last axis.

    They stay in chain order, which the Monte Carlo errors rely on.
    """
    total = draws.sizes["chain"] * draws.sizes["draw"]
    chosen = np.arange(count) * total // count
    spread = {}
    for name in draws.data_vars:
        values = draws.variables[name].transpose(..., "chain", "draw").values
        spread[str(name)] = values.reshape(*values.shape[:-2], total).take(chosen, axis=-1)
    return spread


def normal_scores(dimensions: int, count: int) -> Array:
    """Evenly spread standard normal points, shaped (dimensions, count), and always the same."""
    from scipy.special import ndtri

    # Roberts's additive recurrence, on powers of the generalised golden ratio.
    ratio = 2.0
    for _ in range(50):
        ratio = (1 + ratio) ** (1 / (dimensions + 1))
    steps = ratio ** -np.arange(1.0, dimensions + 1)
    ranks = ((0.5 + np.outer(steps, np.arange(count))) % 1).argsort(axis=1).argsort(axis=1)
    return np.asarray(ndtri((ranks + 0.5) / count))


def some_draws(draws: xr.Dataset, count: int) -> xr.Dataset:
    """`count` draws, evenly spread, as one chain."""
    per_chain = draws.sizes["draw"]
    chosen = np.arange(count) * draws.sizes["chain"] * per_chain // count
    at = {"chain": ("picked", chosen // per_chain), "draw": ("picked", chosen % per_chain)}
    picked = draws.drop_vars(["chain", "draw"], errors="ignore").isel(xr.Dataset(at).variables)
    return picked.rename(picked="draw").expand_dims("chain")
