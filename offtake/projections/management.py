"""The loop between a population and its manager: late, noisy counts and imperfect control."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from offtake.common.arrays import Array
from offtake.projections.dynamics import Shock
from offtake.projections.policies import Policy, Status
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

    def __init__(self, management: Management, policies: Sequence[Policy], first_year: int) -> None:
        self._errors = management
        self._policies = policies
        self._first_year = first_year
        # Until the lag has passed, the manager has only the first year's numbers.
        self._counts: deque[tuple[Array, Array, Shock]] = deque(maxlen=management.lag + 1)

    def decide(
        self, step: int, abundance: Array, harvestable: Array, signals: Shock
    ) -> tuple[str, Array]:
        """The control and its amount, shaped (policies, trajectories)."""
        seeing, doing = self._errors.seeing, self._errors.doing
        if seeing is not None:
            abundance, harvestable = abundance * seeing[step], harvestable * seeing[step]
        self._counts.append((abundance, harvestable, signals))
        abundance, harvestable, signals = self._counts[0]

        amount = np.empty(abundance.shape)
        for row, policy in enumerate(self._policies):
            own = {name: values[row] for name, values in signals.items()}
            status = Status(self._first_year + step, abundance[row], harvestable[row], own)
            amount[row] = policy.decide(status)
        control = self._policies[0].control
        if control == "rate" and (seeing is not None or self._errors.lag):
            # A manager can apply a rate only to the numbers that were seen.
            control, amount = "quota", amount * harvestable
        return control, amount if doing is None else amount * doing[step]
