"""The settings of the forage-fish model, and its fishing rules."""

from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field

from offtake.common.arrays import Array
from offtake.common.words import exact
from offtake.projections.policies import HarvestControlRule, Status
from offtake.projections.settings import STEADY_KEYS, ProjectionSettings
from offtake.spec.sections import Fraction, NonNegative, Positive, Section

type Recruitment = Literal["independent", "autocorrelated", "low_slope"]
type Mortality = Literal["constant", "autocorrelated"]
Level = Literal["low", "med", "high"]
Correlation = Annotated[float, Field(ge=0, lt=1)]


class Settings(Section):
    curve: Literal["ricker", "beverton_holt"] = "ricker"
    errors: Literal["gamma", "lognormal"] = "gamma"
    prey_ages: Annotated[tuple[int, ...], Field(min_length=1)] = (0, 1)
    failure_below: Positive = 0.5
    selectivity_correlation: Fraction = 1
    selectivity_sd_scale: NonNegative = 1


class Projection(ProjectionSettings):
    trajectories: Annotated[int, Field(ge=40, le=1_000_000)] = 5000
    crash_fraction: Annotated[float, Field(gt=0, le=1)] = 0.1
    """Of the unfished spawning biomass, in this model."""
    crash_years: Annotated[int, Field(ge=1)] = 3
    burn_in_years: Annotated[int, Field(ge=0, le=1000)] = 100
    recruitment: Annotated[tuple[Recruitment, ...], Field(min_length=1, max_length=3)] = (
        "independent",
        "autocorrelated",
        "low_slope",
    )
    mortality: Annotated[tuple[Mortality, ...], Field(min_length=1, max_length=2)] = (
        "constant",
        "autocorrelated",
    )
    recruitment_correlation: Correlation = 0.6
    mortality_correlation: Correlation = 0.5
    mortality_sd: Annotated[NonNegative, Field(le=1)] = 0.276
    f_levels: dict[Level, NonNegative] = {}
    prey_threshold: Positive | None = None
    poor_run_years: Annotated[int, Field(ge=1)] = 3
    max_p_poor_year: Fraction | None = None
    """The seabirds' limit: the share of years that may be poor for them."""
    max_p_poor_year_added: Fraction | None = None
    """The share that fishing may add to it. With seabirds and neither limit, it is 0.05."""
    unused: ClassVar[frozenset[str]] = STEADY_KEYS | {
        "max_p_decline",
        "max_p_below_goal",
        "max_p_below_target",
        "goal_abundance",
    }

    def further_limits(self) -> dict[str, float]:
        limits = {
            "p_poor_year": self.max_p_poor_year,
            "p_poor_year_added": self.max_p_poor_year_added,
        }
        return {metric: most for metric, most in limits.items() if most is not None}


class Fishing(HarvestControlRule):
    """Fish at `f`, which multiplies selectivity, or at a reference level."""

    f: NonNegative | Level = "med"
    control: ClassVar[str] = "f"

    @property
    def level(self) -> str:
        return f"F_{self.f}" if isinstance(self.f, str) else f"f = {exact(self.f)}"

    @property
    def setting(self) -> tuple[str, float]:
        return "f", float(self.f)


class FixedF(Fishing):
    kind: Literal["fixed_f"] = "fixed_f"
    is_one_amount: ClassVar[bool] = True

    def describe(self) -> str:
        return self.level

    def decide(self, status: Status) -> float:
        return float(self.f)


class SeabirdClosure(Fishing):
    """Closed from the year after a run of failed breeding seasons, until one succeeds."""

    kind: Literal["seabird_closure"] = "seabird_closure"
    failures: Annotated[int, Field(ge=1)] = 3
    sets_a_ceiling: ClassVar[bool] = True

    def describe(self) -> str:
        return f"{self.level}, closed after {self.failures} failed seasons"

    def decide(self, status: Status) -> Array:
        return np.asarray(float(self.f) * (status.signals["failed_seasons"] < self.failures))


class Capped(Fishing):
    """Sets a catch in tonnes, which is taken with no more than `f`."""

    sets_a_ceiling: ClassVar[bool] = True

    @property
    def control(self) -> str:  # type: ignore[override]
        return f"catch at {self.f}"


class CatchLimit(Capped):
    kind: Literal["catch_limit"] = "catch_limit"
    limit: NonNegative

    def describe(self) -> str:
        return f"{self.level}, up to {exact(self.limit)} t"

    def decide(self, status: Status) -> float:
        return self.limit


class Escapement(Capped):
    """Catch what would leave `escapement` to spawn next year, to first order in f."""

    kind: Literal["escapement"] = "escapement"
    escapement: NonNegative

    def describe(self) -> str:
        return f"{self.level}, leaving {exact(self.escapement)} t to spawn"

    def decide(self, status: Status) -> Array:
        expected = status.abundance * status.signals["unfished_growth"]
        surplus = np.maximum(expected - self.escapement, 0)
        return np.asarray(surplus * status.signals["catch_per_spawner_lost"])


FISHING = (FixedF, SeabirdClosure, CatchLimit, Escapement)
