"""The settings of the colony network, and of its projection."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from offtake.projections.drivers import Driver
from offtake.projections.settings import ProjectionSettings
from offtake.spec.sections import Fraction, Positive, Section

MAX_LAG = 5


class Link(Section):
    """Which prey index drives a rate. By default, the first that is named, or else the table's."""

    index: str | None = None
    lag: Annotated[int, Field(ge=0, le=MAX_LAG)] = 0


class LastYears(Link):
    lag: Annotated[int, Field(ge=0, le=MAX_LAG)] = 1


class Prey(Section):
    fledging: Link = Link()
    breeding: LastYears = LastYears()
    maturity: LastYears = LastYears()
    mortality: Link = Link()


class Covariates(Section):
    """The covariates that act on each rate."""

    fledging: tuple[str, ...] = ()
    mortality: tuple[str, ...] = ()


type Levels = dict[str, float | dict[str, float]]
"""By covariate, its value in all colonies, or in each of some."""


class Settings(Section):
    stage: Literal[1, 2, 3] = 2
    maturity: Annotated[tuple[Fraction, ...], Field(min_length=3, max_length=40)] = (0, 0, 1, 1, 1)
    links: dict[str, tuple[str, ...]] = {}
    moving_age: Literal[1, 2] = 2
    shared_year_effects: bool = False
    varying_colonies: tuple[str, ...] | None = None
    observed_fledging: bool = False
    capacity_factors: dict[str, Positive] = {}
    prey: Prey = Prey()
    covariates: Covariates | None = None

    @model_validator(mode="after")
    def _possible(self) -> Self:
        if self.maturity[0] or not self.maturity[-1]:
            raise ValueError("maturity starts at age 1, where it is 0, and must end above 0.")
        for source, destinations in self.links.items():
            if not destinations or len({source, *destinations}) <= len(destinations):
                raise ValueError(f"links: give '{source}' other colonies, each once.")
        return self


class Projection(ProjectionSettings):
    prey: Driver = Driver(scenario="resample")
    covariates: Levels = {}
    measure: Literal["adult_females", "pairs"] = "adult_females"
    harvest_of: Literal["prey", "birds"] | None = None
    """By default the prey, if its catch is on record."""
    carry_over: Annotated[float, Field(gt=0, lt=1)] = 0.5
    prey_unit: str = "tonnes"
    spill_chance: Fraction = 0
    spill_adult_loss: Fraction = 0.1
    spill_chick_loss: Fraction = 0.5
