"""Advice that steers to a plan's target.

1. Find the one harvest rate whose median course arrives on time, and the one that then holds.
2. Make a rule of them, which takes more when numbers are seen above that course, and less below.
3. Aim it higher or lower, until the target is met with just the plan's chance.
4. Aim it higher, if the risk limits ask for that.

A target that cannot be met in time is steered to for the first year in which it can be.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from statistics import NormalDist

import numpy as np

from offtake.advice.decision import Breach, Course, Rule
from offtake.advice.evaluator import Evaluator, Search, Terms
from offtake.advice.preferences import PREFERENCES
from offtake.advice.rule import at_full_rate, blank_rule, finished, with_this_year
from offtake.common.arrays import Array
from offtake.projections.engine import Engine
from offtake.projections.management import log_spread
from offtake.projections.policies import NoHarvest, Policy
from offtake.projections.population import Ladder
from offtake.projections.reference_points import Goal
from offtake.projections.steering import Steering

_SHARES = np.concatenate([[0], np.geomspace(0.003, 1, 19)])
"""Of the highest rate."""
_PLANNING = 1000, (0, 5)
_REACH, _HALVINGS, _LIFT = 3.0, 13, 0.002
"""An aim is the log of a multiple of the target. It goes this far, in steps of about `_LIFT`."""
_LIGHT_RATE, _LATER_YEARS, _BEYOND = 0.05, 5, 1e3


@dataclass(frozen=True)
class _Route:
    """Each array has an entry for each season until the target's year, and one for after it."""

    shares: Array
    path: Array
    """The median numbers under those shares."""
    response: Array
    """By how much the log of numbers falls for each share taken, over the seasons that are left."""
    memory: Array
    """How much of a departure from the path is left by then."""
    spread: float
    """Of the log of next year's numbers."""


@dataclass(frozen=True)
class _Aimed:
    """The rule for one year of arrival."""

    rule: Callable[[tuple[float, ...]], Steering]
    """From an aim for each season until then, and one for after it."""
    step: int
    aim: float
    hold: float
    is_met: bool
    top: float
    """The amount at the highest rate."""

    def lifted_to(self, aim: float) -> tuple[float, ...]:
        return (aim,) * self.step + (self.hold + max(aim - max(self.aim, self.hold), 0),)


def steering(search: Search) -> Rule | None:
    terms, engine = search.terms, search.deciding.engine()
    goal, control = terms.points.goal, terms.population.control
    if goal is None or control is None:
        return None
    chosen, strained, missed = _aimed(search, goal, control), 0, None
    if not chosen.is_met:
        chosen, missed = _as_soon_as_can_be(search, goal, control, chosen)
        strained = goal.step * (missed.under != "band")

    def rule(aim: float) -> Steering:
        aims = chosen.lifted_to(aim)
        if goal.is_from_above and aim > chosen.aim:
            return chosen.rule(aims)
        return chosen.rule(
            (-_REACH if goal.is_from_above else _REACH,) * strained + aims[strained:]
        )

    policy, passes, binding = lifted(search, rule, chosen.aim)
    found = Rule("", "steering", terms.today, passes=passes, full_amount=chosen.top)
    found = replace(found, is_lowered=bool(binding), binding=binding, missed=missed)
    return finished(found, policy, engine, control, at_full_rate(engine, policy.full))


def _aimed(search: Search, goal: Goal, control: Ladder) -> _Aimed:
    terms, engine = search.terms, search.deciding.engine()
    full, top, route = _planned(terms, goal, control)
    gap = np.log(route.path[-1] * terms.points.per_animal / goal.middle)
    blank = blank_rule(
        Steering,
        terms,
        control,
        full,
        start=engine.dynamics.first_year,
        planned=(0.0,),
        path=tuple(route.path),
        gain=tuple(route.memory / route.response),
        most_added=PREFERENCES.most_added * route.shares.max(),
    )

    @cache
    def rule(aims: tuple[float, ...]) -> Steering:
        planned = route.shares + (gap - np.array(aims)) / route.response
        # The furthest aims stand for closure, and for the most that can be taken.
        planned = np.where(np.abs(aims) >= _REACH, -np.sign(aims) * _BEYOND, planned)
        return with_this_year(engine, blank.model_copy(update={"planned": tuple(planned)}), control)

    hold = _holding(goal, _staying(terms, goal), route.spread)
    aim, is_met = aim_for(search, goal, lambda each: rule((each,) * goal.step + (hold,)))
    return _Aimed(rule, goal.step, aim, hold, is_met, top)


def _as_soon_as_can_be(
    search: Search, goal: Goal, control: Ladder, on_time: _Aimed
) -> tuple[_Aimed, Course]:
    """For a target that is missed: the rule to follow, and the first year that would do as `by`."""
    years = search.terms.population.settings.years
    hardest = on_time.rule((-_REACH if goal.is_from_above else _REACH,) * (goal.step + 1))
    arrival = _arrival(search.deciding, hardest)

    def by(step: int) -> _Aimed:
        return _aimed(search, replace(goal, step=step), control)

    steps = range(max(arrival or years + 1, goal.step + 1), years + 1)[:_LATER_YEARS]
    later = next((each for each in map(by, steps) if each.is_met), None)
    year = goal.year + later.step - goal.step if later else None
    if goal.is_a_band and arrival == goal.step:
        return on_time, Course(0, False, year, "band")
    under = "most" if goal.is_from_above else "closure"
    if goal.is_a_band and arrival and not later:
        year, under = goal.year + arrival - goal.step, "late_band"
    return later or by(arrival or years), Course(0, False, year, under)


def _arrival(evaluator: Evaluator, policy: Policy) -> int | None:
    """The first step, from the target's on, at which numbers have reached it with its chance."""
    terms, goal = evaluator.terms, evaluator.terms.points.goal
    assert goal is not None
    years = terms.population.settings.years
    reached = [
        [np.mean(goal.is_reached(run.measure)) for run in engine.years([policy], years)]
        for engine in map(evaluator.engine, terms.required)
    ]
    is_there = np.min(reached, axis=0)[goal.step - 1 :] >= goal.chance
    return goal.step + int(is_there.argmax()) if is_there.any() else None


def _planned(terms: Terms, goal: Goal, control: Ladder) -> tuple[Policy, float, _Route]:
    """The policy at the highest rate, its amount, and the route in shares of it."""
    exact = {"observation_cv": 0, "observation_lag": 0, "implementation_cv": 0}
    known = terms.over(goal.step + PREFERENCES.steering_years + 1, **exact)
    known = replace(known, monitoring=None, regime=replace(terms.regime, max_harvest=None))
    engine, top = Evaluator(known, *_PLANNING).engine(), control.amounts[-1]
    full = control.policy(top)
    route = _route(engine, full, goal, terms.points.per_animal)
    if control.then:
        # The second control keeps its proportion to the first, up to the highest rate of either.
        first = max(route.shares[0] * top, _LIGHT_RATE)
        most = control.then(first).amounts[-1]
        factor = top / max(first, most)
        top, full = first * factor, control.then(first * factor).policy(most * factor)
        route = _route(engine, full, goal, terms.points.per_animal)
    return full, top, route


def _route(engine: Engine, full: Policy, goal: Goal, per_animal: float) -> _Route:
    due, later = goal.step, PREFERENCES.steering_years
    common = {"full": full, "limit": 0, "trigger": 0, "sets": full.control}
    today = engine.begun([NoHarvest()]).measure

    def medians(plans: Sequence[Sequence[float]], years: int) -> Array:
        """Logs, shaped (1 + years, plans)."""
        start = engine.dynamics.first_year
        rules = [Steering(start=start, planned=tuple(each), **common) for each in plans]
        found = [np.median(run.measure, axis=-1) for run in engine.years(rules, years)]
        first = np.full(len(plans), np.median(today))
        return np.log(np.maximum([first, *found], 1e-9 * goal.middle))

    def share_for(level: float, ends: Array) -> float:
        return float(np.interp(-level, np.maximum.accumulate(-ends), _SHARES))

    share = share_for(np.log(goal.middle), medians([[each] for each in _SHARES], due)[-1])
    after = medians([[share] * due + [each] for each in _SHARES], due + later)
    hold = share_for(after[due, 0], after[-1])

    other = 0.9 * share if share > _SHARES[-2] else 1.1 * share + 0.01
    paths = medians([[share], [other]], max(due, later) + 1)
    falls = np.maximum.accumulate((paths[:, 0] - paths[:, 1]) / (other - share))
    falls, steps = np.maximum(falls, 1e-3 * falls.max() + 1e-9), np.diff(falls)
    left = [*range(due, 0, -1), later]
    return _Route(
        np.array([share] * due + [hold]),
        np.exp(paths[: due + 1, 0]) / per_animal,
        falls[left],
        steps[left] / (steps.max() + 1e-99),
        log_spread(next(engine.years([NoHarvest()], 1)).measure),
    )


def _staying(terms: Terms, goal: Goal) -> float:
    """The aim that is today's numbers."""
    today = terms.today * terms.points.per_animal
    return float(np.clip(np.log(today / goal.middle + 1e-99), -_REACH, _REACH))


def _holding(goal: Goal, staying: float, spread: float) -> float:
    """The aim for the years after the target's, at which it stays met with about its chance."""
    room = NormalDist().inv_cdf(goal.chance) * spread
    if not goal.is_a_band:
        return -room if goal.is_from_above else room
    free = max(np.log(goal.high / goal.middle) - max(room, 0), 0)
    return float(np.clip(staying, -free, free))


def aim_for(search: Search, goal: Goal, rule: Callable[[float], Policy]) -> tuple[float, bool]:
    """The one that departs least from the easy course, and meets the target with its chance.

    The easy course is to take all, from below; to take nothing, from above; and for a band, to
    stay as we are. If none meets it, it is the best try, with False. A higher aim must take less.
    """
    terms = search.terms

    def chances(on: Evaluator, aim: float, event: Callable[[Array], Array]) -> list[float]:
        runs = ([*on.engine(f).years([rule(aim)], goal.step)][-1] for f in terms.required)
        return [float(np.mean(event(run.measure))) for run in runs]

    def meets(aim: float) -> bool:
        least = min(chances(search.deciding, aim, goal.is_met))
        return bool(least - search.margin * np.sqrt(least * (1 - least)) >= goal.chance)

    def is_confirmed(aim: float) -> bool:
        return min(chances(search.scoring, aim, goal.is_met)) >= goal.chance

    def is_high(aim: float) -> bool:
        above = chances(search.deciding, aim, lambda values: values >= goal.middle)
        return bool(np.mean(above) >= 0.5)

    best, easy = (-_REACH, _REACH) if goal.is_from_above else (_REACH, -_REACH)
    if goal.is_a_band:
        best, easy = _furthest(is_high, _REACH, -_REACH), _staying(terms, goal)
    # As with the risk limits, it is decided on fixed random numbers, and confirmed on the user's.
    if not meets(best):
        return best, False
    aim = _furthest(meets, best, easy)
    return aim if is_confirmed(aim) else _furthest(is_confirmed, best, aim), True


def _furthest(holds: Callable[[float], bool], near: float, far: float) -> float:
    """From `near` towards `far`, the last point at which it holds; or `near` if there is none."""
    if not holds(near):
        return near
    if holds(far):
        return far
    for _ in range(_HALVINGS):
        middle = (near + far) / 2
        near, far = (middle, far) if holds(middle) else (near, middle)
    return near


def lifted[P: Policy](
    search: Search, rule: Callable[[float], P], aim: float
) -> tuple[P, bool, Breach | None]:
    """The rule at the lowest aim from `aim` up that keeps the limits; whether any does; and what
    a lower one breaks."""
    count = round((2 * _REACH - aim) / _LIFT) + 1
    place, binding = search.heaviest(lambda at: rule(aim + _LIFT * (count - 1 - at)), count)
    return rule(aim + _LIFT * (count - 1 - place) * (place >= 0)), place >= 0, binding


def course_of(evaluator: Evaluator, policy: Policy, chance: float, rule: Rule | None) -> Course:
    """`rule` is the steering, if `policy` is that or is the closure that it comes to."""
    goal = evaluator.terms.points.goal
    assert goal is not None
    if chance >= goal.chance:
        return Course(chance)
    if rule and rule.missed and not (rule.is_lowered and goal.is_from_above):
        return replace(rule.missed, chance=chance)
    step = _arrival(evaluator, policy)
    under = "closure" if isinstance(policy, NoHarvest) and not goal.is_from_above else "advice"
    return Course(chance, False, step and goal.year + step - goal.step, under)
