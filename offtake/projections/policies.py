"""Harvest policies: from what a manager sees to what may be taken."""

from collections.abc import Callable, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, field
from pathlib import Path
from typing import ClassVar, Literal, Protocol, Self, runtime_checkable

import numpy as np

from offtake.assessments.sections import Fraction, NonNegative, Section
from offtake.common.arrays import Array
from offtake.common.words import number, percent
from offtake.errors import InputError


@dataclass(frozen=True)
class Status:
    """What a manager sees before a season. Each array has one value for each trajectory.

    `abundance` is what growth and crashes refer to, and `harvestable` what a rate is a share of.

    Examples
    --------
    >>> import offtake
    >>> def cautious(status: offtake.Status):
    ...     return 0.05 * (status.abundance > 50_000)
    """

    year: int
    abundance: Array
    harvestable: Array
    signals: Mapping[str, Array] = field(default_factory=dict)
    """Whatever else the model lets a manager see."""


@runtime_checkable
class Policy(Protocol):
    @property
    def label(self) -> str: ...

    @property
    def control(self) -> str: ...

    @property
    def group(self) -> str | None: ...

    def decide(self, status: Status) -> Array | float: ...


class Rule(Section):
    """A policy that a `[[policy]]` section can state."""

    name: str | None = None
    group: str | None = None
    """The one region or group that it is for. By default, each of them."""
    control: ClassVar[str] = "rate"

    @property
    def label(self) -> str:
        return self.name or self.describe()

    def loaded(self, folder: Path) -> Self:
        """With any file that it names read in, so that a saved fit needs no other."""
        return self

    def describe(self) -> str:
        raise NotImplementedError

    def decide(self, status: Status) -> Array | float:
        raise NotImplementedError


class NoHarvest(Rule):
    """Take nothing. It is always tried, and the other policies are measured against it.

    Examples
    --------
    >>> import offtake
    >>> offtake.NoHarvest(name="Ban").label
    'Ban'
    """

    kind: Literal["no_harvest"] = "no_harvest"

    def describe(self) -> str:
        return "No harvest"

    def decide(self, status: Status) -> float:
        return 0.0


class FixedQuota(Rule):
    """Take the same number, `quota`, each year, or as many as there are to take.

    Examples
    --------
    >>> import offtake
    >>> offtake.FixedQuota(quota=20_000).label
    'Quota of 20,000'
    """

    kind: Literal["fixed_quota"] = "fixed_quota"
    quota: NonNegative
    control: ClassVar[str] = "quota"

    def describe(self) -> str:
        return f"Quota of {self.quota:,.10g}"

    def decide(self, status: Status) -> float:
        return self.quota


class FixedRate(Rule):
    """Take the same share, `rate`, of the harvestable animals each year.

    Examples
    --------
    >>> import offtake
    >>> offtake.FixedRate(rate=0.05).label
    'Rate of 5%'
    """

    kind: Literal["fixed_rate"] = "fixed_rate"
    rate: Fraction

    def describe(self) -> str:
        return f"Rate of {percent(self.rate)}"

    def decide(self, status: Status) -> float:
        return self.rate


class Threshold(Rule):
    """Close the season below `threshold`, and harvest at `rate` above it.

    With `ramp`, the rate applies only to the share of abundance that is above the threshold.

    Examples
    --------
    >>> import offtake
    >>> offtake.Threshold(threshold=60_000, rate=0.1).label
    'Rate of 10%, closed below 60,000'
    """

    kind: Literal["threshold"] = "threshold"
    threshold: NonNegative
    rate: Fraction
    ramp: bool = False

    def describe(self) -> str:
        limit = number(self.threshold)
        if self.ramp:
            return f"{percent(self.rate)} of the surplus over {limit}"
        return f"Rate of {percent(self.rate)}, closed below {limit}"

    def decide(self, status: Status) -> Array:
        if self.ramp:
            surplus = np.maximum(status.abundance - self.threshold, 0)
            return np.asarray(self.rate * surplus / np.maximum(status.abundance, 1e-300))
        return np.asarray(self.rate * (status.abundance >= self.threshold))


@dataclass(frozen=True)
class Custom:
    """A Python function from a `Status` to a rate (or, by `control`, a quota).

    It returns one number, or one for each trajectory. `name` is its label in the outputs, and
    `group` confines it to one region.

    Examples
    --------
    >>> import offtake
    >>> def tenth_of_surplus(status):
    ...     return 0.1 * (status.abundance - 50_000).clip(min=0)
    >>> offtake.Custom(tenth_of_surplus, control="quota").label
    'tenth_of_surplus'
    """

    function: Callable[[Status], Array | float]
    name: str | None = None
    control: str = "rate"
    group: str | None = None

    @property
    def label(self) -> str:
        return self.name or str(getattr(self.function, "__name__", "Custom policy"))

    def decide(self, status: Status) -> Array:
        # Copies, so that a function that works in place cannot alter the projection.
        seen = deepcopy(status)
        amount = np.asarray(self.function(seen), dtype=float)
        where = f"Policy '{self.label}', year {status.year}"
        if amount.shape not in ((), status.abundance.shape):
            raise InputError(f"{where}: return one number, or one for each trajectory.")
        if not np.all(np.isfinite(amount) & (amount >= 0)):
            raise InputError(f"{where}: it gave a negative or missing value. Return 0 to close.")
        if self.control == "rate" and np.any(amount > 1):
            raise InputError(
                f"{where}: it gave a rate of {amount.max():g}. Return a fraction, "
                "or wrap the function as Custom(function, control='quota')."
            )
        return amount


RULES: tuple[type[Rule], ...] = (NoHarvest, FixedQuota, FixedRate, Threshold)


def with_baseline(policies: Sequence[Policy], group: str = "") -> list[Policy]:
    """The policies for one group, led by no harvest, which all others are measured against."""
    own = [policy for policy in policies if policy.group in (None, group)]
    baseline = next((policy for policy in own if isinstance(policy, NoHarvest)), NoHarvest())
    others = [policy for policy in own if policy is not baseline]
    if any(policy.label == baseline.label for policy in others):
        raise InputError(f"The name '{baseline.label}' is the baseline's. Choose another.")
    return [baseline, *others]
