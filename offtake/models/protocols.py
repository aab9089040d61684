"""What a model may offer beyond `base.py`. It names those that it has among its base classes."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Protocol, Self, runtime_checkable

import numpy as np
import pandas as pd
import xarray as xr

from offtake.common.notes import Remark
from offtake.models.parts.operating import OperatingModel
from offtake.projections.policies import Policy
from offtake.spec.distributions import Prior
from offtake.tables import Table

# Reading an assessment


@runtime_checkable
class SettledByTables(Protocol):
    @abstractmethod
    def settled(self, tables: Mapping[str, Table]) -> Self:
        """With the settings that the tables decide filled in, so that a saved fit states them."""


@runtime_checkable
class DescribesItself(Protocol):
    @abstractmethod
    def describe(self) -> list[str]:
        """What the settings declare, in sentences, where they declare the model itself."""


@runtime_checkable
class TunesPriors(Protocol):
    @abstractmethod
    def retuned(
        self, defaults: Mapping[str, Prior], priors: Mapping[str, Prior]
    ) -> dict[str, Prior]:
        """The defaults, where some of them depend on what the user gave for others."""

    @abstractmethod
    def prior_warnings(self, priors: Mapping[str, Prior]) -> Sequence[Remark]:
        """Of priors that are allowed, but may be meant otherwise."""


@runtime_checkable
class ChecksProjection[P](Protocol):
    @abstractmethod
    def check_projection(self, data: xr.Dataset, settings: P, policies: Sequence[Policy]) -> None:
        """Raise now, before any sampling, whatever would stop the projection."""


@runtime_checkable
class NamesUnusedSettings[P](Protocol):
    @abstractmethod
    def unused_settings(
        self, data: xr.Dataset, priors: Mapping[str, Prior], projection: P
    ) -> dict[str, str]:
        """The keys of `[settings]` that have no effect in this assessment, each with the reason."""


@runtime_checkable
class NamesUnusedProjection[P](Protocol):
    @abstractmethod
    def unused_in_projection(
        self, data: xr.Dataset, settings: P, policies: Sequence[Policy]
    ) -> dict[str, str]:
        """The same for `[projection]`. The key "" stands for all of them."""


@runtime_checkable
class NamesUnusedPriors(Protocol):
    @abstractmethod
    def unused_priors(self) -> dict[str, str]:
        """Parameters that other settings would have, by the start of their names, with why not."""


# What a user can name


@runtime_checkable
class Regional(Protocol):
    """Each region is a population, with its own advice, goal and limits."""

    @abstractmethod
    def regions(self, data: xr.Dataset) -> list[str]: ...

    @abstractmethod
    def split_dim(self) -> str | None:
        """The dimension of regions, if they share nothing and so are fitted one at a time."""


@runtime_checkable
class HasScenarios(Protocol):
    @abstractmethod
    def scenario_names(self) -> list[str]: ...


@runtime_checkable
class HasParts(Protocol):
    @abstractmethod
    def parts(self, data: xr.Dataset) -> list[str]:
        """The names that a limit's `part` may take."""


@runtime_checkable
class Monitored(Protocol):
    """Its dynamics have `surveys`."""

    @abstractmethod
    def published(self, data: xr.Dataset) -> dict[str, pd.Series]:
        """One region's counts and indices by year, under the names that a plan gives them."""

    @abstractmethod
    def advice_year(self, data: xr.Dataset) -> int:
        """One region's first season with no harvest on record."""


def regions_of(model: object, data: xr.Dataset) -> list[str]:
    return model.regions(data) if isinstance(model, Regional) else []


def regional_data(model: object, data: xr.Dataset) -> dict[str, xr.Dataset]:
    """By region. A model with none has one that is nameless."""
    names = regions_of(model, data) or [""]
    return {name: data.sel(region=name) if "region" in data.dims else data for name in names}


def split_dim_of(model: object) -> str | None:
    return model.split_dim() if isinstance(model, Regional) else None


def parts_of(model: object, data: xr.Dataset) -> list[str]:
    return model.parts(data) if isinstance(model, HasParts) else []


# Fitting


@runtime_checkable
class SharesCode(Protocol):
    shares_code: ClassVar[bool] = True
    """Data of one shape, with the same gaps, always give it the same PyMC model."""


@runtime_checkable
class Derives(Protocol):
    @abstractmethod
    def derive(
        self, posterior: xr.Dataset, data: xr.Dataset, rng: np.random.Generator
    ) -> xr.Dataset:
        """Further draws that follow from the posterior and do not feed back into it."""


@runtime_checkable
class ReviewsPosterior(Protocol):
    @abstractmethod
    def review(self, posterior: xr.Dataset, data: xr.Dataset) -> Sequence[Remark]:
        """Notes on the posterior, such as a cap that binds."""


@runtime_checkable
class HasVariants(Protocol):
    @abstractmethod
    def variants(
        self, data: xr.Dataset, priors: Mapping[str, Prior]
    ) -> dict[str, tuple[xr.Dataset, Mapping[str, Prior]]]:
        """Changed inputs, by label, under which the headline should be shown too."""


@runtime_checkable
class CarriesForward(Protocol):
    relationships: ClassVar[Mapping[str, tuple[str, ...]]]
    """Sets of variables that may be carried forward together from an earlier fit."""


# Checks and trials


@runtime_checkable
class Tracked(Protocol):
    tracked: ClassVar[str]
    """The yearly quantity that retrospective peels and comparisons follow."""
    projects_tracked: ClassVar[bool] = True
    """Whether that is also the abundance in its projections."""


def tracked_of(model: object) -> str | None:
    return model.tracked if isinstance(model, Tracked) else None


@runtime_checkable
class Peels(Protocol):
    @abstractmethod
    def peeled(self, data: xr.Dataset, year: int) -> xr.Dataset:
        """Move whatever depends on data after `year`. Yearly streams are masked already."""


@runtime_checkable
class SimulatesAnimals(Protocol):
    @abstractmethod
    def whole_animals(
        self, truths: xr.Dataset, data: xr.Dataset, rng: np.random.Generator
    ) -> xr.Dataset:
        """Draws from the prior, with `states` in which each animal met its own fate."""


@runtime_checkable
class HasOperatingModel(Protocol):
    operating_model: ClassVar[type[OperatingModel[Any]]]
    """Lets a draw live on and be monitored, in a management strategy evaluation."""
