"""What a projection was asked, and whether that is the assessment's own question."""

from dataclasses import replace
from typing import Any

from offtake.draws.fit import Fit, record
from offtake.draws.migrations import as_written
from offtake.models import model_of
from offtake.reports.telling import Projected
from offtake.workflow.advising import as_policy, projection_of

WHAT_IF = "what_if"


def written(fit: Fit, projected: Projected) -> dict[str, Any]:
    """The keys of its `[projection]` that were not left to their defaults."""
    if projected.written is not None:
        return projected.written
    given = {k: v for k, v in projected.request["projection"].items() if k != "seed"}
    return as_written(given, fit.tree.attrs["model"])


def question(fit: Fit, projected: Projected | None = None) -> dict[str, Any]:
    """All that can change the advice. With no projection, it is the assessment's own."""
    model, stated = model_of(fit), record(fit, "assessment")
    keys, policies = stated["projection"], stated["policy"]
    if projected and projected.format > 1:
        # Policies that are only shown beside the control rule change nothing.
        keys = written(fit, projected)
        policies = [] if projected.has_standard else projected.request["policy"]
    elif projected:
        policies = projected.request["policy"]
    settings = projection_of(model, keys, None)
    plan = settings.plan.model_dump(mode="json", exclude={"options"})
    listed = [p if "python" in p else repr(as_policy(model, p)) for p in policies]
    return settings.model_dump(mode="json") | {"management": plan, "policy": listed}


def is_a_what_if(fit: Fit, projected: Projected) -> bool:
    """A fit of the user's own has no assessment to depart from."""
    return fit.tree.attrs["model"] != "own" and question(fit, projected) != question(fit)


def marked(fit: Fit, projected: Projected) -> Projected:
    """With a flag on each decision, if it is a what-if."""
    if not is_a_what_if(fit, projected):
        return projected
    decisions = [
        replace(each, flags=f"{WHAT_IF} {each.flags}".strip())
        for each in projected.findings.decisions
    ]
    findings = replace(projected.findings, decisions=decisions, is_a_what_if=True)
    return replace(projected, findings=findings)
