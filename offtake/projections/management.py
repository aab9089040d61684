"""The loop between a population and its manager: late, noisy counts and imperfect control."""

from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from offtake.common.arrays import Array
from offtake.projections.drivers import autocorrelated
from offtake.projections.dynamics import Dynamics, Orders, Shock
from offtake.projections.packages import PACKAGE, Packages
from offtake.projections.policies import Policy, Status, Steady, control_of, is_steadied
from offtake.projections.settings import ProjectionSettings
from offtake.projections.steering import MEASURED

_SDS_IN_THE_MIDDLE_80 = 2.563


@dataclass(frozen=True)
class Monitoring:
    """How well the manager knows the population.

    This year every trajectory is seen as the median, so its error is its distance from that.
    Later errors have the same spread, and carry on from this one.
    """

    persistence: float
    """The correlation of one year's error with the next's."""
    lag: int
    """The years that pass before there is anything new to see."""
    of_harvestable: bool = True
    """Whether what is harvested is known in the same way. Prey have surveys of their own."""


@dataclass(frozen=True)
class SetSeason:
    """One that is set already, and whose bag is not yet known."""

    year: int
    control: str
    amount: float
    log_sd: float = 0.0
    is_given: bool = False
    """If not, it is taken to be as the last on record, or as this package of the agreed rule."""
    package: str = ""


@dataclass(frozen=True)
class Regime:
    """What an agency's plan changes in the way that the years go."""

    measure: str | None = None
    """A survey or a part, if the plan is not in terms of abundance."""
    max_harvest: float | None = None
    already_set: tuple[SetSeason, ...] = ()


def log_spread(values: Array) -> float:
    """The sd of their logarithm, from quantiles, since a few may be 0."""
    least = 1e-3 * np.median(values) + 1e-99
    low, high = np.log(np.maximum(np.quantile(values, [0.1, 0.9]), least))
    return float(high - low) / _SDS_IN_THE_MIDDLE_80


def _errors(rng: np.random.Generator, cv: float | None, shape: tuple[int, int]) -> Array | None:
    """Lognormal multipliers with mean 1."""
    if not cv:
        return None
    variance = np.log1p(cv**2)
    return rng.lognormal(-variance / 2, np.sqrt(variance), shape)


class Management:
    """The errors of observation and implementation, which all policies share."""

    def __init__(
        self,
        settings: ProjectionSettings,
        count: int,
        seeds: Sequence[np.random.SeedSequence],
        monitoring: Monitoring | None,
    ) -> None:
        shape = (settings.years, count)
        seeing, doing = map(np.random.default_rng, seeds)
        self._shape, self._doing = shape, doing
        lag = settings.observation_lag
        self.lag = (monitoring.lag if monitoring else 0) if lag is None else lag
        self.doing = _errors(doing, settings.implementation_cv, shape)
        self._given = _errors(seeing, settings.observation_cv, shape)
        self.monitoring = monitoring if settings.observation_cv is None else None
        self._seeing: list[Array] | None = None
        if own := self.monitoring:
            scores = seeing.standard_normal(shape)
            scores[0] = 0
            self._scores = autocorrelated(scores, own.persistence)

    @cached_property
    def luck(self) -> Array:
        """Uniform numbers, for a harvest that is given as a distribution."""
        return self._doing.random(self._shape)

    def seeing(self, abundance: Array, harvestable: Array, measure: Array) -> list[Array] | None:
        """What each is multiplied by, in every year, from their first year's values."""
        if not (own := self.monitoring):
            return None if self._given is None else [self._given] * 3
        fading = own.persistence ** np.arange(len(self._scores))[:, None]

        def errors(true: Array) -> Array:
            estimate = np.median(true) + 1e-99
            first = np.log(estimate / np.maximum(true, 1e-6 * estimate))
            return np.asarray(np.exp(fading * first + log_spread(true) * self._scores))

        if self._seeing is None:
            stock = errors(harvestable) if own.of_harvestable else np.ones_like(fading)
            self._seeing = [errors(abundance), stock, errors(measure)]
        return self._seeing


class Manager:
    """Decides each year for policies that set the same kind of control."""

    def __init__(
        self, management: Management, policies: Sequence[Policy], dynamics: Dynamics
    ) -> None:
        self._errors, self._policies, self._first_year = management, policies, dynamics.first_year
        self.control = control_of(policies[0])
        self.decided = np.asarray(dynamics.last_season.get(self.control, np.nan))
        """The latest decisions, before any error in carrying them out."""
        # An index's unknown scale is an error too, and one that never fades.
        scale = dynamics.scale if management.monitoring else None
        self._scale = 1.0 if scale is None else scale
        self._seeing: list[Array] | None = None
        # Until the lag has passed, the manager has only the first year's numbers.
        self._counts: deque[tuple[Array, Array, Shock]] = deque(maxlen=management.lag + 1)

    def decide(
        self,
        step: int,
        abundance: Array,
        harvestable: Array,
        signals: Shock,
        published: Mapping[str, Array | float],
    ) -> Orders:
        """Each amount is shaped (policies, trajectories)."""
        if not step:
            first = abundance[0] * self._scale, harvestable[0] * self._scale
            self._seeing = self._errors.seeing(*first, signals.get(MEASURED, abundance)[0])
        seeing, doing = self._seeing, self._errors.doing
        if seeing:
            abundance, harvestable = abundance * seeing[0][step], harvestable * seeing[1][step]
            if MEASURED in signals:
                signals = {**signals, MEASURED: signals[MEASURED] * seeing[2][step]}
        self._counts.append((abundance, harvestable, signals))
        abundance, harvestable, signals = self._counts[0]

        shape, year = abundance.shape, self._first_year + step
        last, amount = np.broadcast_to(self.decided, shape), np.empty(shape)
        for row, policy in enumerate(self._policies):
            own = {name: values[row] for name, values in signals.items()}
            series = {name: np.broadcast_to(v, shape)[row] for name, v in published.items()}
            seen = Status(year, abundance[row], harvestable[row], own, last[row], series)
            wanted = policy.decide(seen)
            if is_steadied(policy):
                if policy.control == "rate":
                    wanted = wanted * harvestable[row] * self._scale
                wanted = _steadied(policy, step, wanted, last[row])
            amount[row] = wanted
        self.decided, orders = amount, {self.control: amount}
        if self.control == PACKAGE:
            orders = self._unpacked(step)
        elif self.control == "rate" and (seeing or self._errors.lag):
            # A manager can apply a rate only to the numbers that were seen.
            orders = {"quota": amount * harvestable * self._scale}
        return orders if doing is None else {c: each * doing[step] for c, each in orders.items()}

    def _unpacked(self, step: int) -> Orders:
        if not step:
            # This year there is one estimate, and so one package.
            self.decided[:] = np.quantile(self.decided, 0.5, axis=1, method="lower", keepdims=True)
        orders = {"quota": np.zeros(self.decided.shape)}
        for row, policy in enumerate(self._policies):
            assert isinstance(policy, Packages)
            for number, package in zip(policy.numbers, policy.packages, strict=True):
                own = orders.setdefault(package.control, np.zeros(self.decided.shape))
                own[row] += (self.decided[row] == number) * package.drawn(self._errors.luck[step])
        return orders


def _steadied(policy: Steady, step: int, wanted: Array | float, last: Array) -> Array | float:
    if step % policy.hold_years:
        return last
    if policy.max_change is None:
        return wanted
    capped = np.clip(wanted, last * (1 - policy.max_change), last * (1 + policy.max_change))
    # The cap never keeps a season open, or shut. A `last` of NaN is no cap either.
    return np.where((last > 0) & (np.asarray(wanted) > 0), capped, wanted)
