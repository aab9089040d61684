"""What a `Dynamics` may offer besides. It names those that it has among its base classes."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Protocol, Self, runtime_checkable

import xarray as xr

from offtake.common.arrays import Array
from offtake.projections.dynamics import Dynamics, Shock, Take
from offtake.projections.metrics import Row
from offtake.projections.policies import Policy


@runtime_checkable
class HasParts(Protocol):
    parts: tuple[str, ...]
    """Names of parts of the population whose risk is wanted too."""

    @abstractmethod
    def part_abundances(self, state: Array) -> list[Array]: ...


@runtime_checkable
class ReadsPolicies(Protocol):
    @abstractmethod
    def under(self, policies: Sequence[Policy]) -> Self:
        """The same, told which policies it is to carry out, as an amount does not say it all."""


@runtime_checkable
class BurnsIn(Protocol):
    @abstractmethod
    def start_under(self, policies: Sequence[Policy]) -> Array:
        """The first year's state, where each policy has one of its own."""


@runtime_checkable
class StepsToSeason(Protocol):
    @abstractmethod
    def before_harvest(self, state: Array, shock: Shock) -> Array:
        """The state when the season opens, which `harvestable`, `take` and `advance` are given."""


@runtime_checkable
class Signals(Protocol):
    @abstractmethod
    def signals(self, state: Array, shock: Shock) -> dict[str, Array]:
        """What a manager sees besides the numbers, each shaped (policies, trajectories)."""


@runtime_checkable
class SignalsAtCensus(Protocol):
    @abstractmethod
    def census_signals(self, state: Array) -> dict[str, Array]:
        """As `signals`, from the state before the season opens."""


@runtime_checkable
class FollowsValues(Protocol):
    @abstractmethod
    def followed(self, state: Array) -> dict[str, Array]:
        """Further values whose yearly quantiles are wanted, shaped (policies, trajectories)."""


@runtime_checkable
class Tallies(Protocol):
    @abstractmethod
    def tallies(self, state: Array, take: Take, shock: Shock) -> dict[str, Array]:
        """Further yearly values. The mean of each over the years becomes a metric."""


@runtime_checkable
class HasMetrics(Protocol):
    @abstractmethod
    def metrics(self, outcomes: xr.Dataset, policies: Sequence[Policy]) -> list[Row]:
        """Metrics that only this model has, and that are no mean over the years."""


@runtime_checkable
class Optimisable(Protocol):
    @abstractmethod
    def shocks_at(self, scores: Array) -> dict[str, Array]:
        """The shocks at given standard normal scores, for dynamic programming."""


def parts_of(dynamics: Dynamics) -> tuple[str, ...]:
    return dynamics.parts if isinstance(dynamics, HasParts) else ()


def under(dynamics: Dynamics, policies: Sequence[Policy]) -> Dynamics:
    return dynamics.under(policies) if isinstance(dynamics, ReadsPolicies) else dynamics


def own_metrics(dynamics: Dynamics, outcomes: xr.Dataset, policies: Sequence[Policy]) -> list[Row]:
    return dynamics.metrics(outcomes, policies) if isinstance(dynamics, HasMetrics) else []
