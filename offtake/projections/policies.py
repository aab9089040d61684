"""Harvest control rules, or policies: from what a manager sees to what may be taken."""

from collections.abc import Callable, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, ClassVar, Literal, Protocol, Self, TypeGuard, runtime_checkable

import numpy as np
from pydantic import Field, field_validator

from offtake.common.arrays import Array
from offtake.common.errors import InputError
from offtake.common.words import exact, exact_percent
from offtake.projections.settings import ProjectionSettings
from offtake.spec.sections import Fraction, NonNegative, Positive, Section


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
    last_decision: Array = field(default_factory=lambda: np.array(np.nan))
    """What this policy set last year. At first it is the last on record, or NaN if none is."""
    series: Mapping[str, Array] = field(default_factory=dict)
    """The latest published value of each count and index, with its error and its age."""


@runtime_checkable
class Policy(Protocol):
    @property
    def label(self) -> str: ...

    @property
    def control(self) -> str: ...

    @property
    def group(self) -> str | None: ...

    def decide(self, status: Status) -> Array | float: ...


class HarvestControlRule(Section):
    """A policy that a `[[policy]]` section can state: from what is seen to what may be taken."""

    name: str | None = None
    group: str | None = None
    """The one region or group that it is for. By default, each of them."""
    adopted: bool = Field(False, exclude_if=lambda is_adopted: not is_adopted)
    """Whether it is the agreed rule, which is applied even if it breaks a limit."""
    control: ClassVar[str] = "rate"
    is_fixed: ClassVar[bool] = False
    """Whether it is set with no look at the population."""
    is_one_amount: ClassVar[bool] = False
    """Whether its amount says all there is to say of it."""
    sets_a_ceiling: ClassVar[bool] = False
    """Whether its `setting` is only the most that it allows."""
    reads_series: ClassVar[bool] = False

    @property
    def label(self) -> str:
        return self.name or self.describe()

    @property
    def setting(self) -> tuple[str, float] | None:
        """What a manager sets to follow it, where that is not its control's amount."""
        return None

    def loaded(self, folder: Path) -> Self:
        """With any file that it names read in, so that a saved fit needs no other."""
        return self

    def describe(self) -> str:
        raise NotImplementedError

    def decide(self, status: Status) -> Array | float:
        raise NotImplementedError


class Steady(HarvestControlRule):
    """A policy whose quota may be kept from jumping. A rate is then set as a quota."""

    max_change: Positive | None = None
    """The most that it may rise or fall from one year to the next, as a share."""
    hold_years: Annotated[int, Field(ge=1)] = 1
    """It is set once in this many years."""

    @property
    def label(self) -> str:
        words = [self.describe()]
        if self.hold_years > 1:
            words.append(f"set every {self.hold_years} years")
        if self.max_change:
            words.append(f"changing by at most {exact_percent(self.max_change)}")
        return self.name or ", ".join(words)


def is_steadied(policy: Policy) -> TypeGuard[Steady]:
    return isinstance(policy, Steady) and (policy.hold_years > 1 or policy.max_change is not None)


def steadied[P: Policy](policy: P, settings: ProjectionSettings) -> P:
    """With the projection's cap on change, and its years to hold, unless it has its own."""
    if not isinstance(policy, Steady):
        return policy
    changed: dict[str, float | None] = {}
    if policy.max_change is None:
        changed["max_change"] = settings.max_change
    if policy.hold_years == 1:
        changed["hold_years"] = settings.hold_years
    return policy.model_copy(update=changed)


def control_of(policy: Policy) -> str:
    """What the manager sets."""
    return "quota" if policy.control == "rate" and is_steadied(policy) else policy.control


class NoHarvest(HarvestControlRule):
    """Take nothing. It is always tried, and the other policies are measured against it.

    Examples
    --------
    >>> import offtake
    >>> offtake.NoHarvest(name="Ban").label
    'Ban'
    """

    kind: Literal["no_harvest"] = "no_harvest"
    is_fixed: ClassVar[bool] = True

    def describe(self) -> str:
        return "No harvest"

    def decide(self, status: Status) -> float:
        return 0.0


class FixedQuota(Steady):
    """Take the same number, `quota`, each year, or as many as there are to take.

    Examples
    --------
    >>> import offtake
    >>> offtake.FixedQuota(quota=20_000).label
    'Quota of 20,000'
    """

    kind: Literal["fixed_quota"] = "fixed_quota"
    quota: NonNegative
    is_one_amount: ClassVar[bool] = True
    is_fixed: ClassVar[bool] = True
    control: ClassVar[str] = "quota"

    def describe(self) -> str:
        return f"Quota of {exact(self.quota)}"

    def decide(self, status: Status) -> float:
        return self.quota


class QuotaSchedule(HarvestControlRule):
    """Take a quota of its own in each coming year. The last goes on to the projection's end.

    Examples
    --------
    >>> import offtake
    >>> offtake.QuotaSchedule(quotas={2025: 900, 2026: 600}).label
    'Quotas of 900 in 2025, then 600 from 2026'
    """

    kind: Literal["quota_schedule"] = "quota_schedule"
    quotas: Annotated[dict[int, NonNegative], Field(min_length=1)]
    """By year."""
    is_fixed: ClassVar[bool] = True
    control: ClassVar[str] = "quota"

    @field_validator("quotas")
    @classmethod
    def _no_gaps(cls, quotas: dict[int, float]) -> dict[int, float]:
        if max(quotas) - min(quotas) >= len(quotas):
            raise ValueError("a year is left out. Give each, with 0 for a closed season.")
        return dict(sorted(quotas.items()))

    def describe(self) -> str:
        *early, (last, final) = self.quotas.items()
        steps = "".join(f"{exact(quota)} in {year}, " for year, quota in early)
        return f"Quotas of {steps}{'then ' if early else ''}{exact(final)} from {last}"

    def decide(self, status: Status) -> float:
        if status.year < min(self.quotas):
            raise InputError(
                f"Policy '{self.label}': the projection starts in {status.year}. Add its quota."
            )
        return self.quotas[min(status.year, max(self.quotas))]


class FixedRate(Steady):
    """Take the same share, `rate`, of the harvestable animals each year.

    Examples
    --------
    >>> import offtake
    >>> offtake.FixedRate(rate=0.05).label
    'Rate of 5%'
    """

    kind: Literal["fixed_rate"] = "fixed_rate"
    rate: Fraction
    is_one_amount: ClassVar[bool] = True

    def describe(self) -> str:
        return f"Rate of {exact_percent(self.rate)}"

    def decide(self, status: Status) -> float:
        return self.rate


class Threshold(Steady):
    """Close the season below `threshold`, and harvest at `rate` above it.

    With `ramp`, the rate is `rate * (1 - threshold / abundance)`, and so rises from 0.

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
        limit, rate = exact(self.threshold), exact_percent(self.rate)
        if self.ramp:
            return f"Rate rising from 0 at {limit} towards {rate}"
        return f"Rate of {rate}, closed below {limit}"

    def decide(self, status: Status) -> Array:
        seen = status.abundance * status.signals.get("scale", 1.0)
        if self.ramp:
            surplus = np.maximum(seen - self.threshold, 0)
            return np.asarray(self.rate * surplus / np.maximum(seen, 1e-300))
        return np.asarray(self.rate * (seen >= self.threshold))


@dataclass(frozen=True)
class Custom:
    """A Python function from a `Status` to a rate (or, by `control`, a quota).

    It returns one number, or one for each trajectory. `name` is its label in the outputs, and
    `group` confines it to one region. If it is `adopted`, it is applied even over a risk limit.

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
    adopted: bool = False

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


@dataclass(frozen=True)
class Lookup:
    """A policy that takes the action of the nearest abundance in a table."""

    label: str
    sets: str
    """What the actions are."""
    abundance: Array
    actions: Array
    first: tuple[int, float] | None = None
    """A year whose action is already chosen, and that action."""
    by_index: bool = False
    """Whether abundance is only as an index implies it."""
    group: str | None = None

    @property
    def control(self) -> str:
        # A rate of numbers that are only apparent is a quota.
        return "quota" if self.by_index and self.sets == "rate" else self.sets

    @property
    def this_year(self) -> float:
        return self.first[1] if self.first else np.nan

    def at(self, abundance: Array | float) -> Array:
        edges = (self.abundance[1:] + self.abundance[:-1]) / 2
        return np.asarray(self.actions[np.searchsorted(edges, abundance)])

    def decide(self, status: Status) -> Array | float:
        seen = status.abundance * status.signals["scale"] if self.by_index else status.abundance
        action = self.first[1] if self.first and status.year == self.first[0] else self.at(seen)
        return action if self.control == self.sets else action * seen


@dataclass(frozen=True)
class Fixed:
    """One amount of any control."""

    control: str
    amount: float
    label: str = ""
    group: str | None = None

    def decide(self, status: Status) -> float:
        return self.amount


def reads_series(policy: Policy) -> bool:
    """Whether it may look at `Status.series`, as any function of a user's may."""
    return getattr(policy, "reads_series", not isinstance(policy, Lookup | Fixed))


def is_adopted(policy: Policy | None) -> bool:
    return bool(getattr(policy, "adopted", False))


def is_plain(policy: Policy | None) -> bool:
    """Whether its name adds nothing to the amount that it sets this year."""
    if isinstance(policy, HarvestControlRule):
        return policy.is_one_amount and not (policy.name or is_steadied(policy))
    return isinstance(policy, Lookup)


def with_baseline(policies: Sequence[Policy], group: str = "") -> list[Policy]:
    """The policies for one group, led by no harvest, which all others are measured against."""
    own = [policy for policy in policies if policy.group in (None, group)]
    baseline = next((policy for policy in own if isinstance(policy, NoHarvest)), NoHarvest())
    others = [policy for policy in own if policy is not baseline]
    if any(policy.label == baseline.label for policy in others):
        raise InputError(f"The name '{baseline.label}' is the baseline's. Choose another.")
    return [baseline, *others]
