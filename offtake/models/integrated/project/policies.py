"""Policies that set a quota or a rate for each class, such as one for bulls and one for cows."""

from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field

from offtake.common.arrays import Array
from offtake.common.words import exact, exact_percent, listed
from offtake.projections.policies import Status, Steady
from offtake.spec.sections import Fraction, NonNegative


class ClassQuotas(Steady):
    """Take the same number of each class each year. A class that is not named is spared."""

    kind: Literal["class_quotas"] = "class_quotas"
    quotas: Annotated[dict[str, NonNegative], Field(min_length=1)]
    is_fixed: ClassVar[bool] = True
    control: ClassVar[str] = "quota"

    @property
    def amounts(self) -> dict[str, float]:
        return self.quotas

    def describe(self) -> str:
        return f"Quotas of {listed(f'{exact(n)} {name}' for name, n in self.quotas.items())}"

    def decide(self, status: Status) -> float:
        return sum(self.quotas.values())


class ClassRates(Steady):
    """Take the same share of each class each year. This year's are set as quotas."""

    kind: Literal["class_rates"] = "class_rates"
    rates: Annotated[dict[str, Fraction], Field(min_length=1)]
    control: ClassVar[str] = "quota"

    @property
    def amounts(self) -> dict[str, float]:
        return self.rates

    def describe(self) -> str:
        each = (
            f"{exact_percent(rate)} of {name}{' animals' * (name == 'all')}"
            for name, rate in self.rates.items()
        )
        return f"Rates of {listed(each)}"

    def decide(self, status: Status) -> Array:
        quota, later = status.signals["first_quota"], status.signals["class_rate"]
        is_first = status.year == status.signals["first_year"]
        return np.where(is_first, quota, later * status.harvestable)
