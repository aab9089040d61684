"""Numbers of the population, in the units that its target is given in."""

import numpy as np

from offtake.advice.decision import AdviceResult
from offtake.common.arrays import significant
from offtake.common.words import exact, number
from offtake.reports import content
from offtake.reports.content import Layer
from offtake.reports.summaries import interval
from offtake.reports.vocabulary import Vocabulary

TARGET = "Target"


def per_animal(found: AdviceResult) -> float:
    return found.points.per_animal if found.in_its_own_units else found.index_per_animal or 1


def level(found: AdviceResult, animals: float) -> str:
    return number(animals * per_animal(found))


def limit(found: AdviceResult) -> str:
    """One that the plan gives keeps all of its digits."""
    given = found.settings.plan.closed_below
    return level(found, found.points.limit) if given is None else exact(given)


def as_given(published: float) -> str:
    return exact(significant(published, 7))


def suffix(found: AdviceResult) -> str:
    """What follows a number, where the plan is not in animals."""
    return f" in '{found.regime.measure}'" if found.regime.measure else ""


def axis(found: AdviceResult, words: Vocabulary) -> str:
    return f"'{found.regime.measure}'" if found.regime.measure else words.axis


def today(found: AdviceResult) -> str:
    assert found.today is not None
    return interval(found.today * per_animal(found))


def band(low: float, high: float) -> str:
    return exact(low) if low == high else f"{exact(low)}–{exact(high)}"


def target(found: AdviceResult) -> str:
    """What counts as meeting a plan's: 'at or above the target of 65'."""
    goal = found.points.goal
    assert goal is not None
    side = "within" if goal.is_a_band else "at or below" if goal.is_from_above else "at or above"
    return f"{side} the target of {band(goal.low, goal.high)}{suffix(found)}"


def goal_layers(found: AdviceResult) -> list[Layer]:
    """A plan's target, across a figure in its units."""
    if not (goal := found.points.goal):
        return []
    upper = [content.level(goal.high)] * goal.is_a_band
    return [content.level(goal.low, TARGET), *upper]


def past(found: AdviceResult) -> list[Layer]:
    """The record: as it was published, where the plan is in a series, and else as estimated."""
    if survey := found.surveys.get(found.regime.measure or ""):
        return [content.points(survey.published.index, survey.published, label="Published")]
    if found.history is None or found.regime.measure:
        return []
    return [content.band(found.history["year"], found.history.values, "Estimated")]


def chance_under(found: AdviceResult) -> float:
    """That today's numbers are under the target, or under its band."""
    assert found.today is not None
    return float(np.mean(found.today < found.points.target))
