"""The loop between a population and its manager: late, noisy counts and imperfect control."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from offtake.common.arrays import Array
from offtake.projections.drivers import autocorrelated
from offtake.projections.dynamics import Dynamics, Shock
from offtake.projections.policies import Policy, Status, Steady, control_of, is_steadied
from offtake.projections.settings import ProjectionSettings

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
        lag = settings.observation_lag
        self.lag = (monitoring.lag if monitoring else 0) if lag is None else lag
        self.doing = _errors(doing, settings.implementation_cv, shape)
        self._given = _errors(seeing, settings.observation_cv, shape)
        self.monitoring = monitoring if settings.observation_cv is None else None
        self._seeing: tuple[Array, Array] | None = None
        if own := self.monitoring:
            scores = seeing.standard_normal(shape)
            scores[0] = 0
            self._scores = autocorrelated(scores, own.persistence)

    def seeing(self, abundance: Array, harvestable: Array) -> tuple[Array, Array] | None:
        """What each of the two is multiplied by, in every year, from their first year's values."""
        if not (own := self.monitoring):
            return None if self._given is None else (self._given, self._given)
        fading = own.persistence ** np.arange(len(self._scores))[:, None]

        def errors(true: Array) -> Array:
            estimate = np.median(true) + 1e-99
            first = np.log(estimate / np.maximum(true, 1e-6 * estimate))
            return np.asarray(np.exp(fading * first + log_spread(true) * self._scores))

        if self._seeing is None:
            exact = np.ones_like(fading)
            self._seeing = errors(abundance), errors(harvestable) if own.of_harvestable else exact
        return self._seeing


class Manager:
    """Decides each year for policies that set the same kind of control."""

    def __init__(
        self, management: Management, policies: Sequence[Policy], dynamics: Dynamics
    ) -> None:
        self._errors, self._policies, self._first_year = management, policies, dynamics.first_year
        self._control = control_of(policies[0])
        self.decided = np.asarray(dynamics.last_season.get(self._control, np.nan))
        """The latest decisions, before any error in carrying them out."""
        # An index's unknown scale is an error too, and one that never fades.
        scale = dynamics.scale if management.monitoring else None
        self._scale = 1.0 if scale is None else scale
        self._seeing: tuple[Array, Array] | None = None
        # Until the lag has passed, the manager has only the first year's numbers.
        self._counts: deque[tuple[Array, Array, Shock]] = deque(maxlen=management.lag + 1)

    def decide(
        self, step: int, abundance: Array, harvestable: Array, signals: Shock
    ) -> tuple[str, Array]:
        """The control and the amount that is carried out, shaped (policies, trajectories)."""
        if not step:
            first = abundance[0] * self._scale, harvestable[0] * self._scale
            self._seeing = self._errors.seeing(*first)
        seeing, doing = self._seeing, self._errors.doing
        if seeing:
            abundance, harvestable = abundance * seeing[0][step], harvestable * seeing[1][step]
        self._counts.append((abundance, harvestable, signals))
        abundance, harvestable, signals = self._counts[0]

        last, amount = np.broadcast_to(self.decided, abundance.shape), np.empty(abundance.shape)
        for row, policy in enumerate(self._policies):
            own = {name: values[row] for name, values in signals.items()}
            year = self._first_year + step
            wanted = policy.decide(Status(year, abundance[row], harvestable[row], own, last[row]))
            if is_steadied(policy):
                if policy.control == "rate":
                    wanted = wanted * harvestable[row] * self._scale
                wanted = _steadied(policy, step, wanted, last[row])
            amount[row] = wanted
        control, self.decided = self._control, amount
        if control == "rate" and (seeing or self._errors.lag):
            # A manager can apply a rate only to the numbers that were seen.
            control, amount = "quota", amount * harvestable * self._scale
        return control, amount if doing is None else amount * doing[step]


def _steadied(policy: Steady, step: int, wanted: Array | float, last: Array) -> Array | float:
    if step % policy.hold_years:
        return last
    if policy.max_change is None:
        return wanted
    capped = np.clip(wanted, last * (1 - policy.max_change), last * (1 + policy.max_change))
    # The cap never keeps a season open, or shut. A `last` of NaN is no cap either.
    return np.where((last > 0) & (np.asarray(wanted) > 0), capped, wanted)
