"""The settings of the surplus-production model."""

from typing import Literal

from offtake.assessments.rates import Stated
from offtake.assessments.sections import Section
from offtake.projections.settings import Objective, ProjectionSettings, RuleSearch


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


class Projection(ProjectionSettings):
    optimise: Objective = Objective()
    rules: RuleSearch = RuleSearch(years=100)
