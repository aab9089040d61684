"""The flags of `advice.csv`: what a manager should know before acting on a decision."""

import numpy as np

from offtake.advice.decision import AdviceResult
from offtake.advice.preferences import PREFERENCES
from offtake.projections.policies import is_adopted
from offtake.projections.population import Population, Role


def flags_of(found: AdviceResult, population: Population) -> list[str]:
    fall, points, rule = found.fall, found.points, found.followed_rule
    goal = points.goal
    has_recent = any(trial.role is Role.RECENT for trial in found.trials)
    today = np.inf if found.today is None else found.today
    raised = {
        "adopted": is_adopted(found.policy),
        "over_limit": found.chosen is None or (is_adopted(found.policy) and found.binding),
        "target_missed": found.course and not found.course.is_met,
        "at_max_harvest": _is_capped(found),
        "under_limit": np.median(today) < points.limit,
        "recent_fall": fall and fall.is_recent,
        "counted_fall": found.counted_fall,
        "long_decline": fall and not fall.is_recent,
        "under_goal": points.has_target and np.mean(today < points.target) > PREFERENCES.probably,
        "over_goal": goal and np.mean(today * points.per_animal > goal.high) > PREFERENCES.probably,
        "recent_change": found.shifts or (has_recent and fall and fall.is_a_change),
        "prior_driven": found.prior_driven,
        "stepped": rule and rule.is_stepped,
        "edge_of_search": _is_the_longest(found, population),
        "extrapolation": _extrapolates(found, population),
        "close_call": found.runner_up or (rule and rule.longer),
    }
    return [flag for flag, is_raised in raised.items() if is_raised]


def _is_capped(found: AdviceResult) -> bool:
    cap = found.regime.max_harvest
    if cap is None or found.harvests is None or found.decision is None:
        return False
    quota = found.decision.amount * (found.decision.control == "quota")
    return bool(max(quota, np.median(found.harvests)) >= cap * (1 - 1e-9) > 0)


def _is_the_longest(found: AdviceResult, population: Population) -> bool:
    menu = population.control.seasons if population.control else None
    if menu is None or found.only_own or not (found.decision and found.decision.amount):
        return False
    if found.follows_sdp and found.solved:
        return found.solved.strictly_best == max(menu.rates)
    return found.decision.amount == max(menu.rates)


def _extrapolates(found: AdviceResult, population: Population) -> bool:
    decision, evidence = found.decision, population.evidence
    if decision is None or not decision.amount:
        return False
    if evidence.amounts_seen and not decision.sets.is_harvest:
        least, most = evidence.amounts_seen
        if not least <= decision.amount <= most:
            return True
    if evidence.harvests is None:
        return False
    return bool(decision.harvest > PREFERENCES.beyond_the_record * evidence.harvests.max())
