"""The engine's running totals, for one chunk of policies."""

from collections import defaultdict
from collections.abc import Callable

import numpy as np

from offtake.common.arrays import QUANTILES, Array, ratio
from offtake.projections.dynamics import Take
from offtake.projections.settings import ProjectionSettings


class Accumulator:
    """Abundances are shaped (1 + parts, policies, trajectories), with the total first."""

    def __init__(
        self, start: Array, levels: tuple[Array, Array], settings: ProjectionSettings, paths: bool
    ) -> None:
        """`levels` are the target and the crash floor."""
        self.abundance = self._start = start
        self._settings = settings
        self._target, self._floor = levels
        self._years_below = np.zeros(start.shape, dtype=np.int16)
        self._crashed = np.zeros(start.shape, dtype=bool)
        self._total = np.zeros(start.shape)
        self._first: dict[str, Array] = {}
        self._sums: dict[str, Array] = defaultdict(lambda: np.zeros(start.shape[1:]))
        for name in ("mean_shortfall", "p_shortfall"):
            self._sums[name] = np.zeros(start.shape[1:])
        self._paths: dict[str, list[Array]] = {"abundance": [], "harvest": []} if paths else {}
        self._ranks = np.round(np.array(QUANTILES) * (start.shape[-1] - 1)).astype(int)
        self._trace("abundance", start[0])

    def _trace(self, name: str, values: Array) -> None:
        if self._paths:
            self._paths.setdefault(name, []).append(np.sort(values)[:, self._ranks])

    def follow(self, values_of: Callable[[Array], dict[str, Array]], state: Array) -> None:
        for name, values in values_of(state).items() if self._paths else ():
            self._trace(f"path_{name}", values)

    def add(self, abundance: Array, amount: Array, take: Take, tallies: dict[str, Array]) -> None:
        """One year: what was set, what was taken, and the abundance after it."""
        self.abundance = abundance
        self._total += abundance
        below = abundance < self._floor
        if self._settings.crash_years > 1:
            self._years_below += 1
            self._years_below *= below
            below = self._years_below >= self._settings.crash_years
        self._crashed |= below
        if not self._first:
            self._first = {"first_amount": amount, "first_harvest": take.harvest}
        values = {"mean_harvest": take.harvest, "squared": take.harvest**2}
        values["p_closure"] = amount == 0
        if take.shortfall.any():
            values |= {"mean_shortfall": take.shortfall, "p_shortfall": take.shortfall > 0}
        for name, value in (values | tallies).items():
            self._sums[name] += value
        self._trace("abundance", abundance[0])
        self._trace("harvest", take.harvest)

    def close(self) -> dict[str, Array]:
        """The variables of the outcomes, each with the policy as its first axis."""
        years, is_gone = self._settings.years, self.abundance == 0
        population = {
            "start_abundance": self._start,
            "final_abundance": self.abundance,
            "mean_abundance": self._total / years,
            "crashed": self._crashed,
            "below_goal": (self.abundance < np.minimum(self._start, self._target)) | is_gone,
            "below_target": (self.abundance < self._target) | is_gone,
        }
        book = {name: values[0] for name, values in population.items()}
        if len(self._start) > 1:
            book |= {f"part_{name}": v[1:].swapaxes(0, 1) for name, v in population.items()}

        means = {name: total / years for name, total in self._sums.items()}
        harvest, squared = means["mean_harvest"], means.pop("squared")
        variance = squared - harvest**2
        # A steady harvest leaves only rounding error.
        variance[variance <= 1e-12 * squared] = 0
        book |= self._first | means | {"harvest_cv": ratio(np.sqrt(variance), harvest, 0.0)}

        # The last year is reached, but not hunted.
        self._trace("harvest", np.full(harvest.shape, np.nan))
        return book | {name: np.stack(steps, axis=1) for name, steps in self._paths.items()}
