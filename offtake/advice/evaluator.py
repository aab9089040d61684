"""The terms on which policies are judged, and a population's futures to judge them in."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from offtake.advice.decision import Breach, Limit
from offtake.advice.limits import ADDED, breaches
from offtake.advice.preferences import PREFERENCES
from offtake.projections.engine import Engine
from offtake.projections.management import Monitoring, Regime
from offtake.projections.policies import NoHarvest, Policy
from offtake.projections.population import Future, Population
from offtake.projections.reference_points import ReferencePoints

_USUAL_TRAJECTORIES = 4000
_DECIDING_SEED = (0, 3)


@dataclass(frozen=True)
class Terms:
    population: Population
    points: ReferencePoints
    today: float
    """This year's estimate. The target stands in where projections have no today."""
    monitoring: Monitoring | None
    required: Sequence[Future]
    """The futures that advice must pass."""
    limits: Sequence[Limit]
    regime: Regime

    def over(self, years: int, **changed: float) -> "Terms":
        """For projections of this length, in which a crash is not of interest."""
        keys = {"years": years, "crash_years": 1, **changed}
        settings = self.population.settings.model_copy(update=keys)
        return replace(self, population=replace(self.population, settings=settings))


class Evaluator:
    """On one set of random numbers."""

    def __init__(self, terms: Terms, count: int, seed: int | Sequence[int]) -> None:
        self.terms, self._seed, self.count = terms, seed, count
        self._settings = terms.population.settings.model_copy(update={"trajectories": count})
        self._engines: dict[Future, Engine] = {}
        self._unharvested: dict[Future, xr.Dataset] = {}
        self._hardest: Future | None = None

    def engine(self, future: Future | None = None) -> Engine:
        """By default, of the first future that must be passed."""
        terms, future = self.terms, future or self.terms.required[0]
        if future not in self._engines:
            given = future.dynamics(self.count), self._settings, self._seed, terms.population.name
            managed = terms.points, terms.monitoring, terms.regime
            self._engines[future] = Engine(*given, future.name, *managed)
        return self._engines[future]

    def breach(
        self, policy: Policy, margin: float = 0, limits: Sequence[Limit] | None = None
    ) -> Breach | None:
        """The future that last had one is tried first, since one is enough."""
        limits = self.terms.limits if limits is None else limits
        has_added = any(each.metric.endswith(ADDED) for each in limits)
        for future in sorted(self.terms.required, key=lambda each: each is not self._hardest):
            engine = self.engine(future)
            if has_added and future not in self._unharvested:
                self._unharvested[future] = engine.project([NoHarvest()], paths=False)
            outcomes, baseline = (
                engine.project([policy], paths=False),
                self._unharvested.get(future),
            )
            if found := breaches(outcomes, future.role, limits, margin, baseline):
                self._hardest = future
                return found[policy.label]
        return None


class Search:
    """For the heaviest harvest that keeps the limits.

    It decides on random numbers that are always the same, and with a margin, so that every seed
    gives one answer. That must then pass on the user's seed too, or step down until it does.
    """

    def __init__(self, terms: Terms, seed: int) -> None:
        count = terms.population.settings.trajectories
        self.terms, self.scoring = terms, Evaluator(terms, count, seed)
        more = max(count, 2 * min(count, _USUAL_TRAJECTORIES))
        self.deciding = Evaluator(terms, more, _DECIDING_SEED)
        self.margin = PREFERENCES.margin / np.sqrt(max(count, _USUAL_TRAJECTORIES))

    def decided(
        self, rung: Callable[[int], Policy], count: int, limits: Sequence[Limit] | None = None
    ) -> tuple[int, Breach | None]:
        """The highest place on a ladder that passes, or -1; and what the one above it breaks.

        It only halves, so a stricter limit can only move the answer down.
        """
        passes, fails, breach = -1, count, None
        while fails - passes > 1:
            # The ends go first, since one of them is often the answer.
            at = count - 1 if fails == count else 0 if passes < 0 else (passes + fails) // 2
            if found := self.deciding.breach(rung(at), self.margin, limits):
                fails, breach = at, found
            else:
                passes = at
        return passes, breach

    def heaviest(self, rung: Callable[[int], Policy], count: int) -> tuple[int, Breach | None]:
        """As `decided`, and confirmed."""
        place, breach = self.decided(rung, count)
        stride = 1
        while place >= 0 and (found := self.scoring.breach(rung(place))):
            place, breach, stride = max(place - stride, 0 if place else -1), found, 2 * stride
        return place, breach
