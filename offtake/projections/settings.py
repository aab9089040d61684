"""The keys of `[projection]` that every model has, and the sections that several share."""

from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Discriminator, Field, Tag, model_serializer, model_validator

from offtake.common.arrays import Array
from offtake.projections.plan import Plan
from offtake.spec.sections import Fraction, NonNegative, Positive, Section

_PUBLISHED_GOAL_IN_UNITS = 12.7
_FLAT_WITHIN = 0.01
"""Of a year's reward, which under a square root is 2% of its harvest."""


Goal = Annotated[
    Annotated[Positive, Tag("<number>")] | Annotated[dict[str, Positive], Tag("<by group>")],
    Discriminator(lambda given: "<by group>" if isinstance(given, dict) else "<number>"),
]
"""One abundance, or one for each of some groups."""
FITTED_KEYS = frozenset({"future", "recent_years"})
"""Keys that need a record to mean anything."""
STEADY_KEYS = frozenset({"max_change", "hold_years"})
"""Keys that need a quota to mean anything."""


class OwnLimits(Section):
    """A `[[projection.limit]]`: limits of their own for a group, or for a part of one."""

    group: str | None = None
    part: str | None = None
    max_p_decline: Fraction | None = None
    max_p_below_goal: Fraction | None = None
    max_p_below_target: Fraction | None = None
    max_p_crash: Fraction | None = None
    crash_abundance: Positive | None = None

    @model_validator(mode="after")
    def _names_what_it_is_for(self) -> Self:
        if self.group is None and self.part is None:
            raise ValueError("give group or part. Limits for all go in [projection] itself.")
        return self

    def given(self) -> dict[str, float]:
        return self.model_dump(exclude_none=True, exclude={"group", "part"})


class ProjectionSettings(Section):
    """A key whose default is None gets its value from the model and the record."""

    years: Annotated[int, Field(ge=1, le=2000)] = 20
    trajectories: Annotated[int, Field(ge=40, le=1_000_000)] = 4000
    crash_fraction: Annotated[float, Field(gt=0, le=1)] | None = None
    crash_abundance: Positive | None = None
    crash_years: Annotated[int, Field(ge=1)] = 1
    goal_abundance: Goal | None = None
    max_p_decline: Fraction | None = None
    max_p_below_goal: Fraction | None = None
    max_p_below_target: Fraction | None = None
    max_p_crash: Fraction = 0.1
    max_p_shortfall: Fraction = 0.1
    limit: tuple[OwnLimits, ...] = ()
    future: Literal["auto", "long_run", "recent", "both"] = "auto"
    recent_years: Annotated[int, Field(ge=1, le=100)] = 5
    max_change: Positive | None = None
    hold_years: Annotated[int, Field(ge=1)] = 1
    observation_cv: Annotated[NonNegative, Field(le=3)] | None = None
    observation_lag: Annotated[int, Field(ge=0, le=20)] | None = None
    implementation_cv: Annotated[NonNegative, Field(le=3)] = 0
    management: Plan | None = Field(None, exclude_if=lambda plan: plan is None)
    """It is written as a section of its own."""
    unused: ClassVar[frozenset[str]] = frozenset()
    """Keys that mean nothing to a model. They are refused, and never printed."""
    usual_crash_fraction: ClassVar[float] = 0.5
    """Of today's numbers, where there is no record to measure from."""

    def as_written(self) -> dict[str, Any]:
        """Without the defaults, which a later release may change."""
        return self.model_dump(mode="json", exclude_unset=True, exclude_none=True)

    @property
    def plan(self) -> Plan:
        return self.management or Plan()

    @property
    def goal(self) -> float | dict[str, float] | None:
        """As given here or, which is the same, in `[projection.optimise]`."""
        solved_for = self.optimise.goal_abundance if hasattr(self, "optimise") else None
        return self.goal_abundance or solved_for

    def for_group(self, name: str) -> Self:
        """With the group's own goal and limits in place of those for all."""
        goal = self.goal
        changed: dict[str, Any] = {
            "goal_abundance": goal.get(name) if isinstance(goal, dict) else goal
        }
        if self.management:
            changed["management"] = self.management.for_group(name)
        if hasattr(self, "optimise"):
            changed["optimise"] = self.optimise.model_copy(update={"goal_abundance": None})
        for own in self.limit:
            if own.group == name and own.part is None:
                changed |= own.given()
        return self.model_copy(update=changed)

    def further_limits(self) -> dict[str, float]:
        """The most that is allowed of metrics that only this model has."""
        return {}

    @model_validator(mode="after")
    def _all_are_used(self) -> Self:
        written = self.model_fields_set.union(*(own.given() for own in self.limit))
        if given := sorted(self.unused & written):
            raise ValueError(f"this model does not use {', '.join(given)}. Remove that.")
        if self.goal_abundance and hasattr(self, "optimise") and self.optimise.goal_abundance:
            raise ValueError("goal_abundance is also in [projection.optimise]. Keep one.")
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

    def unused_keys(self) -> dict[str, str]:
        others = set(type(self).model_fields) - {"search"}
        return {} if self.search else dict.fromkeys(others, "search is false")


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
    """The `[projection.optimise]` section. A year's reward is `worth(harvest) * weight(N)`."""

    objective: Literal["steady_harvest", "balanced", "weighted_harvest", "harvest"] | None = None
    goal_abundance: Goal | None = None
    harvest_unit: Positive | None = None
    max_abundance: Positive | None = None
    grid_points: Annotated[int, Field(ge=5, le=201)] = 61
    flat_within: Annotated[float, Field(ge=0, le=0.5)] | None = None

    def unused_keys(self) -> dict[str, str]:
        unused = {
            "discounted": ["horizon"],
            "finite_horizon": ["tolerance", "max_iterations"],
            "average": ["horizon", "discount"],
        }
        reasons = dict.fromkeys(unused[self.criterion], f'the criterion is "{self.criterion}"')
        if self.objective not in (None, "balanced"):
            reasons["harvest_unit"] = 'only the objective "balanced" has a unit'
        return reasons

    @property
    def is_asked_for(self) -> bool:
        """The goal alone does not ask for dynamic programming: it is a key of the projection."""
        return bool(self.model_fields_set - {"goal_abundance"})

    def filled(self, goal: float, highest: float) -> "Objective":
        """With what was left out filled in. `highest` is the most abundance on record."""
        # Only the published objective depends on a unit, so to give one is to ask for it.
        objective = self.objective or ("balanced" if self.harvest_unit else "steady_harvest")
        flat = _FLAT_WITHIN if objective == "steady_harvest" else 0.0
        filled = {
            "objective": objective,
            "goal_abundance": goal,
            "harvest_unit": self.harvest_unit or goal / _PUBLISHED_GOAL_IN_UNITS,
            "max_abundance": self.max_abundance or float(f"{3 * highest:.2g}"),
            "flat_within": flat if self.flat_within is None else self.flat_within,
        }
        return self.model_copy(update=filled)

    @property
    def goal(self) -> float:
        """Once it is filled."""
        assert isinstance(self.goal_abundance, float | int)
        return self.goal_abundance

    def worth(self, harvest: Array) -> Array:
        if self.objective == "steady_harvest":
            return np.asarray(np.sqrt(harvest / self.goal))
        amount = harvest / self.harvest_unit
        return np.asarray(
            np.log(np.maximum(0.001, amount)) if self.objective == "balanced" else amount
        )

    def weight(self, abundance: Array, goal: float | None = None) -> Array:
        if self.objective == "harvest":
            return np.ones_like(abundance)
        return np.asarray(np.minimum(1, abundance / (goal or self.goal)))
