"""A population's futures on one set of random numbers, on which policies are judged."""

from collections.abc import Sequence
from dataclasses import dataclass

import xarray as xr

from offtake.advice.decision import Breach, Limit
from offtake.advice.limits import ADDED, breaches
from offtake.projections.engine import Engine
from offtake.projections.metrics import population_metrics
from offtake.projections.policies import NoHarvest, Policy
from offtake.projections.population import Future, Population


@dataclass(frozen=True)
class Mark:
    """How a policy did."""

    score: float
    """In the first future that it must pass."""
    breach: Breach | None


def scores(outcomes: xr.Dataset, metric: str) -> dict[str, float]:
    """Each policy's mean of a metric."""
    values = outcomes[metric].values if metric in outcomes else population_metrics(outcomes)[metric]
    return dict(zip(outcomes["policy"].values, values.mean(axis=1).tolist(), strict=True))


class Evaluator:
    def __init__(
        self,
        population: Population,
        required: Sequence[Future],
        limits: Sequence[Limit],
        count: int,
        seed: int | Sequence[int],
    ) -> None:
        self.population, self.required, self.limits = population, required, limits
        self._settings = population.settings.model_copy(update={"trajectories": count})
        self._seed = seed
        self._engines: dict[Future, Engine] = {}

    def engine(self, future: Future) -> Engine:
        if future not in self._engines:
            dynamics, group = future.dynamics(self._settings.trajectories), self.population.name
            engine = Engine(dynamics, self._settings, self._seed, group, future.name)
            self._engines[future] = engine
        return self._engines[future]

    def outcomes(self, policies: Sequence[Policy]) -> xr.Dataset:
        """In the first future that must be passed."""
        return self.engine(self.required[0]).project(policies, paths=False)

    def judge(self, policies: Sequence[Policy]) -> list[Mark]:
        """A policy that fails in one future is not tried in the next."""
        metric = self.population.score
        # What a policy costs the population is measured against no harvest.
        added = [NoHarvest()] if any(each.metric.endswith(ADDED) for each in self.limits) else []
        baseline = [NoHarvest()] if metric == "abundance_lost" else added
        first = self.outcomes([*baseline, *policies])
        scored, broken = scores(first, metric), breaches(first, self.required[0].role, self.limits)
        for future in self.required[1:]:
            if left := [policy for policy in policies if policy.label not in broken]:
                outcomes = self.engine(future).project([*added, *left], paths=False)
                broken |= breaches(outcomes, future.role, self.limits)
        return [Mark(scored[policy.label], broken.get(policy.label)) for policy in policies]
