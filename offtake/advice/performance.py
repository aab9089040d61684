"""Every policy in every future, on fresh random numbers, and which of them wins."""

from collections.abc import Iterator, Sequence

from offtake.advice.candidates import Candidates
from offtake.advice.choice import choose, next_breach, opens_now
from offtake.advice.decision import Breach, Trial
from offtake.advice.evaluator import Evaluator, scores
from offtake.advice.limits import breaches, worse
from offtake.common.cores import spread
from offtake.projections.engine import can_fork
from offtake.projections.metrics import Row, summarise
from offtake.projections.policies import with_baseline
from offtake.projections.population import Future
from offtake.projections.protocols import own_metrics

_MANY_FUTURES = 4


class PerformanceTable:
    def __init__(
        self, candidates: Candidates, evaluator: Evaluator, wants_standard: bool, paths: bool
    ) -> None:
        self._paths = paths
        self.candidates, self.evaluator, self.wants_standard = candidates, evaluator, wants_standard
        self.population = population = evaluator.population
        searched = [found.policy for found in candidates.found if found.policy]
        if wants_standard:
            ours = [*candidates.shown, *candidates.rivals, *searched]
            eligible, favoured = [*searched, *candidates.rivals], searched[:1]
        else:
            ours = [*population.policies.shown, *filter(None, [candidates.optimal])]
            eligible, favoured = [], []
        taken = {
            policy.label
            for policy in population.policies.own
            if policy.group in (None, population.name)
        }
        self.policies = [
            *{p.label: p for p in ours if p.label not in taken}.values(),
            *population.policies.own,
        ]
        self.stated = with_baseline(
            [p for p in self.policies if p is not candidates.optimal], population.name
        )

        futures, apart = population.futures, can_fork(self.policies)
        self.trials = list(spread(self._trial, futures, apart and len(futures) >= _MANY_FUTURES))
        self.required = [trial for trial in self.trials if trial.required]
        self.first = self.required[0]
        everywhere = set.intersection(*(set(trial.policies[1:]) for trial in self.required))
        labels = dict.fromkeys(policy.label for policy in (*eligible, *population.policies.own))
        self.eligible = [label for label in labels if label in everywhere]
        self.favoured = {policy.label for policy in (*favoured, *population.policies.own)}
        self.metric = "objective" if candidates.led_by_sdp else population.score
        self.scores = scores(self.first.outcomes, self.metric)
        self.broken = self._broken(self.required)

    def _trial(self, future: Future) -> Trial:
        population, engine, rewards = self.population, self.evaluator.engine(future), {}
        policies = with_baseline(
            self.policies, future.groups[0] if future.groups else population.name
        )
        if self.candidates.led_by_sdp and self.candidates.solution:
            rewards["objective"] = self.candidates.solution.reward(engine.dynamics.scale)
        outcomes = engine.project(policies, paths=self._paths, rewards=rewards)
        metrics = summarise(outcomes) + own_metrics(engine.dynamics, outcomes, policies)
        return Trial(outcomes, metrics, future in self.evaluator.required, future.role)

    def _broken(self, trials: Sequence[Trial], slack: float = 0) -> dict[str, Breach]:
        found: dict[str, Breach] = {}
        for trial in trials:
            for label, breach in breaches(
                trial.outcomes, trial.role, self.evaluator.limits, slack
            ).items():
                found[label] = worse(found.get(label), breach)
        return found

    def winner(self, slack: float = 0) -> str | None:
        """With every risk moved by `slack` Monte Carlo errors."""
        broken = self._broken(self.required, slack) if slack else self.broken
        eligible = self.eligible
        if self.population.takes_prey and self.first.policies[0] in broken:
            # A fishery is never advised as the cure for a predator that is failing without one.
            eligible = []
        return choose(self.first.outcomes, self.scores, eligible, self.favoured, broken)

    def winner_in(self, trial: Trial) -> str | None:
        """If that world were the only one."""
        scored, broken = scores(trial.outcomes, self.metric), self._broken([trial])
        return choose(trial.outcomes, scored, trial.policies[1:], trial.policies, broken)

    def binding(self, chosen: str | None) -> Breach | None:
        baseline = self.first.policies[0]
        if chosen is None:
            return self.broken[baseline]
        now = opens_now(self.first.outcomes)
        barred = [label for label in self.eligible if now[label] and label in self.broken]
        if chosen != baseline and not now[chosen] and barred:
            # It waits for more animals, so the question is what keeps this season closed.
            harvests = scores(self.first.outcomes, "first_harvest")
            return self.broken[min(barred, key=harvests.__getitem__)]
        for found in self.candidates.found if self.wants_standard else ():
            if chosen == (found.policy.label if found.policy else baseline) and found.binding:
                return found.binding
        if chosen in self.searched():
            return None
        return next_breach(chosen, self.scores, self.eligible, self.broken)

    def searched(self) -> set[str]:
        found = self.candidates.found if self.wants_standard else []
        return {each.policy.label for each in found if each.policy}

    def close_call(self, chosen: str | None) -> bool:
        """A searched amount is at a limit by design, so it is close only if closure is too."""
        baseline = self.first.policies[0]
        fails = [baseline in self._broken(self.required, slack) for slack in (-2, 2)]
        if fails[0] != fails[1] or chosen in self.searched():
            return fails[0] != fails[1]
        return self.winner(-2) != self.winner(2)

    def rows(self) -> Iterator[Row]:
        for future, trial in zip(self.population.futures, self.trials, strict=True):
            for group in future.groups or [self.population.name]:
                for ending in future.endings:
                    yield from grouped(trial, group, ending)


def grouped(trial: Trial, group: str, ending: str = "") -> Iterator[Row]:
    """As rows of `scenarios.csv`."""
    for policy, part, metric, value, error in trial.metrics:
        yield policy, " / ".join(filter(None, [group, part])), metric + ending, value, error
