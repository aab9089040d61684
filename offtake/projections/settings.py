"""The keys of `[projection]` that every model has, and the sections that several share."""

from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_serializer, model_validator

from offtake.assessments.sections import Fraction, NonNegative, Positive, Section
from offtake.common.arrays import Array

_PUBLISHED_GOAL_IN_UNITS = 12.7


class ProjectionSettings(Section):
    years: Annotated[int, Field(ge=1, le=2000)] = 20
    trajectories: Annotated[int, Field(ge=40, le=1_000_000)] = 4000
    crash_fraction: Annotated[float, Field(gt=0, le=1)] = 0.5
    crash_abundance: Positive | None = None
    crash_years: Annotated[int, Field(ge=1)] = 1
    max_p_decline: Fraction = 0.5
    max_p_crash: Fraction = 0.1
    observation_cv: Annotated[NonNegative, Field(le=3)] = 0
    observation_lag: Annotated[int, Field(ge=0, le=20)] = 0
    implementation_cv: Annotated[NonNegative, Field(le=3)] = 0
    unused: ClassVar[frozenset[str]] = frozenset()
    """Keys that mean nothing to a model. They are refused, and never printed."""

    @model_validator(mode="after")
    def _all_are_used(self) -> Self:
        if given := sorted(self.unused & self.model_fields_set):
            raise ValueError(f"this model does not use {', '.join(given)}. Remove that.")
        return self

    @model_serializer(mode="wrap")
    def _without_unused(self, dump: Any) -> Any:
        return {key: value for key, value in dump(self).items() if key not in self.unused}


class RuleSearch(Section):
    """The `[projection.rules]` section."""

    search: bool = True
    years: Annotated[int, Field(ge=10, le=2000)] = 400
    trajectories: Annotated[int, Field(ge=40, le=10_000)] = 200
    utility_power: Annotated[float, Field(gt=0, lt=1)] = 0.5
    max_p_crash: Fraction | None = None


class Criterion(Section):
    criterion: Literal["discounted", "finite_horizon", "average"] = "discounted"
    discount: Annotated[float, Field(gt=0, le=1)] = 0.99
    horizon: Annotated[int, Field(ge=1, le=10_000)] = 20
    tolerance: Positive = 1e-9
    max_iterations: Annotated[int, Field(ge=1, le=1_000_000)] = 20_000

    def model_post_init(self, context: object) -> None:
        if self.criterion == "discounted" and self.discount == 1:
            raise ValueError('with no discount, use criterion = "average" or "finite_horizon".')


class Objective(Criterion):
    """The `[projection.optimise]` section."""

    objective: Literal["balanced", "weighted_harvest", "harvest"] = "balanced"
    goal_abundance: Positive | None = None
    harvest_unit: Positive | None = None
    max_abundance: Positive | None = None
    grid_points: Annotated[int, Field(ge=5, le=201)] = 61

    def scaled(self, lowest: float, highest: float) -> "Objective":
        """With what was left out set from the range of abundance on record."""
        goal = self.goal_abundance or lowest
        filled = {
            "goal_abundance": goal,
            "harvest_unit": self.harvest_unit or goal / _PUBLISHED_GOAL_IN_UNITS,
            "max_abundance": self.max_abundance or float(f"{3 * highest:.2g}"),
        }
        return self.model_copy(update=filled)

    def reward(self, abundance: Array, harvest: Array) -> Array:
        amount = harvest / self.harvest_unit
        if self.objective == "harvest":
            return np.asarray(amount)
        if self.objective == "balanced":
            amount = np.log(np.maximum(0.001, amount))
        return np.asarray(amount * np.minimum(1, abundance / self.goal_abundance))
