"""Rates that an analysis is given: numbers, distributions, or draws from a saved fit."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from pydantic import Discriminator, Tag

from offtake.common.errors import percent_hint
from offtake.spec.distributions import Distribution, Prior
from offtake.spec.sections import Section


class Saved(Section):
    """A quantity of a saved fit, as `tables/estimates.csv` names it."""

    fit: str
    quantity: str
    group: str | None = None
    year: int | None = None
    years: tuple[int, int] | None = None
    """The mean over these years, in place of one year."""

    def __str__(self) -> str:
        keys = self.model_dump(exclude_none=True, exclude={"fit", "quantity"})
        chosen = "".join(f", {key} {value}" for key, value in keys.items())
        return f"draws of {self.quantity}{chosen} from {self.fit}"


def stated_form(given: Any) -> str:
    return "<distribution>" if isinstance(given, Mapping | Distribution) else "<number>"


def _form(given: Any) -> str:
    if isinstance(given, Saved) or (isinstance(given, Mapping) and "fit" in given):
        return "<saved>"
    return stated_form(given)


Rate = Annotated[
    Annotated[float, Tag("<number>")]
    | Annotated[Distribution, Tag("<distribution>")]
    | Annotated[Saved, Tag("<saved>")],
    Discriminator(_form),
]
Stated = Annotated[
    Annotated[float, Tag("<number>")] | Annotated[Distribution, Tag("<distribution>")],
    Discriminator(stated_form),
]
"""A rate that cannot come from a saved fit."""


@dataclass(frozen=True)
class Given:
    """A rate, what it means, and the range in which it must lie."""

    value: float | Distribution | Saved
    meaning: str
    lower: float = 0.0
    upper: float = np.inf
    may_touch: bool = True
    hint: str = ""

    def problem(self, value: float | Distribution) -> str | None:
        found = Prior(value, "", self.lower, self.upper, self.may_touch).problem()
        if found and isinstance(value, float) and self.upper == 1:
            found += percent_hint(value)
        return found and f"{found} {self.hint}".strip()

    def __str__(self) -> str:
        return f"{self.value:,.7g}" if isinstance(self.value, float | int) else str(self.value)
