"""Every policy in every future, on the user's seed, and the best of a list."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
import xarray as xr

from offtake.advice.decision import Breach, Trial
from offtake.advice.evaluator import Evaluator
from offtake.advice.limits import breaches, worse
from offtake.advice.preferences import PREFERENCES
from offtake.common.arrays import Array
from offtake.common.cores import spread
from offtake.projections.controls import AMOUNTS, QUOTA, control_in
from offtake.projections.engine import Reward, can_fork
from offtake.projections.metrics import Row, summarise
from offtake.projections.packages import Package, Packages
from offtake.projections.policies import Policy, control_of, is_steadied, with_baseline
from offtake.projections.population import Future, Role
from offtake.projections.protocols import own_metrics

_MANY_FUTURES = 4


class PerformanceTable:
    """`objective` gives a year's reward, from the dynamics' scale."""

    def __init__(
        self,
        policies: Sequence[Policy],
        evaluator: Evaluator,
        paths: bool,
        objective: Callable[[Array | None], Reward] | None = None,
    ) -> None:
        self.evaluator, self.population = evaluator, evaluator.terms.population
        self.tried = {p.label: p for p in policies if p.group in (None, self.population.name)}

        def trial(future: Future) -> Trial:
            engine = evaluator.engine(future)
            own = with_baseline(policies, [*future.groups, self.population.name][0])
            rewards = {"objective": objective(engine.dynamics.scale)} if objective else {}
            outcomes = engine.project(own, paths=paths, rewards=rewards)
            metrics = summarise(outcomes) + own_metrics(engine.dynamics, outcomes, own)
            return Trial(outcomes, metrics, future in evaluator.terms.required, future.role)

        futures = self.population.futures
        apart = can_fork(policies) and len(futures) >= _MANY_FUTURES
        self.trials = list(spread(trial, futures, apart))
        self.required = [each for each in self.trials if each.required]
        foretells = self.population.settings.future != "long_run"
        guides = [evaluator.terms.required[0], *(f for f in futures if f.foretells and foretells)]
        self.guide = guides[-1]
        """The future that is the best guide to this year's harvest."""
        self.baseline, self.broken = self.required[0].policies[0], self._broken(self.required)

    def _broken(self, trials: Sequence[Trial], errors: float = 0) -> dict[str, Breach]:
        found: dict[str, Breach] = {}
        limits, margin = self.evaluator.terms.limits, errors / np.sqrt(self.evaluator.count)
        for trial in trials:
            for label, breach in breaches(trial.outcomes, trial.role, limits, margin).items():
                found[label] = worse(found.get(label), breach)
        return found

    def recent_breach(self, label: str) -> Breach | None:
        """In the recent future, where nothing but the default left that out."""
        unjudged = [t for t in self.trials if t.role is Role.RECENT and not t.required]
        is_left_out = self.population.settings.future == "auto" and label != self.baseline
        return self._broken(unjudged).get(label) if is_left_out else None

    def best(
        self, labels: Sequence[str], errors: float = 0, only: Trial | None = None
    ) -> str | None:
        """Of those within the limits, with each risk moved by this many Monte Carlo errors.

        One that opens this year goes before one that opens later, and that before the baseline;
        but none opens below the lower limit. It is None if not even the baseline passes. `only` is
        a future to be taken by itself.
        """
        trials = [only] if only else self.required
        broken, values = self._broken(trials, errors), trials[0].values()
        if self.population.takes_prey and self.baseline in broken:
            # A fishery is never advised as the cure for a predator that is failing without one.
            return None
        amounts = {label: _first_amount(trials[0], label) for label in labels}
        # A negative amount, such as more prey, is a scenario and no harvest.
        passing = [
            label
            for label in labels
            if label not in broken and amounts[label] >= 0 and values.loc[label, "p_closure"] < 1
        ]
        if self.evaluator.terms.today < self.evaluator.terms.points.limit:
            passing = [label for label in passing if not amounts[label]]
        if (goal := self.evaluator.terms.points.goal) and not only:
            passing += [self.baseline] * (self.baseline not in broken)
            chances = {label: self.chance(label, errors) for label in passing}
            meeting = [label for label in passing if chances[label] >= goal.chance]
            if passing and not meeting:
                # The nearest miss; and of those that have no chance, the one that goes furthest.
                side = 1 if goal.is_from_above else -1
                return max(passing, key=lambda p: (chances[p], side * self._score(trials[0], p)))
            if meeting and goal.is_from_above:
                return min(meeting, key=lambda label: self._score(trials[0], label))
            passing = [label for label in meeting if label != self.baseline]
        scores = {
            label: self._score(trials[0], label)
            for label in [label for label in passing if amounts[label]] or passing
        }
        if not scores:
            return None if self.baseline in broken else self.baseline
        top = max(scores.values())
        enough = min(PREFERENCES.near_best_policy * top, top)
        near = [label for label in scores if scores[label] >= enough]
        return min(near, key=lambda label: (self._change(label, amounts[label]), -scores[label]))

    def chance(self, label: str, errors: float = 0) -> float:
        """Of meeting the plan's target, in the worst future."""
        missed = max(float(trial.values().loc[label, "p_miss_target"]) for trial in self.required)
        return 1 - missed - errors * float(np.sqrt(missed * (1 - missed) / self.evaluator.count))

    def _score(self, trial: Trial, label: str) -> float:
        if (metric := self.population.score) in trial.outcomes:
            return float(trial.outcomes[metric].sel(policy=label).mean())
        return float(trial.values().loc[label, metric])

    def _change(self, label: str, amount: float) -> float:
        """From last year's regulation, as a log ratio."""
        policy, seasons = self.tried.get(label), self.evaluator.engine().dynamics.last_season
        last = float(np.median(seasons.get(control_of(policy), 0))) if policy else 0.0
        return abs(float(np.log(amount / last))) if amount > 0 and last > 0 else np.inf

    def next_breach(self, chosen: str, labels: Sequence[str]) -> Breach | None:
        """What keeps out the next better policy or, where none opens, the lightest that would."""
        first = self.required[0]
        is_open, bar = _first_amount(first, chosen) > 0, self._score(first, chosen)
        barred = [
            label
            for label in labels
            if label in self.broken
            and (self._score(first, label) > bar if is_open else _first_amount(first, label) > 0)
        ]
        return self.broken[min(barred, key=lambda p: self._score(first, p))] if barred else None

    def rows(self) -> Iterator[Row]:
        for future, trial in zip(self.population.futures, self.trials, strict=True):
            for group in future.groups or [self.population.name]:
                for ending in future.endings:
                    yield from grouped(trial, group, ending)


def _first_amount(trial: Trial, label: str) -> float:
    return float(np.median(trial.outcomes["first_amount"].values[trial.policies.index(label)]))


def grouped(trial: Trial, group: str, ending: str = "") -> Iterator[Row]:
    """As rows of `scenarios.csv`."""
    for policy, part, metric, value, error in trial.metrics:
        yield policy, " / ".join(filter(None, [group, part])), metric + ending, value, error


def package_of(policy: Packages, outcomes: xr.Dataset) -> Package:
    """This year's."""
    return policy.numbered(outcomes["first_amount"].values[0])


def setting(policy: Policy, outcomes: xr.Dataset) -> tuple[str, float]:
    """The control and its amount this year, from the policy's own outcomes."""
    if isinstance(policy, Packages):
        return package_of(policy, outcomes).setting
    if own := getattr(policy, "setting", None):
        return own[0], control_in(own[0]).rounded(own[1], is_stated=False)
    control, amounts = AMOUNTS.get(control_of(policy)), outcomes["first_amount"].values
    if control is None:
        # A multiple of the usual harvest, or a cut in it, comes to the bag that it gives.
        return QUOTA.column, QUOTA.rounded(float(outcomes["first_harvest"].mean()), is_stated=False)
    amount = float(np.quantile(amounts, 0.5, method="lower"))
    is_stated = not (np.ptp(amounts) or is_steadied(policy))
    return control.column, control.rounded(amount, is_stated)
