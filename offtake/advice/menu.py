"""Thresholds for a menu of packages: each starts where the rule would allow as much as it takes."""

from functools import cache

import numpy as np

from offtake.advice.decision import Rule
from offtake.advice.evaluator import Search
from offtake.advice.steering import aim_for, lifted
from offtake.common.arrays import significant
from offtake.projections.packages import Package, Packages
from offtake.projections.plan import ABUNDANCE

_MULTIPLES = np.geomspace(0.01, 100, 2001)
"""Of today's numbers."""


def with_thresholds(menu: Packages, search: Search, rule: Rule | None) -> Packages:
    """They are then all moved by one factor, to meet the plan's target and the risk limits."""
    terms, engine = search.terms, search.deciding.engine()

    def taken(package: Package) -> float:
        return float(np.mean(engine.first_season(menu.only(package))[1]))

    takes = {package: taken(package) for package in menu.packages}
    lightest, *others = sorted(takes, key=takes.__getitem__)
    if not (rule and rule.policy):
        return menu.only(lightest)
    allowed = rule.policy.share(terms.today * _MULTIPLES) * rule.at_full
    today = terms.today
    if menu.on not in (None, ABUNDANCE):
        today = float(np.median(engine.begun([menu.only(lightest)]).expected[str(menu.on)]))

    def start(package: Package) -> float:
        # A rate or a season takes more as numbers rise, and a quota does not.
        is_over = takes[package] / (_MULTIPLES if package.control == "quota" else 1) > allowed
        return np.inf if is_over[-1] else today * _MULTIPLES[len(is_over) - is_over[::-1].argmax()]

    starts = np.maximum.accumulate([start(package) for package in others])
    closed_below = today * terms.points.limit / (terms.today or 1)

    @cache
    def moved(aim: float) -> Packages:
        levels = [significant(max(each * np.exp(aim), closed_below), 3) for each in starts]
        ranges = zip([lightest, *others], [0, *levels], [*levels, np.inf], strict=True)
        kept = [
            package.model_copy(update={"below": high if high < np.inf else None})
            for package, low, high in ranges
            if low < high
        ]
        return menu.model_copy(update={"packages": tuple(kept), "name": menu.label})

    aim = aim_for(search, goal, moved)[0] if (goal := terms.points.goal) else 0.0
    found, passes, _ = lifted(search, moved, aim)
    return found if passes else menu.only(lightest)
