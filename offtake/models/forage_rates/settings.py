"""The given recruitment curve."""

from typing import ClassVar, Self

from pydantic import model_validator

from offtake.models.forage_fish import settings
from offtake.projections.settings import FITTED_KEYS
from offtake.spec.rates import Rate
from offtake.spec.sections import Positive


class Settings(settings.Settings):
    recruits_per_tonne: Rate
    recruitment_cv: Rate
    density_dependence: Rate | None = None
    reference_recruits: Rate | None = None
    reference_ssb: Positive | None = None

    @model_validator(mode="after")
    def _one_curve(self) -> Self:
        given = [
            x is not None
            for x in (self.density_dependence, self.reference_recruits, self.reference_ssb)
        ]
        if given not in ([True, False, False], [False, True, True]):
            raise ValueError("give density_dependence, or reference_recruits and reference_ssb.")
        return self


class Projection(settings.Projection):
    unused: ClassVar[frozenset[str]] = settings.Projection.unused | FITTED_KEYS
