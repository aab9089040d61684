"""The keys of `[projection]` that every model has."""

from typing import Annotated

from pydantic import Field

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
