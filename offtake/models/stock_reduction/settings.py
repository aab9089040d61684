"""The settings of the stock reduction model, and the life table that they make."""

from dataclasses import dataclass
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from offtake.common.arrays import Array
from offtake.projections.drivers import Driver
from offtake.projections.settings import ProjectionSettings, RuleSearch
from offtake.spec.sections import Fraction, Positive, Section

Survival = Annotated[float, Field(gt=0, lt=1)]

# Table 1 of Walters's chapter in Johnson, Walters and Hansen (2024).
PUFFIN_VULNERABILITY = (0.01, 0.45, 1.0, 0.64, 0.26, 0.04, 0.04, 0.04, 0.04)
PUFFIN_MATURITY = (0.0, 0.0, 0.067, 0.5, 0.75, 1.0, 1.0, 1.0, 1.0)


@dataclass(frozen=True)
class LifeTable:
    """Rates by age, from age 1. The last age is a plus group."""

    survival: Array
    vulnerability: Array
    maturity: Array


class Settings(Section):
    structure: Literal["age", "balance"] = "age"
    survival: tuple[Survival, ...] = (0.92,)
    vulnerability: tuple[Fraction, ...] | None = None
    maturity: tuple[Fraction, ...] | None = None
    recruitment_age: Annotated[int, Field(ge=1, le=100)] | None = None
    anomaly_cap: Annotated[float, Field(ge=0.05, le=10)] = 0.8
    max_harvest_rate: Annotated[float, Field(gt=0, lt=1)] = 0.9
    index_degrees_of_freedom: Positive = 4
    index_of: Literal["vulnerable", "breeders", "all"] | None = None
    """What a given index counts. By default, the animals vulnerable to harvest."""
    counted_after: tuple[Literal["index", "abundance"], ...] | None = None
    """Those that are counted after their year's season."""

    @model_validator(mode="before")
    @classmethod
    def _defaults_of_the_structure(cls, given: object) -> object:
        if not isinstance(given, dict):
            return given
        if isinstance(given.get("survival"), int | float):
            given = given | {"survival": [given["survival"]]}
        if given.get("structure") == "balance":
            return {"recruitment_age": 3} | given
        return {"vulnerability": PUFFIN_VULNERABILITY, "maturity": PUFFIN_MATURITY} | given

    @model_validator(mode="after")
    def _one_life_table(self) -> Self:
        if self.structure == "balance":
            if self.index_of == "all":
                raise ValueError('the balance model has no count of its young. Use "breeders".')
            if self.vulnerability or self.maturity or len(self.survival) != 1:
                raise ValueError(
                    "the balance model has one survival, and no vulnerability or maturity by "
                    'age. Remove them, or set structure = "age".'
                )
            return self
        if self.recruitment_age is not None:
            raise ValueError('recruitment_age is for structure = "balance". Use maturity here.')
        vulnerability, maturity = self.vulnerability or (), self.maturity or ()
        if len(maturity) != len(vulnerability) or len(self.survival) not in (1, len(maturity)):
            raise ValueError(
                f"vulnerability has {len(vulnerability)} ages, maturity {len(maturity)} and "
                f"survival {len(self.survival)}. Give each the same ages, or survival as one."
            )
        if max(vulnerability, default=0) != 1 or not any(maturity):
            raise ValueError(
                "vulnerability is relative to the most vulnerable age, so its largest value must "
                "be 1; and some age must be mature."
            )
        return self

    def index_weights(self) -> Array:
        """The share of each age that the index counts."""
        table = self.life_table()
        weights = {"breeders": table.maturity, "all": np.ones_like(table.maturity)}
        return weights.get(self.index_of or "", table.vulnerability)

    def is_after(self, count: str) -> bool:
        return count in (self.counted_after or ())

    def life_table(self) -> LifeTable:
        if self.recruitment_age is None:
            ages = np.array(
                np.broadcast_arrays(self.survival, self.vulnerability or (), self.maturity or ())
            )
            # Old ages that are all alike are one plus group, which is the same and quicker.
            while ages.shape[1] > 2 and (ages[:, -1] == ages[:, -2]).all():
                ages = ages[:, :-1]
            return LifeTable(*ages.copy())
        # The balance model is a life table in which the young wait, unharmed, to recruit.
        adult = np.arange(1, self.recruitment_age + 1) == self.recruitment_age
        return LifeTable(np.where(adult, self.survival[0], 1.0), 1.0 * adult, 1.0 * adult)


class Rules(RuleSearch):
    anomalies: Literal["resampled", "repeated"] = "resampled"
    block_years: Annotated[int, Field(ge=1)] = 20
    start: Literal["last", "first"] = "last"
    recruitment_cap: Annotated[float, Field(ge=0.1, le=1000)] = 2
    """As a multiple of the largest number of recruits in each draw's history."""

    def unused_keys(self) -> dict[str, str]:
        repeated = {"block_years": "the years are repeated in order"}
        return (repeated if self.anomalies == "repeated" else {}) | super().unused_keys()


class Projection(ProjectionSettings):
    sst: Driver = Driver()
    replay_years: tuple[int, int] | None = None
    rules: Rules = Rules()
