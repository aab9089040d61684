"""The flags of `advice.csv`: what a manager should know before acting on a decision."""

from offtake.advice.decision import AdviceResult
from offtake.projections.population import Population, Role

_BEYOND_THE_RECORD = 1.25
_PROBABLY = 0.75


def flags_of(
    found: AdviceResult, population: Population, at_top: bool, close_call: bool
) -> list[str]:
    """`at_top` is whether the search ended at the most that it could try."""
    has_recent = any(trial.role is Role.RECENT for trial in found.trials)
    if costs := found.season_costs:
        at_top = costs.strictly_best == max(costs.harvests)
    raised = {
        "over_limit": found.chosen is None,
        "recent_fall": found.fall is not None,
        "under_goal": found.p_under_goal > _PROBABLY,
        "recent_change": bool(found.shifts or (has_recent and found.fall and found.fall.unusual)),
        "prior_driven": bool(found.prior_driven),
        "edge_of_search": at_top,
        "extrapolation": _extrapolates(found, population),
        "close_call": close_call,
    }
    return [flag for flag, is_raised in raised.items() if is_raised]


def _extrapolates(found: AdviceResult, population: Population) -> bool:
    decision = found.decision
    if decision is None or not decision.amount:
        return False
    if population.evidence.amounts_seen and not decision.sets.is_harvest:
        least, most = population.evidence.amounts_seen
        if not least <= decision.amount <= most:
            return True
    if population.evidence.harvests is None:
        return False
    return bool(decision.harvest > _BEYOND_THE_RECORD * population.evidence.harvests.max())
