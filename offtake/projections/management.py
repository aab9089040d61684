"""The loop between a population and its manager: late, noisy counts and imperfect control."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from offtake.common.arrays import Array
from offtake.projections.dynamics import Dynamics, Shock
from offtake.projections.policies import Policy, Status, Steady, control_of, is_steadied
from offtake.projections.settings import ProjectionSettings


def _errors(rng: np.random.Generator, cv: float, shape: tuple[int, int]) -> Array | None:
    """Lognormal multipliers with mean 1."""
    if cv == 0:
        return None
    variance = np.log1p(cv**2)
    return rng.lognormal(-variance / 2, np.sqrt(variance), shape)


class Management:
    """The errors of observation and implementation, which all policies share."""

    def __init__(
        self, settings: ProjectionSettings, count: int, seeds: Sequence[np.random.SeedSequence]
    ) -> None:
        shape = (settings.years, count)
        self.lag = settings.observation_lag
        self.seeing = _errors(np.random.default_rng(seeds[0]), settings.observation_cv, shape)
        self.doing = _errors(np.random.default_rng(seeds[1]), settings.implementation_cv, shape)


class Manager:
    """Decides each year for policies that set the same kind of control."""

    def __init__(
        self, management: Management, policies: Sequence[Policy], dynamics: Dynamics
    ) -> None:
        self._errors, self._policies, self._first_year = management, policies, dynamics.first_year
        self._control = control_of(policies[0])
        self.decided = np.asarray(dynamics.last_season.get(self._control, np.nan))
        """The latest decisions, before any error in carrying them out."""
        # Until the lag has passed, the manager has only the first year's numbers.
        self._counts: deque[tuple[Array, Array, Shock]] = deque(maxlen=management.lag + 1)

    def decide(
        self, step: int, abundance: Array, harvestable: Array, signals: Shock
    ) -> tuple[str, Array]:
        """The control and the amount that is carried out, shaped (policies, trajectories)."""
        seeing, doing = self._errors.seeing, self._errors.doing
        if seeing is not None:
            abundance, harvestable = abundance * seeing[step], harvestable * seeing[step]
        self._counts.append((abundance, harvestable, signals))
        abundance, harvestable, signals = self._counts[0]

        last, amount = np.broadcast_to(self.decided, abundance.shape), np.empty(abundance.shape)
        for row, policy in enumerate(self._policies):
            own = {name: values[row] for name, values in signals.items()}
            year = self._first_year + step
            wanted = policy.decide(Status(year, abundance[row], harvestable[row], own, last[row]))
            if is_steadied(policy):
                if policy.control == "rate":
                    wanted = wanted * harvestable[row]
                wanted = _steadied(policy, step, wanted, last[row])
            amount[row] = wanted
        control, self.decided = self._control, amount
        if control == "rate" and (seeing is not None or self._errors.lag):
            # A manager can apply a rate only to the numbers that were seen.
            control, amount = "quota", amount * harvestable
        return control, amount if doing is None else amount * doing[step]


def _steadied(policy: Steady, step: int, wanted: Array | float, last: Array) -> Array | float:
    if step % policy.hold_years:
        return last
    if policy.max_change is None:
        return wanted
    capped = np.clip(wanted, last * (1 - policy.max_change), last * (1 + policy.max_change))
    # The cap never keeps a season open, or shut. A `last` of NaN is no cap either.
    return np.where((last > 0) & (np.asarray(wanted) > 0), capped, wanted)
