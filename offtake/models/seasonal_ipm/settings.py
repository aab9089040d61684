"""The settings of the seasonal model, and of its choice of season."""

from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, field_validator

from offtake.projections.policies import HarvestControlRule, Status
from offtake.projections.settings import STEADY_KEYS, Objective, ProjectionSettings
from offtake.spec.sections import Fraction, Section

Days = Annotated[float, Field(ge=0, le=366)]


class Settings(Section):
    covariates: tuple[str, ...] = ()
    spring_index: bool = False
    pooled: bool = False
    survival_covariates: tuple[str, ...] | None = None
    fall_counted: Literal["before_season", "after_season"] | None = None
    """By default, before."""
    fall_index: bool | None = None

    @property
    def all_covariates(self) -> list[str]:
        return list(dict.fromkeys([*self.covariates, *(self.survival_covariates or ())]))


class Projection(ProjectionSettings):
    seasons: Annotated[tuple[Days, ...], Field(min_length=2, max_length=50)] = tuple(
        range(0, 50, 5)
    )
    h0_weight: Fraction | None = None
    optimise: Objective = Objective()
    unused: ClassVar[frozenset[str]] = STEADY_KEYS
    usual_crash_fraction: ClassVar[float] = 0.25

    @field_validator("seasons")
    @classmethod
    def _in_order(cls, seasons: tuple[float, ...]) -> tuple[float, ...]:
        return tuple(sorted(set(seasons)))


_PUBLISHED = {"h0_weight": 0.2, "max_p_below_goal": 1, "max_p_crash": 1, "max_p_shortfall": 1}


class FittedProjection(Projection):
    procedure: Literal["published"] | None = Field(None, exclude_if=lambda name: name is None)
    """That of Johnson (2024). It stands for several keys, and gives way to any that is written."""

    def as_followed(self, region: str, lowest_spring: float) -> Self:
        """One region's, with those keys filled in."""
        if self.procedure is None:
            return self
        own = self.for_group(region)
        keys = {key: value for key, value in _PUBLISHED.items() if key not in own.model_fields_set}
        optimise = own.optimise
        if optimise.objective in (None, "balanced"):
            published = {"objective": "balanced", "harvest_unit": optimise.harvest_unit or 1000.0}
            optimise = optimise.model_copy(update=published)
        goal = own.goal or lowest_spring
        return own.model_copy(update=keys | {"goal_abundance": goal, "optimise": optimise})


class FixedSeason(HarvestControlRule):
    """Open for the same number of days each year."""

    kind: Literal["fixed_season"] = "fixed_season"
    days: Days
    is_fixed: ClassVar[bool] = True
    control: ClassVar[str] = "season"
    is_one_amount: ClassVar[bool] = True

    def describe(self) -> str:
        return f"Season of {self.days:g} days"

    def decide(self, status: Status) -> float:
        return self.days
