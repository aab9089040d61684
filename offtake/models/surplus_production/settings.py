"""The settings of the surplus-production model."""

from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field

from offtake.common.arrays import Array
from offtake.common.words import exact
from offtake.projections.policies import Status, Steady
from offtake.projections.settings import Objective, ProjectionSettings, RuleSearch
from offtake.spec.rates import Stated
from offtake.spec.sections import NonNegative, Positive, Section


class LifeHistory(Section):
    """What the take-limit tools need, to set the prior on growth."""

    survival: Stated
    age_at_first_breeding: Stated
    life_history: Literal["long_lived", "short_lived"]


class Settings(Section):
    absolute: tuple[str, ...] = ()
    """The indices that count the whole population, in the harvest's unit."""
    unit: str = "individuals"
    growth_from: LifeHistory | None = None
    counted_after: tuple[str, ...] | None = None
    """The indices and counts that are made after their year's harvest."""
    crippling_loss: Stated | None = None
    """The share of those killed that is never bagged."""


class Rules(RuleSearch):
    years: Annotated[int, Field(ge=10, le=2000)] = 100


class Projection(ProjectionSettings):
    optimise: Objective = Objective()
    rules: Rules = Rules()


class IndexRule(Steady):
    """Take a quota in step with the index, which needs no knowledge of the index's scale."""

    kind: Literal["index_rule"] = "index_rule"
    per_index: NonNegative
    """The harvest for each unit of the index."""
    threshold: Positive | None = Field(None, exclude_if=lambda level: level is None)
    """The season is closed while the index, as it is published, is under this."""
    control: ClassVar[str] = "quota"
    reads_series: ClassVar[bool] = True

    def describe(self) -> str:
        closed = f", closed below {exact(self.threshold)}" if self.threshold else ""
        return f"Quota of {exact(self.per_index)} × the index{closed}"

    def decide(self, status: Status) -> Array:
        quota = self.per_index * status.abundance * status.signals["index_per_animal"]
        if self.threshold:
            quota = quota * (next(iter(status.series.values())) >= self.threshold)
        return np.asarray(quota)
