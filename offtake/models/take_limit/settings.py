"""The settings of a take-limit analysis: shared inputs, and the cases that differ from them."""

from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, model_validator

from offtake.projections.settings import ProjectionSettings
from offtake.spec.rates import Rate
from offtake.spec.sections import Fraction, Positive, Section

GROWTH_SOURCES = ("max_growth", "max_lambda", "survival", "body_mass_kg")
_ALTERNATIVES = (GROWTH_SOURCES, ("theta", "theta_regression"))


class Inputs(Section):
    abundance: Rate | None = None
    harvest: Rate | None = None
    max_growth: Rate | None = None
    max_lambda: Rate | None = None
    survival: Rate | None = None
    body_mass_kg: Rate | None = None
    age_at_first_breeding: Rate | None = None
    survival_to_breeding: Rate | None = None
    life_history: Literal["long_lived", "short_lived"] | None = None
    random_lifespan: bool | None = None
    random_survivors: bool | None = None
    theta: Rate | None = None
    theta_regression: Literal["random", "median"] | None = None
    method: Literal["ptl", "peg"] | None = None
    factors: Annotated[tuple[Positive, ...], Field(min_length=1, max_length=20)] | None = None

    def given(self) -> dict[str, Any]:
        values = {key: getattr(self, key) for key in Inputs.model_fields}
        return {key: value for key, value in values.items() if value is not None}


class Case(Inputs):
    name: str


class Settings(Inputs):
    case: Annotated[tuple[Case, ...], Field(max_length=100)] = ()

    def cases(self) -> dict[str, dict[str, tuple[str, Any]]]:
        """By name, each case's inputs with the place in the file that each came from."""
        shared = {key: (key, value) for key, value in self.given().items()}
        cases = {}
        for number, case in enumerate(self.case, start=1):
            own = {key: (f"case.{number}.{key}", value) for key, value in case.given().items()}
            replaced = {key for keys in _ALTERNATIVES if own.keys() & keys for key in keys}
            cases[case.name] = {k: v for k, v in shared.items() if k not in replaced} | own
        return cases or {"": shared}

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.case and len(self.cases()) < len(self.case):
            raise ValueError("two cases have one name. Give each its own.")
        for name, inputs in self.cases().items():
            where = f"case '{name}' " if name else "it "
            needed = {"abundance", "harvest"}
            if inputs.keys() & {"survival", "body_mass_kg"}:
                needed |= {"age_at_first_breeding", "life_history"}
            if absent := sorted(needed - inputs.keys()):
                raise ValueError(f"{where}needs {' and '.join(absent)}. Add that.")
            if len(inputs.keys() & GROWTH_SOURCES) != 1:
                raise ValueError(f"{where}needs exactly one of {', '.join(GROWTH_SOURCES)}.")
            if inputs.keys() >= {"theta", "theta_regression"}:
                raise ValueError(f"{where}has both theta and theta_regression. Keep one.")
        return self


class Projection(ProjectionSettings):
    trajectories: Annotated[int, Field(ge=40, le=1_000_000)] = 50_000
    max_p_unsustainable: Fraction = 0.1
    unused: ClassVar[frozenset[str]] = frozenset(ProjectionSettings.model_fields) - {"trajectories"}
