"""What moved the advice since an earlier fit. It is taken in three steps:

the old advice -> the old fit, with the new settings        changed settings
               -> the new rule, at last year's numbers      revised estimates
               -> the new advice                            new data
"""

from collections.abc import Iterator, Mapping

import numpy as np

from offtake.advice.decision import Decision
from offtake.common.errors import InputError
from offtake.common.words import listed, number, region
from offtake.draws.fit import Fit
from offtake.reports import asked
from offtake.reports.telling import Projected, in_words
from offtake.workflow.advising import advise

_CALENDAR = ("decide", "already_set")
"""Keys of a plan that move on each year, and so are no change of mind."""


def causes(
    old: tuple[Fit, Projected],
    new: tuple[Fit, Projected],
    growth: Mapping[str, float],
    refit: str | None,
) -> Iterator[str]:
    """`growth` is by group, since the old fit's last year, as the new one has it. `refit` names
    the second step, and is None if the fit is the same."""
    before, after = ({d.group: d for d in each[1].findings.decisions} for each in (old, new))
    between = _under_new_settings(old, new) if refit else after
    rules = {group: rest for group, *rest in new[1].findings.by_numbers}
    settings = "changed settings" if old[1].format == new[1].format else "settings and software"
    for group in (group for group in after if group in before):
        first, last = before[group], after[group]
        middle = (before if between is None else between).get(group, first)
        is_alike = all(each.control == last.control for each in (first, middle)) and not last.option
        start, settled, end = (_size(each, is_alike) for each in (first, middle, last))
        if start == settled == end:
            continue
        steps = {settings: settled - start} if between is not None else {}
        change = growth.get(group, growth.get("", 1.0))
        if refit and change != 1 and group in rules:
            multiples, amounts, harvests = rules[group]
            at = int(np.abs(np.array(multiples) - 1 / change).argmin())
            revised = amounts[at] if is_alike else harvests[at]
            steps |= {refit: revised - settled, "new data": end - revised}
        elif refit:
            # A rule on a published series takes no notice of estimates.
            rest = "new data" if last.option else f"new data and {refit}"
            steps[rest if change != 1 else refit] = end - settled
        parts = listed(f"{name} ({_signed(step, last, is_alike)})" for name, step in steps.items())
        what = "it" if is_alike else "the expected harvest"
        yield f"What moved {what}{f' in {region(group)}' * bool(group)}: {parts}."


def _size(decision: Decision, is_alike: bool) -> float:
    return decision.amount if is_alike else decision.harvest


def _signed(step: float, decision: Decision, is_alike: bool) -> str:
    if not step:
        return "no change"
    size = number(abs(step)) if abs(step) < 1 else f"{abs(step):,.0f}"
    units = {"season_days": f"{size} days", "rate": f"{number(100 * abs(step), 2)} points"}
    return f"{'+' if step > 0 else '−'}{units.get(decision.control, size) if is_alike else size}"


def _under_new_settings(
    old: tuple[Fit, Projected], new: tuple[Fit, Projected]
) -> dict[str, Decision] | None:
    """None where they cannot be put to the old fit."""
    then, now = (asked.question(*each) for each in (old, new))
    now["management"] |= {key: then["management"][key] for key in _CALENDAR}
    if then == now and old[1].format == new[1].format:
        return {each.group: each for each in old[1].findings.decisions}
    policies = [] if new[1].has_standard else new[1].request["policy"]
    if any("python" in policy for policy in policies):
        return None
    keys = dict(asked.written(*new))
    plan = {k: v for k, v in keys.pop("management", {}).items() if k not in _CALENDAR}
    plan |= {key: then["management"][key] for key in _CALENDAR if then["management"][key]}
    seed = old[1].request["projection"].get("seed")
    try:
        advice = advise(
            old[0], policies, None, seed, brief=True, stated=keys | {"management": plan}
        )
    except InputError:
        return None
    return {each.group: each for each in in_words(advice).findings.decisions}
