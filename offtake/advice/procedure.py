"""One population's advice, by one procedure:

1. Reference points, from the model and the whole record (`reference.py`).
2. The futures to pass, and the risk limits (`recent.py`, `limits.py`).
3. The control rule, lowered until the limits hold (`rule.py`).
4. This year's amount: of that rule, of dynamic programming if it was asked for (`sdp.py`), or of
   the best of the user's own policies (`performance.py`).
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from offtake.advice import priors, recent
from offtake.advice.decision import AdviceResult, Breach, Decision, Rule
from offtake.advice.evaluator import Evaluator, Search, Terms
from offtake.advice.flags import flags_of
from offtake.advice.limits import limits_of
from offtake.advice.long_term import best_rules
from offtake.advice.performance import PerformanceTable, grouped, setting
from offtake.advice.preferences import PREFERENCES
from offtake.advice.reference import record_of, reference_points
from offtake.advice.replay import replay
from offtake.advice.rule import control_rule
from offtake.advice.sdp import SdpSolution, season_rows, solve
from offtake.common.arrays import QUANTILES, round_down
from offtake.projections.control_rule import ControlRule
from offtake.projections.controls import SEASON
from offtake.projections.engine import MAX_TRAJECTORY_YEARS
from offtake.projections.management import Monitoring
from offtake.projections.outcomes import years_of
from offtake.projections.policies import Lookup, NoHarvest, Policy, steadied, with_baseline
from offtake.projections.population import Future, Population, Role
from offtake.projections.yields import simulated_msy

type Depth = Literal["full", "brief", "bare"]
"""A brief result leaves out the slow studies of the past and of the long term. A bare one
leaves out all that only a report shows. The decision is the same."""


def advise_on(population: Population, seed: int, by_rule: bool, depth: Depth) -> AdviceResult:
    """Unless it is `by_rule`, the advice is one of the user's policies."""
    found, settings = _advised_on(population, seed, by_rule, depth), population.settings
    if not (by_rule and settings.max_change and found.decision and not found.decision.amount):
        return found
    # Closure would break the cap on change too, so the cap gives way before the season does.
    free = replace(population, settings=settings.model_copy(update={"max_change": None}))
    uncapped = _advised_on(free, seed, by_rule, depth)
    if not (decision := uncapped.decision) or not decision.amount:
        return found
    flags = f"over_max_change {decision.flags}".strip()
    return replace(uncapped, decision=replace(decision, flags=flags))


def for_its_group(population: Population) -> Population:
    settings = population.settings.for_group(population.name)
    own = [steadied(policy, settings) for policy in population.policies.own]
    return replace(population, settings=settings, policies=replace(population.policies, own=own))


def _advised_on(population: Population, seed: int, by_rule: bool, depth: Depth) -> AdviceResult:
    population, is_bare = for_its_group(population), depth == "bare"
    settings, evidence, msy = population.settings, population.evidence, population.msy

    if isinstance(msy, Future):
        msy = simulated_msy(msy, population.control) if population.control else None
    record, today = record_of(population), _today(population)
    points = reference_points(population, record, msy, today)
    today = today if population.has_today else max(points.target, points.limit)

    shifts = [s for e in evidence.effects if (s := recent.shift_in(e, settings.recent_years))]
    fall = None if evidence.history is None else recent.fall_in(evidence.history)
    required = recent.required(population, changed=bool(shifts or (fall and fall.is_a_change)))
    if is_bare:
        futures = [each for each in population.futures if each in required or each.foretells]
        population = replace(population, futures=futures)
    limits = limits_of(population, points, must_hold=not (msy or population.takes_prey))
    monitoring = None if record is None else _monitoring(population, int(record.index[-1]))
    search = Search(Terms(population, points, today, monitoring, required, limits), seed)

    rule = control_rule(search, msy, record, fall)
    solution = solve(search, rule, only_if_leading=is_bare)

    ours = _unlike_the_users(population, rule, solution)
    table, listed, runner_up = _performance(search, ours, solution, by_rule, seed, not is_bare)
    history = None if is_bare else evidence.history
    found = AdviceResult(
        population.name,
        settings,
        table.trials,
        None,
        {population.name: None},
        [*table.rows(), *population.workings.rows],
        points=points,
        monitoring=monitoring,
        rule=rule,
        listed=tuple(listed),
        only_own=not by_rule,
        runner_up=runner_up,
        limits=tuple(limits),
        breaches=table.broken,
        recent_harvest=recent.recent_harvest(evidence.harvests),
        shifts=tuple(shifts),
        fall=fall,
        history=None
        if history is None
        else history.quantile(QUANTILES, ("chain", "draw"), skipna=False),
        index_per_animal=evidence.index_per_animal,
        background=population.workings.background,
        notes=tuple(population.workings.notes),
        score=population.score,
        tried=table.tried,
    )
    if solution and not is_bare:
        found = replace(found, solved=(solved := solution.solved()))
        if ours[1] and solution.sets_a_season:
            found.rows.extend(season_rows(solved, ours[1].label, found.group))
    # An unfinished optimisation is the user's to finish. It is not for another rule to stand in.
    if not (solution and solution.is_unfinished):
        found = _decided(found, table, *_choice(found, table, ours, solution))
    if depth == "full":
        stated = [p for p in table.tried.values() if not isinstance(p, Lookup)]
        found = _with_studies(found, population, with_baseline(stated, population.name), seed)
    return found


def _today(population: Population) -> float:
    """The estimate, as an index implies it where there is only that."""
    dynamics = population.futures[0].dynamics(population.settings.trajectories)
    numbers = dynamics.abundance(dynamics.start()[..., None, :])[0]
    return float(np.median(numbers * (1 if dynamics.scale is None else dynamics.scale)))


def _monitoring(population: Population, year: int) -> Monitoring | None:
    if not population.has_today:
        return None
    # Last year's count is the usual basis of an estimate. Any older one will be as old again.
    lag = max(year - 1 - (population.evidence.last_counted or year), 0)
    return Monitoring(PREFERENCES.error_persistence, lag, not population.takes_prey)


type _Ours = tuple[ControlRule | None, Lookup | None]


def _unlike_the_users(
    population: Population, rule: Rule | None, solution: SdpSolution | None
) -> _Ours:
    """Our two rules, under names that none of the user's policies has."""
    taken = {policy.label for policy in population.policies.own}

    def free(label: str) -> str:
        return free(f"{label} (default)") if label in taken else label

    ramp, optimal = rule and rule.policy, solution and solution.policy
    return (
        ramp.model_copy(update={"name": free(ramp.label)}) if ramp else None,
        replace(optimal, label=free(optimal.label)) if optimal else None,
    )


def _performance(
    search: Search, ours: _Ours, solution: SdpSolution | None, by_rule: bool, seed: int, paths: bool
) -> tuple[PerformanceTable, list[str], str | None]:
    """With the labels of the user's list, and any choice that another seed could give."""
    population = search.terms.population
    settings, given = population.settings, population.policies
    others = [steadied(p, settings) for p in (*given.shown, *(given.standard if by_rule else ()))]
    others += filter(None, [ours[1], ours[0] if by_rule else None])
    taken = {policy.label for policy in given.own if policy.group in (None, population.name)}
    policies = [*{p.label: p for p in others if p.label not in taken}.values(), *given.own]
    objective = solution.reward if solution and solution.sets_a_season else None
    table = PerformanceTable(policies, search.scoring, paths, objective)
    if by_rule:
        return table, [], None
    everywhere = set.intersection(*(set(trial.policies[1:]) for trial in table.required))
    listed = [label for label in dict.fromkeys(p.label for p in given.own) if label in everywhere]

    def other_choice() -> str | None:
        best = (table.best(listed, x * PREFERENCES.margin) or table.baseline for x in (0, -1, 1))
        return [*dict.fromkeys(best), None][1]

    more = min(
        PREFERENCES.more_trajectories * settings.trajectories,
        MAX_TRAJECTORY_YEARS // max(settings.years, 2 * len(policies) + 2),
    )
    if other_choice() and "trajectories" not in settings.model_fields_set:
        table = PerformanceTable(policies, Evaluator(search.terms, more, seed), paths, objective)
    return table, listed, other_choice()


def _choice(
    found: AdviceResult, table: PerformanceTable, ours: _Ours, solution: SdpSolution | None
) -> tuple[str | None, Breach | None]:
    """The advised policy, or None if even closure breaks a limit; and the limit that binds."""
    closure = table.broken.get(table.baseline)
    if found.only_own:
        chosen = table.best(found.listed)
        return chosen, table.next_breach(chosen, found.listed) if chosen else closure
    policy: Policy | None = ours[0] if found.rule and found.rule.passes else None
    binding = rule.binding if (rule := found.rule) else None
    if rule and rule.policy and rule.passes and not rule.is_lowered:
        # It holds the full rate down, which matters only if this year gets that.
        binding = binding if rule.today >= rule.policy.trigger else None
    if binding and binding.limit not in found.limits:
        binding = None
    if solution and solution.leads:
        policy, binding = ours[1] if solution.passes else None, solution.binding
    if closure:
        return None, closure
    return policy.label if policy else table.baseline, binding


def _decided(
    found: AdviceResult, table: PerformanceTable, chosen: str | None, binding: Breach | None
) -> AdviceResult:
    population, points, rule = table.population, found.points, found.rule
    label, guide = chosen or table.baseline, table.required[0]
    for future, trial in zip(population.futures, table.trials, strict=True):
        if future.foretells and population.settings.future != "long_run":
            guide = trial
    own, policy = guide.outcomes.sel(policy=label), table.tried.get(label, NoHarvest())
    control, amount = rule.column if rule else "rate", 0.0
    if rule and isinstance(policy, ControlRule):
        amount = rule.amount
    elif label != table.baseline:
        control, amount = setting(policy, own)
    harvest = float(own["first_harvest"].mean())
    if control == "quota" and amount:
        # The manager sets one number, and less is taken only if it is not there to take.
        short = own["p_shortfall"].values.any() and round_down(harvest, 10) < amount
        harvest = harvest if short else amount
    decline, crash = (
        max(float(trial.values().loc[label, metric]) for trial in table.required)
        for metric in ("p_decline", "p_crash")
    )
    year = population.year if population.year is not None else years_of(own)[0]
    decision = Decision(
        found.group,
        year or None,
        label,
        control,
        amount,
        harvest,
        decline,
        crash,
        binding=binding.name if binding else "",
        target=points.target if points.has_target else np.nan,
        closed_below=points.limit,
        rebuilt_by=_rebuilt_by(found, label) if population.has_today else None,
    )

    recommended = {found.group: chosen}
    menu = population.control.seasons if population.control else None
    if menu and decision.sets is SEASON and isinstance(policy, ControlRule | Lookup):
        recommended[found.group] = menu.policy(amount).label
    for trial in (trial for trial in table.trials if trial.role is Role.SCENARIO):
        recommended[trial.world] = table.best(trial.policies[1:], only=trial)
    if found.recent_harvest:
        multiple = harvest / found.recent_harvest.mean
        found.rows.append((label, found.group, "multiple_of_recent_harvest", multiple, np.nan))
    scale = table.evaluator.engine().dynamics.scale
    start = table.required[0].outcomes["start_abundance"].values[:1]
    found = replace(
        found,
        decision=decision,
        recommended=recommended,
        chosen=chosen,
        policy=policy,
        binding=binding,
        harvests=own["first_harvest"].values,
        today=start[0] * (1 if scale is None else scale) if population.has_today else None,
        prior_driven=priors.prior_driven(population.evidence.sensitivities, harvest),
    )
    return replace(found, decision=replace(decision, flags=" ".join(flags_of(found, population))))


def _rebuilt_by(found: AdviceResult, label: str) -> int | None:
    """For numbers under their target: when the median is back, in every future to be passed."""
    if not found.points.has_target or "abundance" not in found.trials[0].outcomes:
        return None
    paths = [t.outcomes["abundance"].sel(policy=label) for t in found.trials if t.required]
    is_back = np.min([path.sel(quantile=0.5) for path in paths], axis=0) >= found.points.target
    return int(paths[0]["year"][is_back.argmax()]) if is_back.any() and not is_back[0] else None


def _with_studies(
    found: AdviceResult, population: Population, policies: Sequence[Policy], seed: int
) -> AdviceResult:
    if population.studies.past:
        past = replay(population.studies.past, policies, seed)
        found = replace(found, replay=past, rows=[*found.rows, *grouped(past.trial, "replay")])
    if population.studies.long_term and population.studies.long_term.options.search:
        rules = best_rules(population.studies.long_term, population.settings, found.points, seed)
        rows = [*found.rows, *grouped(rules.trial, "long term")]
        found = replace(found, best_rules=rules, rows=rows)
    return found
