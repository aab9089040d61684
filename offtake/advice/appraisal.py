"""One population's policies, tried in each of its futures, and the choice among them."""

from collections.abc import Sequence

import numpy as np

from offtake.advice.decision import OPTIMAL, Appraisal, Decision, Solved, Trial
from offtake.advice.long_term import best_rules
from offtake.advice.programme import solve
from offtake.advice.replay import replay
from offtake.common.arrays import QUANTILES
from offtake.projections.engine import project
from offtake.projections.lookup import Lookup
from offtake.projections.metrics import Row, summarise
from offtake.projections.outcomes import years_of
from offtake.projections.policies import Policy, with_baseline
from offtake.projections.population import Future, Population
from offtake.projections.settings import ProjectionSettings


def appraise(population: Population, seed: int, wants_standard: bool, brief: bool) -> Appraisal:
    """`brief` leaves out the slow studies of the past and of the long term."""
    name, settings, programme = population.name, population.settings, population.programme
    taken = {policy.label for policy in population.own}
    standard = {p.label: p for p in population.standard if p.label not in taken}
    policies = [*(standard.values() if wants_standard else ()), *population.own]
    if not population.baseline:
        policies = list(population.standard)
    stated = with_baseline(policies, name)
    solved = solve(programme) if programme else None
    by_season = programme is not None and programme.control == "season"
    if programme and solved and not solved.objection:
        optimal = Lookup(OPTIMAL, programme.control, solved.grid, solved.table)
        policies.insert(0 if by_season else len(policies), optimal)

    trials = [_trial(population, future, policies, seed) for future in population.futures]
    rows = [
        row
        for future, trial in zip(population.futures, trials, strict=True)
        for row in _grouped(trial, trial.world if future.is_group else name)
    ]
    rows += population.rows
    chosen = _best(trials, settings, population.score)
    recommended = {name: chosen}
    if by_season and solved:
        chosen = None if solved.objection else OPTIMAL
        recommended = {name: chosen and f"Season of {solved.action:g} days"}
        rows += _season_rows(name, solved) if chosen else []
    elif population.baseline and population.futures[0].is_group:
        recommended = {t.world: _best([t], settings, population.score) for t in trials}

    past, rules = None, None
    if population.past and not brief:
        past = replay(population.past, stated, seed)
        rows += _grouped(past.trial, "replay")
    if population.long_term and population.long_term.options.search and not brief:
        rules = best_rules(population.long_term, settings, seed)
        rows += _grouped(rules.trial, "long term")
    history = population.history
    if history is not None:
        history = history.quantile(QUANTILES, ("chain", "draw"), skipna=False)
    advised = population.advised and not (by_season and chosen is None)
    sure = {_best(trials, settings, population.score, slack) for slack in (-2, 2)}
    return Appraisal(
        name,
        settings,
        trials,
        _decision(name, chosen, policies, trials, solved) if advised else None,
        recommended if population.advised else {},
        rows,
        chosen,
        len(sure) > 1 and not by_season,
        history,
        solved,
        past,
        rules,
        population.background,
        tuple(population.notes),
        population.score,
    )


def _trial(population: Population, future: Future, policies: Sequence[Policy], seed: int) -> Trial:
    settings, name = population.settings, population.name
    if population.baseline:
        policies = with_baseline(policies, future.name if future.is_group else name)
    dynamics = future.dynamics(settings.trajectories)
    outcomes = project(dynamics, policies, settings, seed, group=name, world=future.name)
    metrics = summarise(outcomes) + dynamics.metrics(outcomes, policies)
    if not population.baseline:
        metrics = [row for row in metrics if not row[2].endswith(("_added", "_lost"))]
        metrics.sort(key=lambda row: [policy.label for policy in policies].index(row[0]))
    return Trial(outcomes, metrics)


def _grouped(trial: Trial, group: str) -> list[Row]:
    return [(policy, part or group, *rest) for policy, part, *rest in trial.metrics]  # type: ignore[misc]


def _best(
    trials: Sequence[Trial], settings: ProjectionSettings, score: str, slack: float = 0.0
) -> str | None:
    """The best policy that is within the limits in every world, moved by `slack` errors."""
    limits = {"p_crash": settings.max_p_crash}
    if "max_p_decline" not in settings.unused:
        limits["p_decline"] = settings.max_p_decline
    allowed = trials[0].policies
    for trial in trials:
        risks = (trial.values() + slack * trial.errors())[list(limits)]
        passing = risks.index[(risks <= list(limits.values())).all(axis=1)]
        allowed = [policy for policy in allowed if policy in passing]
    return str(trials[0].values().loc[allowed, score].idxmax()) if allowed else None


def _season_rows(group: str, solved: Solved) -> list[Row]:
    exact = {
        "season_days": solved.action,
        "long_run_abundance": solved.long_run_mean,
        "value_of_information": solved.information,
        **{f"p_best_{days:g}_days": value for days, value in solved.chances.items()},
    }
    return [(OPTIMAL, group, key, float(value), np.nan) for key, value in exact.items()]


def _decision(
    group: str,
    chosen: str | None,
    policies: Sequence[Policy],
    trials: Sequence[Trial],
    solved: Solved | None,
) -> Decision:
    label = chosen or trials[0].policies[0]
    first = trials[0].outcomes.sel(policy=label)
    harvest, amount = float(first["first_harvest"].mean()), float(first["first_amount"].median())
    control = next((policy.control for policy in policies if policy.label == label), "rate")
    if control == "season" and label == OPTIMAL and solved:
        amount = solved.action
    if control not in ("rate", "quota", "season", "f", "prey_cut"):
        control, amount = "quota", harvest
    decline, crash = (
        max(trial.values().loc[label, metric] for trial in trials)
        for metric in ("p_decline", "p_crash")
    )
    control = "season_days" if control == "season" else control
    return Decision(group, years_of(first)[0], label, control, amount, harvest, decline, crash)
