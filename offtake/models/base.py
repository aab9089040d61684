"""What a model must provide to be checked, fitted and projected."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import xarray as xr

from offtake.common.arrays import Array
from offtake.common.errors import InputError
from offtake.draws.fit import Fit
from offtake.projections.policies import RULES, HarvestControlRule, Policy
from offtake.projections.population import Population, TakeCase
from offtake.projections.settings import ProjectionSettings
from offtake.projections.transitions import Transition
from offtake.spec.distributions import Prior
from offtake.spec.rates import Given
from offtake.spec.sections import Section
from offtake.tables import Table, TableSpec

if TYPE_CHECKING:
    from offtake.fitting.builder import Builder
    from offtake.models.parts.operating import OperatingModel

type Group = Population | TakeCase | Callable[[], Population]
"""Where there are many, a function may build each, so that the cores share that work too."""


@dataclass(frozen=True)
class Quantity:
    label: str
    unit: str
    where: str | None = None
    """A data variable that is true in the cells for which the quantity exists."""

    @property
    def attrs(self) -> dict[str, str]:
        return {"long_name": self.label, "units": self.unit}

    @property
    def axis(self) -> str:
        return f"{self.label} ({self.unit})"


@dataclass(frozen=True)
class Request[P: ProjectionSettings]:
    """What a projection is asked for."""

    settings: P
    policies: Sequence[Policy]
    """The user's own."""
    seed: int
    withheld: frozenset[str] = frozenset()
    """Groups whose fit was not accepted, and which must not be projected."""
    transition: Transition | None = None


class Model[S: Section, P: ProjectionSettings](ABC):
    title: ClassVar[str]
    settings_type: type[S]
    projection_type: type[P]
    rules: ClassVar[tuple[type[HarvestControlRule], ...]] = RULES
    sampler_defaults: ClassVar[Mapping[str, Any]] = {}
    advises_each_group: ClassVar[bool] = False
    """Whether its groups are populations, each with its own advice, goal and limits."""
    watches: ClassVar[bool] = True
    """Whether its own policies respond to the numbers that are counted."""
    quantities: ClassVar[Mapping[str, Quantity]] = {}
    """The variables, besides named parameters, that `estimates.csv` reports."""

    def __init__(self, settings: S) -> None:
        self.settings = settings

    def reported(self, data: xr.Dataset) -> Mapping[str, Quantity]:
        """The `quantities`, for a model whose own depend on the assessment."""
        return self.quantities

    def describe(self) -> list[str]:
        """What the settings declare, in sentences, where they declare the model itself."""
        return []

    def tables(self) -> dict[str, TableSpec]:
        return {}

    def settled(self, tables: Mapping[str, Table]) -> Self:
        """With the settings that the tables decide filled in, so that a saved fit states them."""
        return self

    def prepare(self, tables: Mapping[str, Table]) -> tuple[xr.Dataset, list[str]]:
        """Join the tables on their labels, with a note of anything filled in or left out."""
        return xr.Dataset(), []

    def idle(self, data: xr.Dataset, priors: Mapping[str, Prior]) -> dict[str, str]:
        """The keys of `[settings]` that have no effect with these data, each with the reason."""
        return {}

    def idle_with(self, settings: P) -> dict[str, str]:
        """The same, for those that only a part of `[projection]` would use."""
        return {}

    def idle_in_projection(
        self, data: xr.Dataset, settings: P, policies: Sequence[Policy]
    ) -> dict[str, str]:
        """The same for `[projection]`. The key "" stands for all of them."""
        return {}

    def groups(self, data: xr.Dataset) -> list[str]:
        """The names that a policy's `group` may take."""
        return []

    def parts(self, data: xr.Dataset) -> list[str]:
        """The names that a limit's `part` may take."""
        return []

    def check_projection(self, data: xr.Dataset, settings: P) -> None:  # noqa: B027
        """Raise now, before any sampling, whatever would stop the projection."""

    def check_policies(self, data: xr.Dataset, policies: Sequence[Policy]) -> None:  # noqa: B027
        """The same for the user's policies."""

    @abstractmethod
    def populations(self, fit: Fit, request: Request[P]) -> Sequence[Group]:
        """Each group that gets advice: its dynamics, its controls and its standard policies."""


class RateModel[S: Section, P: ProjectionSettings](Model[S, P]):
    """An analysis of rates that are given, with nothing to fit."""

    @abstractmethod
    def rates(self) -> dict[str, Given]:
        """Every rate in the settings, by its place there."""

    def arrange(
        self, draws: Mapping[str, Array], rng: np.random.Generator
    ) -> tuple[xr.Dataset, list[str]]:
        """What is saved, along a `draw` dimension, and any notes."""
        return xr.Dataset({name: ("draw", values) for name, values in draws.items()}), []


class FittedModel[S: Section, P: ProjectionSettings](Model[S, P]):
    """A model that is fitted to data with NUTS."""

    tracked: ClassVar[str | None] = None
    """The yearly quantity that retrospective peels follow."""
    projects_tracked: ClassVar[bool] = True
    """Whether that is also the abundance in its projections."""
    relationships: ClassVar[Mapping[str, tuple[str, ...]]] = {}
    """Sets of variables that may be carried forward together from an earlier fit."""
    shares_code: ClassVar[bool] = False
    """Whether data of one shape, with the same gaps, always give it the same PyMC model."""

    @abstractmethod
    def priors(self, data: xr.Dataset) -> dict[str, Prior]:
        """Every parameter that `[priors]` may set, with its default."""

    @abstractmethod
    def build(self, builder: "Builder") -> None:
        """Declare the PyMC model. Import PyMC in here, so that projecting never does."""

    def retuned(
        self, defaults: Mapping[str, Prior], priors: Mapping[str, Prior]
    ) -> dict[str, Prior]:
        """The defaults, where some of them depend on what the user gave for others."""
        return dict(defaults)

    def doubts(self, priors: Mapping[str, Prior]) -> list[str]:
        """Priors that are allowed, but may be meant otherwise."""
        return []

    def idle_priors(self, data: xr.Dataset) -> dict[str, str]:
        """Parameters that other data would have, by the start of their names, each with why not."""
        return {}

    def split_dim(self) -> str | None:
        """The dimension whose groups share nothing, and so are fitted one at a time."""
        return None

    def derive(
        self, posterior: xr.Dataset, data: xr.Dataset, rng: np.random.Generator
    ) -> xr.Dataset:
        """Further draws that follow from the posterior and do not feed back into it."""
        return xr.Dataset()

    def review(self, posterior: xr.Dataset, data: xr.Dataset) -> list[str]:
        """Notes on the posterior, such as a cap that binds."""
        return []

    def headline(self, posterior: xr.Dataset, data: xr.Dataset) -> dict[str, xr.DataArray]:
        """Draws of the few numbers that sum a fit up, by label."""
        return {}

    def variants(
        self, data: xr.Dataset, priors: Mapping[str, Prior]
    ) -> dict[str, tuple[xr.Dataset, Mapping[str, Prior]]]:
        """Changed inputs, by label, under which the headline should be shown too."""
        return {}

    def peeled(self, data: xr.Dataset, year: int) -> xr.Dataset:
        """Move whatever depends on data after `year`. Yearly streams are masked already."""
        return data

    def operating_model(self) -> "type[OperatingModel[S]] | None":
        """What lets a draw live on and be monitored, where the advice can be put on trial."""
        return None

    def whole_animals(
        self, truths: xr.Dataset, data: xr.Dataset, rng: np.random.Generator
    ) -> xr.Dataset:
        """Draws from the prior, with `states` in which each animal met its own fate."""
        raise InputError("Only an integrated model has a simulator of whole animals.")
