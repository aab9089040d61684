"""What a fishery may do to the prey, as policies."""

from pathlib import Path
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from offtake.common.arrays import Array
from offtake.common.errors import InputError, suggest
from offtake.common.words import exact, exact_percent, listed, spans
from offtake.models.colony_network.settings import Levels
from offtake.projections.policies import HarvestControlRule, Status
from offtake.spec.sections import Positive
from offtake.tables import Column, TableSource, TableSpec, read_table
from offtake.tables.values import key

_FILE = TableSpec(
    (Column("trajectory", "amount", required=False, complete=True), Column("year", "year")),
    ("trajectory", "year"),
    others=Column("", "amount", complete=True, positive=True),
)


class PreyCut(HarvestControlRule):
    """A fishery leaves this much less of every prey. A negative cut is a rise."""

    kind: Literal["prey_cut"] = "prey_cut"
    cut: Annotated[float, Field(ge=-3, le=1)]
    control: ClassVar[str] = "prey_cut"
    is_one_amount: ClassVar[bool] = True

    def describe(self) -> str:
        return f"Prey {'raised' if self.cut < 0 else 'cut'} by {exact_percent(abs(self.cut))}"

    def decide(self, status: Status) -> float:
        return self.cut


class CovariateLevels(HarvestControlRule):
    """Covariates are held at these values, such as a closure at 1."""

    kind: Literal["covariates"] = "covariates"
    values: Annotated[Levels, Field(min_length=1)]

    @property
    def control(self) -> str:  # type: ignore[override]
        return f"covariates: {self.label}"

    @property
    def setting(self) -> tuple[str, float]:
        return "covariates", 1.0

    def describe(self) -> str:
        def level(given: float | dict[str, float]) -> str:
            if isinstance(given, dict):
                return listed(f"{exact(value)} at {colony}" for colony, value in given.items())
            return f"{exact(given)} everywhere"

        return "With " + "; ".join(f"{name} = {level(each)}" for name, each in self.values.items())

    def decide(self, status: Status) -> float:
        return 1.0


class PreySeries(HarvestControlRule):
    """Prey as given: by index and year, one value or one for each of several trajectories."""

    kind: Literal["prey_series"] = "prey_series"
    values: dict[str, dict[int, Positive | tuple[Positive, ...]]] = {}
    file: str | None = None
    no_fishing: bool = False
    """Whether this is the scenario that the others are measured against."""

    @model_validator(mode="after")
    def _has_prey(self) -> Self:
        if not (self.values or self.file):
            raise ValueError("give file, or values = { sardine = { 2025 = 1.2e6, ... } }.")
        return self

    @property
    def control(self) -> str:  # type: ignore[override]
        return f"prey: {self.label}"

    @property
    def setting(self) -> tuple[str, float]:
        return "prey_series", 1.0

    def describe(self) -> str:
        return f"Prey as in {self.file}" if self.file else "Prey as given"

    def decide(self, status: Status) -> float:
        return 1.0

    def loaded(self, folder: Path) -> Self:
        if self.values or not self.file:
            return self
        table = read_table(_FILE, TableSource(), folder / self.file)
        frame = table.frame.fillna({"trajectory": 1}).set_index(["year", "trajectory"]).unstack()
        if frame.isna().any(axis=None):
            raise InputError(f"{table.place}: its trajectories cover different years. Align them.")
        values = {
            str(index): {int(year): tuple(row) for year, row in frame[index].iterrows()}
            for index in frame.columns.unique(0)
        }
        return self.model_copy(update={"values": values})

    def future(self, index: str, years: range, count: int) -> Array:
        """Shaped (years, trajectories). The given trajectories are dealt out in turn."""
        given = {key(name): values for name, values in self.values.items()}.get(key(index))
        if given is None:
            hint = suggest(index, self.values)
            raise InputError(f"Policy '{self.label}': it has no prey '{index}'. {hint}")
        if absent := set(years) - set(given):
            raise InputError(
                f"Policy '{self.label}': '{index}' has no value for {spans(absent)}. Add them, or "
                "project fewer years."
            )
        return np.array([np.resize(given[year], count) for year in years])
