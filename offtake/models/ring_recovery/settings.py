"""The settings of the ring-recovery model."""

from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from offtake.common.errors import suggest
from offtake.models.flyway.settings import Flyway
from offtake.models.flyway.settings import Projection as FlywayProjection
from offtake.models.parts.histories import Coding
from offtake.spec.rates import Given, Stated
from offtake.spec.sections import Fraction, Section

RATES = {
    "survival": "annual survival (S)",
    "recapture": "the chance of recapture (p)",
    "recovery": "the chance that a death is reported (r); with causes, one not by hunting",
    "fidelity": "the chance of staying (F)",
    "hunting_share": "the share of deaths that is by hunting (alpha)",
    "hunting_recovery": "the chance that a death by hunting is reported",
    "band_recovery": "the chance that a bird is shot and reported within the year (Brownie's f)",
}
Formula = Annotated[str, Field(max_length=300)] | Fraction
Age = Annotated[int, Field(ge=0, le=30)]


class Settings(Section):
    first_year: Annotated[int, Field(ge=1, le=3000)] = 1
    format: Literal["live_dead", "live", "yearly"] | None = None
    survival: Formula = "(1 | time)"
    recapture: Formula = "1"
    recovery: Formula | None = None
    fidelity: Formula = "1"
    hunting_share: Formula = "trend + (1 | time)"
    hunting_recovery: Formula = "1"
    band_recovery: Formula | None = None
    shot_only: bool | None = None
    """Whether every recovery is of a shot bird. By default, as the tables show."""
    reporting_rate: Stated | None = None
    crippling_loss: Stated | None = None
    pool: bool | None = None
    """Whether `group * time` lets sparse cells lean on the others, as it does by default."""
    age_classes: dict[str, Annotated[tuple[Age, ...], Field(min_length=2)]] = {}
    ringed_as_young: tuple[str, ...] = ()
    group_sets: dict[str, tuple[str, ...]] = {}
    unhunted: tuple[str, ...] = ()
    infer_visits: bool = True
    unvisited: dict[str, tuple[int, ...]] = {}
    hunting_causes: tuple[str, ...] = ("hunting", "shot")
    other_causes: tuple[str, ...] = ("other", "natural")

    @model_validator(mode="after")
    def _possible(self) -> Self:
        for rate, starts in self.age_classes.items():
            if rate not in RATES:
                raise ValueError(f"age_classes: there is no rate '{rate}'. {suggest(rate, RATES)}")
            if list(starts) != sorted(set(starts)):
                raise ValueError(f"age_classes: list the first age of each {rate} class, in order.")
        for rate in RATES:
            fixed = getattr(self, rate)
            if fixed == 0 or (fixed == 1 and rate != "fidelity"):
                raise ValueError(f'{rate} cannot be fixed at {fixed:g}. For a constant, write "1".')
        for name, allowed in {"reporting_rate": 1, "crippling_loss": 0}.items():
            value, share = getattr(self, name), Given(0.0, "", 0, 1, may_touch=False)
            if value not in (None, allowed) and (problem := share.problem(value)):
                raise ValueError(f"{name}: {problem}")
        return self

    @property
    def oldest(self) -> int:
        """The age from which no rate changes."""
        return max((starts[-1] for starts in self.age_classes.values()), default=0)

    @property
    def coding(self) -> Coding:
        causes = self.hunting_causes, self.other_causes
        return Coding(self.format, self.oldest, self.ringed_as_young, self.unhunted, *causes)


class Projection(FlywayProjection):
    flyway: Flyway | None = None
    female_groups: tuple[str, ...] = ()
    """The groups whose mean survival is the flyway's. By default, all others."""
    male_groups: tuple[str, ...] = ()
    unused: ClassVar[frozenset[str]] = frozenset({"recent_years"})
    """The flyway has its own."""
