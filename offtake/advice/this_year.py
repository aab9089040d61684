"""From the chosen policy to this year's decision."""

from dataclasses import replace

import numpy as np
import pandas as pd

from offtake.advice import priors
from offtake.advice.decision import AdviceResult, Breach, Decision
from offtake.advice.flags import flags_of
from offtake.advice.performance import PerformanceTable, package_of, setting
from offtake.advice.plan import Standing
from offtake.advice.steering import course_of
from offtake.common.arrays import Array, round_down, significant
from offtake.projections.control_rule import ControlRule
from offtake.projections.controls import SEASON
from offtake.projections.packages import PACKAGE, Packages
from offtake.projections.policies import Lookup, NoHarvest
from offtake.projections.population import Role

_PACKAGE_YEARS, _MULTIPLES = 6, 1001


def decided(
    found: AdviceResult,
    table: PerformanceTable,
    now: Standing,
    chosen: str | None,
    binding: Breach | None,
) -> AdviceResult:
    population, points, rule = table.population, found.points, found.rule
    label, guide = chosen or table.baseline, table.trials[population.futures.index(table.guide)]
    own, policy = guide.outcomes.sel(policy=label), table.tried.get(label, NoHarvest())
    control, amount = rule.column if rule else "rate", 0.0
    if rule and isinstance(policy, ControlRule):
        amount = rule.amount
    elif label != table.baseline:
        control, amount = setting(policy, own)
    harvest = float(own["first_harvest"].mean())
    cap = found.regime.max_harvest
    if control == "quota" and cap is not None:
        amount = min(amount, cap)
    if control in ("quota", PACKAGE) and amount and (cap is None or control == "quota"):
        # The manager sets one number, and less is taken only if it is not there to take.
        short = own["p_shortfall"].values.any() and round_down(harvest, 10) < amount
        harvest = harvest if short else amount
    decline, crash = (
        max(float(trial.values().loc[label, metric]) for trial in table.required)
        for metric in ("p_decline", "p_crash")
    )
    found = replace(found, chosen=chosen, policy=policy, binding=binding)
    goal, year = points.goal, now.year * (population.year != 0)
    steered = None if found.only_own or (chosen is None and goal and goal.is_from_above) else rule
    course = course_of(table.evaluator, policy, table.chance(label), steered) if goal else None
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
        target=_as_planned(found, points.target) if points.has_target else np.nan,
        closed_below=_as_planned(found, points.limit),
        rebuilt_by=_rebuilt_by(found, label) if population.has_today else None,
        option=package_of(policy, own).name if isinstance(policy, Packages) else "",
        target_upper=goal.high if goal and goal.is_a_band else np.nan,
        p_meet_target=course.chance if course else np.nan,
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
    today = now.measure / now.per_animal if found.in_its_own_units else now.numbers
    found = replace(
        found,
        decision=decision,
        recommended=recommended,
        course=course,
        recent_breach=table.recent_breach(label),
        following=table.required[0].outcomes["next_measure"].sel(policy=label).values,
        packages=_packages(table, policy, year) if isinstance(policy, Packages) else None,
        harvests=own["first_harvest"].values,
        today=today if population.has_today else None,
        prior_driven=priors.prior_driven(population.evidence.sensitivities, harvest),
    )
    decision = replace(decision, flags=" ".join(flags_of(found, population)))
    return replace(found, decision=decision, by_numbers=_by_numbers(found))


def _as_planned(found: AdviceResult, level: float) -> float:
    return significant(level * found.points.per_animal, 12) if found.regime.measure else level


def _rebuilt_by(found: AdviceResult, label: str) -> int | None:
    """For numbers under their target: when the median is back, in every future to be passed."""
    if not found.points.has_target or "abundance" not in found.trials[0].outcomes:
        return None
    name, points = "measure" if found.in_its_own_units else "abundance", found.points
    paths = [t.outcomes[name].sel(policy=label) for t in found.trials if t.required]
    medians = np.min([path.sel(quantile=0.5) for path in paths], axis=0)
    if not (is_back := medians >= points.target * points.per_animal).any() or is_back[0]:
        return None
    return int(paths[0]["year"][is_back.argmax()]) - found.is_late


def _by_numbers(found: AdviceResult) -> tuple[Array, Array, Array] | None:
    rule, decision = found.followed_rule, found.decision
    if not (decision and found.estimate > 0):
        return None
    multiples = np.geomspace(0.25, 4, _MULTIPLES)
    if isinstance(found.policy, Lookup):
        amounts = found.policy.at(multiples * found.estimate)
        shares = amounts / (decision.amount or np.inf)
        return multiples, amounts, decision.harvest * multiples * shares
    if not (rule and rule.policy):
        return None
    shares = rule.policy.share(multiples * rule.today)
    harvests = np.minimum(shares * multiples * rule.at_full, found.regime.max_harvest or np.inf)
    amounts = harvests if decision.control == "quota" else shares * rule.full_amount
    if rule.policy.seasons:
        amounts = rule.policy.season_for(amounts, decision.amount)
    return multiples, amounts, harvests


def _packages(table: PerformanceTable, policy: Packages, year: int) -> pd.DataFrame:
    runs = table.evaluator.engine().years([policy], _PACKAGE_YEARS)
    chances = [np.mean(run.manager.decided[0, :, None] == policy.numbers, axis=0) for run in runs]
    names = [each.name for each in policy.packages]
    return pd.DataFrame(chances, year + np.arange(len(chances)), names)
