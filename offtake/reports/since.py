"""What has changed since an earlier fit, in a few sentences for the brief."""

from dataclasses import dataclass

from offtake.advice.decision import Decision
from offtake.common.words import exact, exact_percent, listed
from offtake.reports.content import Findings


@dataclass(frozen=True)
class Earlier:
    """What is kept of an earlier fit, so that a later report needs no second folder."""

    fit_created: str
    """That of the fit which it is set beside."""
    date: str
    advice: dict[str, str]
    """By group, what was advised."""
    sentences: list[str]
    """Of the estimates, the data and the settings, which no new projection can alter."""


def _amount(decision: Decision) -> str:
    if not decision.amount:
        return "closed"
    return {
        "quota": f"a quota of {exact(decision.amount)}",
        "rate": f"a rate of {exact_percent(decision.amount)}",
        "season_days": f"{exact(decision.amount)} days",
        "f": f"f = {exact(decision.amount)}",
    }.get(decision.control, f"'{decision.scenario}'")


def advised(findings: Findings) -> dict[str, str]:
    """By group. The first release saved only the name of each policy."""
    if findings.decisions:
        return {each.group: _amount(each) for each in findings.decisions}
    return {g: f"'{name}'" if name else "closed" for g, name in findings.recommended.items()}


def sentences(earlier: Earlier, findings: Findings) -> list[str]:
    now = advised(findings)
    both = {g: (earlier.advice.get(g, "none"), now.get(g, "none")) for g in earlier.advice | now}
    moved = [
        f"{f'in {group} ' * bool(group)}from {old} to {new}"
        for group, (old, new) in both.items()
        if old != new
    ]
    text = "The advice is the same." if both else "Neither fit gave advice."
    if moved:
        text = f"The advice goes {listed(moved)}." + " Elsewhere it is the same." * (
            len(moved) < len(both)
        )
    return [text, *earlier.sentences]
