"""From a saved fit to its advice, with no sampling and no words."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from offtake.advice.decision import AdviceResult
from offtake.advice.procedure import advise_on
from offtake.advice.take import advise_on_take
from offtake.common import progress
from offtake.common.arrays import Array
from offtake.common.cores import spread
from offtake.common.errors import InputError
from offtake.draws.fit import Fit, record
from offtake.models import model_of
from offtake.models.base import Group, Model, Request
from offtake.projections.engine import can_fork
from offtake.projections.policies import Custom, Policy, Status
from offtake.projections.population import TakeCase
from offtake.projections.settings import ProjectionSettings
from offtake.projections.transitions import Transition
from offtake.spec.sections import Section, parse
from offtake.workflow.carrying import with_carried
from offtake.workflow.requests import check_request, checked_seed, read_policies, with_plan

_MANY_GROUPS = 4
type AnyPolicy = Policy | Mapping[str, Any] | Callable[[Status], Array | float]


@dataclass(frozen=True)
class Advice:
    """What a projection was asked, and what it found."""

    fit: Fit
    """As it was projected, with whatever is carried forward."""
    request: Request[Any]
    advised: list[AdviceResult] | None
    """None where nothing was projected, because no fit was accepted."""


def advise(
    fitted: Fit,
    policies: Sequence[AnyPolicy] | None = None,
    overrides: Mapping[str, Any] | None = None,
    seed: int | None = None,
    brief: bool = False,
    extra: Sequence[AnyPolicy] = (),
    transition: Transition | None = None,
    stated: Mapping[str, Any] | None = None,
) -> Advice:
    """`brief` leaves out the options, and the slow studies of the past and of the long term.

    `stated` stands in for the whole of the assessment's `[projection]`.
    """
    model, own = model_of(fitted), record(fitted, "assessment")
    settings = projection_of(model, own["projection"] if stated is None else stated, overrides)
    listed = own["policy"] if policies is None else policies
    chosen = [as_policy(model, policy) for policy in listed]
    by_rule = not chosen
    chosen += [p for p in (as_policy(model, each) for each in extra) if p not in chosen]
    check_request(model, fitted.data, settings, chosen)
    seed = int(fitted.tree.attrs["seed"]) if seed is None else checked_seed(seed)

    # A draft is projected even if it falls short, to show that the set-up works.
    withheld: frozenset[str] = frozenset()
    if not fitted.draft:
        withheld = frozenset(g for g, found in fitted.diagnostics.items() if not found.accepted)
    request = Request(settings, chosen, seed, withheld, transition)
    if withheld and len(withheld) == len(fitted.diagnostics):
        return Advice(fitted, request, None)

    def one(each: Group) -> AdviceResult:
        if isinstance(each, TakeCase):
            return advise_on_take(each)
        population = each() if callable(each) else each
        return advise_on(population, request.seed, by_rule, "brief" if brief else "full")

    if "unfinished" in fitted.tree.attrs:
        raise InputError("This fit holds only its sample. Run the same fit again to finish it.")
    fitted = with_carried(fitted)
    with progress.bar("Projecting"):
        populations = model.populations(fitted, request)
        apart = can_fork(chosen) and bool(fitted.diagnostics)
        results = spread(one, populations, apart, heavy=len(populations) >= _MANY_GROUPS)
        found = [replace(each, own=tuple(chosen), has_all_regions=not withheld) for each in results]
    return Advice(fitted, request, found)


def with_changes(
    fitted: Fit,
    settings: Mapping[str, Any] | None,
    plan: Mapping[str, Any] | None,
    options: Sequence[float],
) -> dict[str, Any]:
    """The keys of `[projection]` to change, with those of `[management]` as one of them."""
    changes = dict(settings or {})
    plan = {**(changes.get("management") or {}), **(plan or {})}
    if len(options := np.atleast_1d(options).tolist()):
        stated = record(fitted, "assessment")["projection"].get("management", {})
        plan["options"] = [*(stated | plan).get("options", ()), *options]
    return changes | ({"management": plan} if plan else {})


def projection_of(
    model: Model[Any, Any], stated: Mapping[str, Any], overrides: Mapping[str, Any] | None
) -> ProjectionSettings:
    kind = model.projection_type
    # A change to one key of a section keeps the model's own defaults for the others.
    usual = {
        name: field.default.model_dump(exclude_unset=True)
        for name, field in kind.model_fields.items()
        if name in (overrides or {}) and isinstance(field.default, Section)
    }
    given = _merged({**usual, **stated}, overrides)
    plan = given.pop("management", None)
    found: ProjectionSettings = parse(kind, with_plan(type(model), given, plan), "[projection]")
    return found


def _merged(stated: Mapping[str, Any], overrides: Mapping[str, Any] | None) -> dict[str, Any]:
    given, overrides = dict(stated), overrides or {}
    # The goal may stand in either of two places, and a new one replaces the old in both.
    inner = overrides.get("optimise")
    if isinstance(inner, Mapping) and "goal_abundance" in inner:
        given.pop("goal_abundance", None)
    if "goal_abundance" in overrides and "optimise" in given:
        given["optimise"] = given["optimise"] | {"goal_abundance": None}
    for key, value in overrides.items():
        # A driver's keys only make sense together, so a new scenario replaces them all.
        is_section = isinstance(value, Mapping) and isinstance(given.get(key), Mapping)
        if is_section and "scenario" not in value:
            given[key] = {**given[key], **value}
        else:
            given[key] = value
    return given


def as_policy(model: Model[Any, Any], given: AnyPolicy) -> Policy:
    if isinstance(given, Mapping):
        return read_policies(type(model), [given], "policies", Path())[0]
    if isinstance(given, Policy):
        return given
    if not callable(given):
        raise InputError(f"{given!r} is not a policy. Give FixedRate(rate=...) or a function.")
    return Custom(given)
