"""The engine's running totals, for one chunk of policies."""

from collections import defaultdict
from collections.abc import Callable

import numpy as np

from offtake.common.arrays import QUANTILES, Array, ratio
from offtake.projections.dynamics import Take
from offtake.projections.reference_points import ReferencePoints
from offtake.projections.settings import ProjectionSettings


class Accumulator:
    """Abundances are shaped (1 + parts, policies, trajectories), with the total first."""

    def __init__(
        self,
        start: Array,
        measure: Array,
        points: ReferencePoints,
        levels: tuple[Array, Array],
        settings: ProjectionSettings,
        paths: bool,
    ) -> None:
        """`measure` is the population in its target's units, and `levels` are those of `points`."""
        self.abundance = self._start = start
        self.measure = self._first_measure = measure
        self._settings, self._points, self._years = settings, points, 0
        self._target, self._floor = levels
        self._due: dict[str, Array] = {}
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
        self._trace("measure", measure)

    def _trace(self, name: str, values: Array) -> None:
        if self._paths:
            self._paths.setdefault(name, []).append(np.sort(values)[:, self._ranks])

    def follow(self, values_of: Callable[[Array], dict[str, Array]], state: Array) -> None:
        for name, values in values_of(state).items() if self._paths else ():
            self._trace(f"path_{name}", values)

    def _judged(self, abundance: Array, measure: Array, is_measured: bool) -> Array:
        if not is_measured:
            return abundance
        return np.concatenate([measure[None] / self._points.per_animal, abundance[1:]])

    def add(
        self, abundance: Array, measure: Array, amount: Array, take: Take, tallies: dict[str, Array]
    ) -> None:
        """One year: the numbers after it, what was set, and what was taken."""
        self.abundance, self.measure, self._years = abundance, measure, self._years + 1
        self._total += abundance
        if (goal := self._points.goal) and goal.step == self._years:
            self._due = {"due_measure": measure, "p_miss_target": 1.0 * ~goal.is_met(measure)}
        below = self._judged(abundance, measure, self._points.measured[1]) < self._floor
        if self._settings.crash_years > 1:
            self._years_below += 1
            self._years_below *= below
            below = self._years_below >= self._settings.crash_years
        self._crashed |= below
        if not self._first:
            self._first = {"first_amount": amount, "first_harvest": take.harvest}
            self._first["next_measure"] = measure
        values = {"mean_harvest": take.harvest, "squared": take.harvest**2}
        values["p_closure"] = amount == 0
        if take.shortfall.any():
            values |= {"mean_shortfall": take.shortfall, "p_shortfall": take.shortfall > 0}
        for name, value in (values | tallies).items():
            self._sums[name] += value
        self._trace("abundance", abundance[0])
        self._trace("measure", measure)
        self._trace("harvest", take.harvest)

    def close(self) -> dict[str, Array]:
        """The variables of the outcomes, each with the policy as its first axis."""
        years, is_gone = self._settings.years, self.abundance == 0
        first, last = (
            self._judged(*each, self._points.measured[0])
            for each in ((self._start, self._first_measure), (self.abundance, self.measure))
        )
        population = {
            "start_abundance": self._start,
            "final_abundance": self.abundance,
            "mean_abundance": self._total / years,
            "crashed": self._crashed,
            "below_goal": (last < np.minimum(first, self._target)) | is_gone,
            "below_target": (last < self._target) | is_gone,
        }
        book = {name: values[0] for name, values in population.items()}
        if len(self._start) > 1:
            book |= {f"part_{name}": v[1:].swapaxes(0, 1) for name, v in population.items()}

        means = {name: total / years for name, total in self._sums.items()}
        harvest, squared = means["mean_harvest"], means.pop("squared")
        variance = squared - harvest**2
        # A steady harvest leaves only rounding error.
        variance[variance <= 1e-12 * squared] = 0
        book |= self._first | self._due | means
        book |= {"harvest_cv": ratio(np.sqrt(variance), harvest, 0.0)}

        # The last year is reached, but not hunted.
        self._trace("harvest", np.full(harvest.shape, np.nan))
        return book | {name: np.stack(steps, axis=1) for name, steps in self._paths.items()}
