"""The ways of setting each year's harvest that an MSE compares."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from offtake.common.errors import InputError, refuse, suggest
from offtake.projections.policies import HarvestControlRule, Policy, is_steadied

NO_HARVEST, ADVICE, PERFECT, TODAY = "no_harvest", "advice", "perfect_knowledge", "todays_harvest"
_CHANGES = ("drop", "alternate", "double")


@dataclass(frozen=True)
class Change:
    """To one survey, from now on."""

    kind: str
    survey: str


@dataclass(frozen=True)
class Procedure:
    name: str
    kind: Literal["advice", "perfect", "today", "rule"]
    policy: Policy | None = None
    change: Change | None = None

    @property
    def refits(self) -> bool:
        is_fixed = isinstance(self.policy, HarvestControlRule) and self.policy.is_fixed
        if self.policy is None:
            return self.kind == "advice"
        return is_steadied(self.policy) or not is_fixed


def changes_of(given: Sequence[str], surveys: Mapping[str, bool]) -> list[Change]:
    """From 'drop:index', or 'all'. `surveys` says of each whether it is still being made."""
    going = [name for name, goes_on in surveys.items() if goes_on]
    found = []
    for text in given:
        kind, _, survey = text.partition(":")
        if text == "all":
            found += [Change(each, name) for name in going for each in _CHANGES]
        elif kind not in _CHANGES or not survey:
            raise InputError(
                f"monitoring '{text}': write all; or drop, alternate or double, a colon, and one "
                f"of: {', '.join(going)}."
            )
        elif survey not in going:
            why = "is not repeated in the trial" if survey in surveys else "is no survey"
            raise InputError(f"monitoring '{text}': '{survey}' {why}. {suggest(survey, going)}")
        else:
            found.append(Change(kind, survey))
    return list(dict.fromkeys(found))


def procedures_of(
    nothing: Policy, rules: Sequence[Policy], changes: Sequence[Change]
) -> list[Procedure]:
    """No harvest comes first, since some metrics are measured against it."""
    found = [
        Procedure(NO_HARVEST, "rule", nothing),
        Procedure(ADVICE, "advice"),
        Procedure(PERFECT, "perfect"),
        Procedure(TODAY, "today"),
        *(Procedure(f"{each.kind}:{each.survey}", "advice", change=each) for each in changes),
    ]
    taken = {each.name for each in found}
    refuse(
        f"Policy '{rule.label}': that name is taken. Give it another."
        for rule in rules
        if rule.label in taken
    )
    return [*found[:4], *(Procedure(rule.label, "rule", rule) for rule in rules), *found[4:]]
