"""The keys of `[projection]` that every model has."""

from typing import Annotated, Any, ClassVar, Self

from pydantic import Field, model_serializer, model_validator

from offtake.sections import Fraction, NonNegative, Positive, Section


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
