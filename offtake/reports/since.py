"""What has changed since an earlier fit, in a few sentences for the brief."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from offtake.advice.decision import Decision
from offtake.common.words import listed, number, region
from offtake.reports.appendix import flatten
from offtake.reports.content import Findings

_POLICIES, _MOST_NAMED = "the list of policies", 4
_POINTS = ("the target", "the lower limit")


@dataclass(frozen=True)
class Earlier:
    """What is kept of an earlier fit, so that a later report needs no second folder."""

    fit_created: str
    """That of the fit which it is set beside."""
    name: str
    """Such as 'the advice for 2024'."""
    request: dict[str, str]
    """What its projection was asked, key by key."""
    advice: dict[str, str]
    """By group, what was advised."""
    sentences: list[str]
    """Of the estimates, the data and the settings, which no new projection can alter."""
    points: dict[str, list[float | None]] = field(default_factory=dict)
    """By group, the target and the lower limit."""
    causes: list[str] = field(default_factory=list)
    """What moved the advice."""
    causes_of: dict[str, str] = field(default_factory=dict)
    """The request whose advice those are of."""


def amount_of(decision: Decision) -> str:
    if decision.option:
        return f"'{decision.option}'"
    if not decision.amount:
        return "closed"
    return decision.sets.brief(decision.amount) or f"'{decision.scenario}'"


def advised(findings: Findings) -> dict[str, str]:
    """By group. The first release saved only the name of each policy."""
    if findings.decisions:
        return {each.group: amount_of(each) for each in findings.decisions}
    return {g: f"'{name}'" if name else "closed" for g, name in findings.recommended.items()}


def sentences(earlier: Earlier, findings: Findings, request: Mapping[str, Any]) -> list[str]:
    now = advised(findings)
    both = {g: (earlier.advice.get(g, "none"), now.get(g, "none")) for g in earlier.advice | now}
    moved = [
        f"{f'in {region(group)} ' * bool(group)}from {old} to {new}"
        for group, (old, new) in both.items()
        if old != new
    ]
    text = "The advice is the same." if both else "Neither fit gave advice."
    if moved:
        text = f"The advice goes {listed(moved)}." + " Elsewhere it is the same." * (
            len(moved) < len(both)
        )
    asked = keys_of(request)
    keys = [key for key in asked | earlier.request if asked.get(key) != earlier.request.get(key)]
    changed = [
        f"{key} ({earlier.request.get(key, 'not set')} to {asked.get(key, 'not set')})"
        for key in keys
        if key != _POLICIES
    ]
    changed[:0] = [_POLICIES] * (_POLICIES in keys)
    also = [f"The projection differs in {some_of(changed)}."] * bool(changed)
    causes = earlier.causes if earlier.causes_of == asked else []
    return [text, *causes, *_points_moved(earlier, findings), *also, *earlier.sentences]


def points_of(findings: Findings) -> dict[str, list[float | None]]:
    """None where there is none, as in the advice of earlier releases."""
    return {
        each.group: [None if math.isnan(x) else x for x in (each.target, each.closed_below)]
        for each in findings.decisions
    }


def _points_moved(earlier: Earlier, findings: Findings) -> list[str]:
    both = [
        (f"{name}{f' of {region(group)}' * bool(group)}", number(old), number(new))
        for group, now in points_of(findings).items()
        for name, old, new in zip(_POINTS, earlier.points.get(group, ()), now, strict=False)
        if old is not None and new is not None
    ]
    moved = [f"{name} from {old} to {new}" for name, old, new in both if old != new]
    if moved:
        return [f"The reference points have moved: {'; '.join(moved)}."]
    return ["The reference points are the same."] * bool(both)


def keys_of(request: Mapping[str, Any]) -> dict[str, str]:
    settings = {key: value for key, value in flatten(request["projection"]) if key != "seed"}
    return settings | {_POLICIES: str(request["policy"])}


def some_of(names: list[str]) -> str:
    more = len(names) - _MOST_NAMED
    return listed([*names[:_MOST_NAMED], *[f"{more} more"] * (more > 0)])
