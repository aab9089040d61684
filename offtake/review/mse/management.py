"""The management procedure: an agency refits its assessment, and decides on the season."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from offtake.advice.decision import AdviceResult
from offtake.advice.performance import package_of, setting
from offtake.advice.plan import standing_of
from offtake.advice.procedure import advise_on, for_its_group, for_its_plan
from offtake.common.errors import SamplingError
from offtake.draws.fit import Fit
from offtake.fitting import warm
from offtake.fitting.builder import declare
from offtake.fitting.executors import Job
from offtake.fitting.sampler import Sampler
from offtake.models.base import Model, Request
from offtake.models.parts.operating import Order
from offtake.models.protocols import SharesCode
from offtake.projections.controls import SEASON
from offtake.projections.engine import Engine
from offtake.projections.metrics import Row
from offtake.projections.packages import Package, Packages, is_a_menu
from offtake.projections.policies import FixedRate, Policy, Status
from offtake.projections.population import Population
from offtake.projections.protocols import own_metrics
from offtake.workflow.carrying import with_carried
from offtake.workflow.definition import define_again
from offtake.workflow.estimation import for_advice, jobs_of

RISKS = ("p_crash", "p_below_target", "p_below_goal", "p_decline")
_samplers: dict[Hashable, dict[Hashable, Sampler]] = {}
"""For one kind of monitoring at a time, a compiled model for each length of record."""


@dataclass(frozen=True)
class Ruling:
    order: Order
    estimate: float = np.nan
    """Of this year's abundance."""
    stated: Mapping[str, float] = field(default_factory=dict)
    """The risks that the advice gave for itself."""
    package: Package | None = None
    """If there is one, it says what is taken."""


@dataclass(frozen=True)
class ManagementProcedure:
    model: Model[Any, Any]
    assessment: Mapping[str, Any]
    carried: tuple[xr.Dataset, list[str]]
    request: Request[Any]
    has_standard: bool

    def refit(
        self,
        tables: Mapping[str, pd.DataFrame],
        unit: str,
        tuning: warm.Tuning | None,
        seed: int,
        monitoring: Hashable = None,
        settled: int = 0,
    ) -> tuple[Fit | None, warm.Tuning | None]:
        """The fit is None if it was not accepted. Refits with the same `monitoring` have the
        same gaps in their data, and the same record before the year `settled`."""
        definition = replace(define_again(self.assessment, tables), carried=self.carried)
        model, job = definition.model, jobs_of(definition)[unit]
        job = replace(job, settings=job.settings.model_copy(update={"seed": seed}))
        is_shared = isinstance(model, SharesCode) and monitoring is not None
        sampler = _shared(job, monitoring, settled) if is_shared else _sampler(job)
        try:
            run, learnt = warm.refit(sampler, job, tuning)
        except SamplingError:
            return None, tuning
        if not run.diagnostics.accepted:
            return None, learnt
        return with_carried(for_advice(definition, {unit: run}, seed)), learnt

    def advised(self, population: Population, seed: int) -> AdviceResult:
        return advise_on(population, seed, self.has_standard, "bare")


def _sampler(job: Job, reusable: bool = False, settled: int = 0) -> Sampler:
    return Sampler(declare(job.build, job.data, job.priors), reusable, settled)


def _shared(job: Job, monitoring: Hashable, settled: int) -> Sampler:
    if monitoring not in _samplers:
        _samplers.clear()
    held, data = _samplers.setdefault(monitoring, {}), job.data
    form = repr([dict(data.sizes), data.attrs, list(data), list(job.priors)])
    if form not in held:
        held[form] = _sampler(job, True, settled)
    return held[form]


def populations(model: Model[Any, Any], fit: Fit, request: Request[Any]) -> dict[str, Population]:
    found = (each() if callable(each) else each for each in model.populations(fit, request))
    return {each.name: each for each in found if isinstance(each, Population)}


def by_advice(found: AdviceResult) -> Ruling | None:
    """None where no advice was given."""
    if (decision := found.decision) is None:
        return None
    trials, policy = [trial for trial in found.trials if trial.required], decision.scenario
    stated = {risk: max(trial.values().loc[policy, risk] for trial in trials) for risk in RISKS}
    order = _order(decision.control, decision.amount, decision.harvest, trials[0].metrics, policy)
    packages = found.policy.packages if isinstance(found.policy, Packages) else ()
    package = next((each for each in packages if each.name == decision.option), None)
    return Ruling(order, _estimate(trials[0].outcomes), stated, package)


def by_rule(policy: Policy, population: Population, seed: int) -> Ruling:
    """The rule is applied to each draw, and the median of what it sets is set."""
    if is_a_menu(policy):
        own = replace(population.policies, own=[policy.model_copy(update={"adopted": True})])
        ruling = by_advice(advise_on(replace(population, policies=own), seed, False, "bare"))
        assert ruling is not None
        return replace(ruling, stated={})
    population = for_its_group(population)
    policy, settings = for_its_plan(policy, population.settings), population.settings
    exact = {"observation_cv": 0, "observation_lag": 0, "implementation_cv": 0}
    settings = settings.model_copy(update={"years": 1, "crash_years": 1, **exact})
    dynamics = population.futures[0].dynamics(settings.trajectories)
    engine = Engine(dynamics, settings, seed, regime=standing_of(population).regime)
    outcomes = engine.project([policy], paths=False)
    control, amount = setting(policy, outcomes.isel(policy=0))
    rows = own_metrics(dynamics, outcomes, [policy])
    package = package_of(policy, outcomes.isel(policy=0)) if isinstance(policy, Packages) else None
    if control == "rate":
        outcomes = engine.project([FixedRate(rate=amount)], paths=False)
    harvest = float(outcomes["first_harvest"].mean())
    order = _order(control, amount, harvest, rows, policy.label)
    return Ruling(order, _estimate(outcomes), package=package)


def unseen(policy: Policy, year: int) -> Ruling:
    """For a rule that takes no look at the population."""
    amount = float(policy.decide(Status(year, np.array(np.nan), np.array(np.nan))))
    parts = tuple(getattr(policy, "amounts", {}).items())
    return Ruling(Order("season" if policy.control == "season" else "quota", amount, parts))


def _order(control: str, amount: float, harvest: float, rows: Sequence[Row], policy: str) -> Order:
    """Nobody can take a share of the true numbers, so a rate is set as the bag that it implies."""
    if control == SEASON.column:
        return Order("season", amount)
    parts = ((part, n) for own, part, name, n, _ in rows if (own, name) == (policy, "first_quota"))
    return Order("quota", amount if control == "quota" or not amount else harvest, tuple(parts))


def _estimate(outcomes: xr.Dataset) -> float:
    return float(outcomes["start_abundance"][0].median())
