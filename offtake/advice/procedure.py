"""One population's advice: search, score on fresh random numbers, choose, and flag."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from offtake.advice import priors, recent, seasons
from offtake.advice.candidates import put_forward, steadied
from offtake.advice.choice import setting
from offtake.advice.decision import AdviceResult, Alternative, Decision
from offtake.advice.evaluator import Evaluator, scores
from offtake.advice.flags import flags_of
from offtake.advice.limits import limits_of
from offtake.advice.long_term import best_rules
from offtake.advice.performance import PerformanceTable, grouped
from offtake.advice.replay import replay
from offtake.common.arrays import QUANTILES
from offtake.projections.outcomes import years_of
from offtake.projections.policies import Policy
from offtake.projections.population import Population, Role

_LOOKING = 2000
"""The most trajectories that a search looks at."""


type Depth = Literal["full", "brief", "bare"]
"""A brief result leaves out the slow studies of the past and of the long term. A bare one
leaves out all that only a report shows. The decision is the same."""


def advise_on(
    population: Population, seed: int, wants_standard: bool, depth: Depth
) -> AdviceResult:
    found = _advised_on(population, seed, wants_standard, depth)
    settings = population.settings
    if not (wants_standard and settings.max_change and found.chosen == found.trials[0].policies[0]):
        return found
    # Closure would break the cap on change too, so the cap gives way before the season does.
    free = replace(population, settings=settings.model_copy(update={"max_change": None}))
    uncapped = _advised_on(free, seed, wants_standard, depth)
    if not (decision := uncapped.decision) or not decision.amount:
        return found
    flags = f"over_max_change {decision.flags}".strip()
    return replace(uncapped, decision=replace(decision, flags=flags))


def _advised_on(
    population: Population, seed: int, wants_standard: bool, depth: Depth
) -> AdviceResult:
    population = for_its_group(population)
    settings, history, is_bare = population.settings, population.evidence.history, depth == "bare"
    shifts = [
        s for e in population.evidence.effects if (s := recent.shift_in(e, settings.recent_years))
    ]
    fall = None if history is None else recent.fall_in(history)
    required = recent.required(population, changed=bool(shifts or (fall and fall.unusual)))
    if is_bare:
        futures = [each for each in population.futures if each in required or each.foretells]
        population, history = replace(population, futures=futures), None
    limits = limits_of(population)
    looking = Evaluator(
        population, required, limits, min(settings.trajectories, _LOOKING), [seed, 3]
    )
    scoring = Evaluator(population, required, limits, settings.trajectories, seed)

    candidates = put_forward(population, looking, scoring)
    table = PerformanceTable(candidates, scoring, wants_standard, paths=not is_bare)
    found = AdviceResult(
        population.name,
        settings,
        table.trials,
        None,
        {population.name: None},
        [*table.rows(), *population.workings.rows],
        eligible=tuple(table.eligible),
        only_own=not wants_standard,
        limits=tuple(limits),
        breaches=table.broken,
        recent_harvest=recent.recent_harvest(population.evidence.harvests),
        shifts=tuple(shifts),
        fall=fall,
        history=None
        if history is None
        else history.quantile(QUANTILES, ("chain", "draw"), skipna=False),
        background=population.workings.background,
        notes=tuple(population.workings.notes),
        score=table.metric,
        tried={p.label: p for p in table.policies if p.group in (None, population.name)},
    )
    if (solution := candidates.solution) and not is_bare:
        found = replace(found, solved=solution.solved(candidates.optimal or solution.closed()))
    # An unfinished optimisation is the user's to finish. It is not for a search to stand in.
    if not (
        solution
        and solution.sdp_problem.control == "season"
        and not solution.optimum.solution.converged
    ):
        found = _decided(_with_goal(found, scoring), table)
    return _with_studies(found, population, table.stated, seed) if depth == "full" else found


def for_its_group(population: Population) -> Population:
    settings, sdp_problem = (
        population.settings.for_group(population.name),
        population.studies.sdp_problem,
    )
    if sdp_problem and isinstance(goal := settings.goal, float | int):
        sdp_problem = replace(sdp_problem, goal=goal)
    own = [steadied(policy, settings) for policy in population.policies.own]
    policies = replace(population.policies, own=own)
    studies = replace(population.studies, sdp_problem=sdp_problem)
    return replace(population, settings=settings, policies=policies, studies=studies)


def _with_goal(found: AdviceResult, evaluator: Evaluator) -> AdviceResult:
    engine = evaluator.engine(evaluator.required[0])
    if not np.isfinite(engine.goal).all():
        return found
    today = found.trials[0].outcomes["start_abundance"].values[0]
    return replace(
        found, goal=np.atleast_1d(engine.goal), p_under_goal=float(np.mean(today < engine.goal))
    )


def _decided(found: AdviceResult, table: PerformanceTable) -> AdviceResult:
    population, candidates = table.population, table.candidates
    chosen, baseline = table.winner(), table.first.policies[0]
    label, binding = chosen or baseline, table.binding(chosen)
    guide = table.first
    for future, trial in zip(population.futures, table.trials, strict=True):
        if future.foretells and population.settings.future != "long_run":
            guide = trial
    own = guide.outcomes.sel(policy=label)
    harvests = own["first_harvest"].values

    usual = population.controls[0] if population.controls else None
    stands_for = usual.policy(usual.amounts[0]) if usual else table.stated[0]
    control, amount = setting(steadied(stands_for, population.settings), own)[0], 0.0
    policy = table.stated[0]
    if label != baseline:
        policy = found.tried[label]
        control, amount = setting(policy, own)
    harvest = float(harvests.mean())
    if control == "quota" and amount:
        # The manager sets one number, and less is taken only if it is not there to take.
        short = own["p_shortfall"].values.any() and harvest < amount
        harvest = harvest if short else amount
    decline, crash = (
        max(float(trial.values().loc[label, metric]) for trial in table.required)
        for metric in ("p_decline", "p_crash")
    )
    year = population.year if population.year is not None else years_of(own)[0]
    name = binding.name if binding else ""
    decision = Decision(
        found.group, year or None, label, control, amount, harvest, decline, crash, name
    )

    if found.goal is not None:
        finals = [t.outcomes["final_abundance"].sel(policy=label).values for t in table.required]
        ends_under = max(float(np.mean(final < found.goal)) for final in finals)
        found = replace(found, p_ends_under_goal=ends_under)

    recommended = {found.group: chosen}
    recommended |= {t.world: table.winner_in(t) for t in table.trials if t.role is Role.SCENARIO}
    found = replace(
        found,
        decision=decision,
        recommended=recommended,
        chosen=chosen,
        policy=policy,
        by_search=chosen in table.searched(),
        binding=binding,
        harvests=harvests,
        prior_driven=priors.prior_driven(population.evidence.sensitivities, harvest),
        searched=_what_a_search_gains(table),
    )
    if candidates.led_by_sdp and found.solved:
        foretold = population.futures[table.trials.index(guide)]
        found = seasons.with_season(found, candidates, table.evaluator, foretold)
    if found.recent_harvest:
        multiple = harvest / found.recent_harvest.mean
        found.rows.append((label, found.group, "multiple_of_recent_harvest", multiple, np.nan))
    at_top = any(
        each.at_top and each.policy and each.policy.label == chosen for each in candidates.found
    )
    flags = flags_of(
        found, population, at_top and not candidates.led_by_sdp, table.close_call(chosen)
    )
    return replace(found, decision=replace(decision, flags=" ".join(flags)))


def _what_a_search_gains(table: PerformanceTable) -> Alternative | None:
    best = [found.policy for found in table.candidates.found if found.policy]
    if table.wants_standard or not best:
        return None
    harvests = scores(table.evaluator.outcomes(best), "mean_harvest")
    label = max(harvests, key=harvests.__getitem__)
    return Alternative(label, harvests[label])


def _with_studies(
    found: AdviceResult, population: Population, policies: Sequence[Policy], seed: int
) -> AdviceResult:
    if population.studies.past:
        past = replay(population.studies.past, policies, seed)
        found = replace(found, replay=past, rows=[*found.rows, *grouped(past.trial, "replay")])
    if population.studies.long_term and population.studies.long_term.options.search:
        rules = best_rules(population.studies.long_term, population.settings, seed)
        rows = [*found.rows, *grouped(rules.trial, "long term")]
        found = replace(found, best_rules=rules, rows=rows)
    return found
