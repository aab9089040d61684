"""An agreed rule as a few named regulations, each for a range of an index or of abundance."""

from functools import cache
from itertools import pairwise
from typing import Annotated, ClassVar, Literal, Self, TypeGuard

import numpy as np
from pydantic import Discriminator, Field, Tag, model_validator

from offtake.common.arrays import Array, significant
from offtake.projections.controls import AMOUNTS
from offtake.projections.plan import ABUNDANCE
from offtake.projections.policies import HarvestControlRule, Status
from offtake.spec.distributions import Distribution
from offtake.spec.rates import stated_form
from offtake.spec.sections import Fraction, NonNegative, Positive, Section

PACKAGE = "package"
_QUANTILES = 1000


@cache
def _quantiles(harvest: Distribution) -> Array:
    return harvest.quantile((np.arange(_QUANTILES) + 0.5) / _QUANTILES)


class Package(Section):
    name: Annotated[str, Field(min_length=1)]
    below: Positive | None = None
    harvest: (
        Annotated[
            Annotated[NonNegative, Tag("<number>")]
            | Annotated[Distribution, Tag("<distribution>")],
            Discriminator(stated_form),
        ]
        | None
    ) = None
    rate: Fraction | None = None
    season_days: Annotated[float, Field(ge=0, le=366)] | None = None

    @model_validator(mode="after")
    def _sets_one_thing(self) -> Self:
        if [self.harvest, self.rate, self.season_days].count(None) != 2:
            raise ValueError(
                "give one of harvest, rate and season_days. For a closed season, harvest = 0."
            )
        if isinstance(self.harvest, Distribution) and self.harvest.support[0] < 0:
            raise ValueError("this harvest could be negative. Add lower = 0 to its distribution.")
        return self

    @property
    def control(self) -> str:
        if self.harvest is not None:
            return "quota"
        return "rate" if self.rate is not None else "season"

    @property
    def is_uncertain(self) -> bool:
        return isinstance(self.harvest, Distribution)

    @property
    def amount(self) -> float:
        """The mean, if it is uncertain."""
        if isinstance(self.harvest, Distribution):
            return significant(float(_quantiles(self.harvest).mean()), 3)
        return self.harvest or self.rate or self.season_days or 0.0

    @property
    def setting(self) -> tuple[str, float]:
        """As `advice.csv` has it. A harvest that is only expected is no quota."""
        return PACKAGE if self.is_uncertain else AMOUNTS[self.control].column, self.amount

    def drawn(self, luck: Array) -> Array | float:
        """`luck` is uniform, from 0 to 1."""
        if isinstance(self.harvest, Distribution):
            return np.asarray(_quantiles(self.harvest)[(luck * _QUANTILES).astype(int)])
        return self.amount


class Packages(HarvestControlRule):
    """What it decides is a package's number, from 1; or 0 for the one that takes nothing."""

    kind: Literal["packages"] = "packages"
    on: str | None = None
    """A series as it is published, or the estimate of abundance. By default, as the plan is."""
    packages: Annotated[tuple[Package, ...], Field(min_length=1, max_length=20)]
    control: ClassVar[str] = PACKAGE
    reads_series: ClassVar[bool] = True

    @model_validator(mode="after")
    def _leaves_no_doubt(self) -> Self:
        *lower, top = levels = [each.below for each in self.packages]
        if len({each.name for each in self.packages}) < len(levels):
            raise ValueError("two packages have the same name. Give each its own.")
        if sum(not each.amount for each in self.packages) > 1:
            raise ValueError("two packages take nothing. Make them one.")
        if any(levels) and (top or None in lower):
            raise ValueError(
                "give below for each package but the last, which is for all higher values. Or "
                "give it for none, and the thresholds will be found."
            )
        if any(low and high and low >= high for low, high in pairwise(lower)):
            raise ValueError("list the packages from the lowest below to the highest.")
        return self

    @property
    def numbers(self) -> Array:
        return np.array([at * bool(each.amount) for at, each in enumerate(self.packages, start=1)])

    def numbered(self, number: float) -> Package:
        return self.packages[int(np.argmax(self.numbers == number))]

    def only(self, package: Package) -> Self:
        """With that one, whatever the numbers."""
        alone = package.model_copy(update={"below": None})
        return self.model_copy(update={"packages": (alone,), "name": self.label})

    def describe(self) -> str:
        return f"Packages: {' / '.join(each.name for each in self.packages)}"

    def decide(self, status: Status) -> Array:
        seen = status.abundance * status.signals.get("scale", 1.0)
        return self.at(seen if self.on in (None, ABUNDANCE) else status.series[str(self.on)])

    def at(self, seen: Array | float) -> Array:
        levels = np.array([each.below for each in self.packages[:-1]], float)
        return np.asarray(self.numbers[np.searchsorted(levels, seen, side="right")])


def is_a_menu(policy: object) -> TypeGuard[Packages]:
    """Whether it has thresholds that are still to be found."""
    return isinstance(policy, Packages) and len(own := policy.packages) > 1 and not own[0].below
