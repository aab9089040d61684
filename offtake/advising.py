"""From a saved fit to its findings, with no sampling."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from offtake import progress
from offtake.arrays import Array
from offtake.carrying import with_carried
from offtake.definition import check_request, read_policies
from offtake.errors import InputError
from offtake.fitting.saved import Fit, record
from offtake.fitting.settings import SamplerSettings
from offtake.folder import Projected
from offtake.models import model_named
from offtake.models.base import Model, Request
from offtake.projections.policies import Custom, Policy, Rule, Status
from offtake.reports.content import Findings
from offtake.sections import parse

type AnyPolicy = Policy | Mapping[str, Any] | Callable[[Status], Array | float]


def checked_seed(seed: int) -> int:
    return parse(SamplerSettings, {"seed": seed}, "The").seed


def model_of(fitted: Fit) -> Model[Any, Any]:
    stated = record(fitted, "assessment")
    kind = model_named(stated["model"])
    return kind(parse(kind.settings_type, stated["settings"], "fit.nc, [settings]"))


def _as_policy(model: Model[Any, Any], given: AnyPolicy) -> Policy:
    if isinstance(given, Mapping):
        return read_policies(type(model), [given], "policies", Path())[0]
    if isinstance(given, Policy):
        return given
    if not callable(given):
        raise InputError(f"{given!r} is not a policy. Give FixedRate(rate=...) or a function.")
    return Custom(given)


def advise(
    fitted: Fit,
    policies: Sequence[AnyPolicy] | None = None,
    overrides: Mapping[str, Any] | None = None,
    seed: int | None = None,
    brief: bool = False,
    extra: Sequence[AnyPolicy] = (),
) -> Projected:
    model, stated = model_of(fitted), record(fitted, "assessment")
    given = dict(stated["projection"])
    for key, value in (overrides or {}).items():
        # A driver's keys only make sense together, so a new scenario replaces them all.
        merged = isinstance(value, Mapping) and "scenario" not in value
        given[key] = {**given.get(key, {}), **value} if merged else value
    settings = parse(model.projection_type, given, "[projection]")
    chosen = [_as_policy(model, p) for p in (stated["policy"] if policies is None else policies)]
    wants_standard = not chosen
    chosen += [p for p in (_as_policy(model, each) for each in extra) if p not in chosen]
    check_request(model, fitted.data, settings, chosen)
    seed = int(fitted.tree.attrs["seed"]) if seed is None else checked_seed(seed)

    # A draft is projected even if it falls short, to show that the set-up works.
    failed = frozenset(group for group, d in fitted.diagnostics.items() if not d.accepted)
    if failed and len(failed) == len(fitted.diagnostics) and not fitted.draft:
        findings = Findings()
    else:
        withheld = frozenset() if fitted.draft else failed
        request = Request(settings, chosen, seed, withheld, brief, wants_standard)
        with progress.bar("Projecting"):
            findings = model.advise(with_carried(fitted), request)
    if "carried" in fitted.tree.children:
        findings.cautions += record(fitted, "carried")
    if fitted.draft:
        findings = findings.as_draft(accepted=not failed)

    asked = {
        "projection": settings.model_dump(mode="json") | {"seed": seed},
        "policy": [
            p.model_dump(mode="json") if isinstance(p, Rule) else {"python": p.label}
            for p in chosen
        ],
    }
    return Projected(fitted.tree.attrs["created"], asked, findings)
