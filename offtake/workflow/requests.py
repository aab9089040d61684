"""What a projection is asked for: policies and settings, checked against the model."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import xarray as xr

from offtake.common.errors import InputError, Problems, refuse, suggest
from offtake.common.words import listed
from offtake.models.base import Model
from offtake.models.protocols import (
    ChecksProjection,
    HasScenarios,
    Monitored,
    parts_of,
    regional_data,
    regions_of,
)
from offtake.projections.engine import check_size
from offtake.projections.packages import Packages, is_a_menu
from offtake.projections.plan import ABUNDANCE, Plan
from offtake.projections.policies import HarvestControlRule, Policy, is_adopted
from offtake.projections.settings import ProjectionSettings
from offtake.spec.sampler import SamplerSettings
from offtake.spec.sections import parse


def read_policies(
    model: type[Model[Any, Any]], sections: Any, place: str, folder: Path
) -> list[HarvestControlRule]:
    if not isinstance(sections, list) or not all(isinstance(s, Mapping) for s in sections):
        raise InputError(f"{place}: start each policy with [[policy]], in double brackets.")
    kinds = {rule.model_fields["kind"].default: rule for rule in model.rules}
    policies, problems = [], Problems()
    for number, section in enumerate(sections, start=1):
        where, kind = f"{place}, [[policy]] {number}", str(section.get("kind", ""))
        if kind in kinds:
            policies.append(problems.attempt(parse, kinds[kind], section, where))
        else:
            problems.found.append(
                f"{where}: kind is '{kind}', which is unknown. {suggest(kind, kinds)}"
            )
    refuse(problems.found)
    return [policy.loaded(folder) for policy in policies]


def with_plan(
    model: type[Model[Any, Any]], projection: Mapping[str, Any], plan: Any, place: str = ""
) -> dict[str, Any]:
    """The keys of `[projection]`, with `[management]` as one of them."""
    if not plan:
        return dict(projection)
    if "management" in projection:
        raise InputError(f"{place}[management]: it is in [projection] too. Keep one.")
    if "management" in model.projection_type.unused:
        raise InputError(f"{place}[management]: this model projects no years. Remove it.")
    parse(Plan, plan, f"{place}[management]")
    return {**projection, "management": plan}


def check_request(
    model: Model[Any, Any],
    data: xr.Dataset,
    settings: ProjectionSettings,
    policies: Sequence[Policy],
) -> None:
    advised = regions_of(model, data)
    groups = model.scenario_names() if isinstance(model, HasScenarios) else advised
    problems = [
        f"Policy '{policy.label}': there is no group '{policy.group}'. "
        f"{suggest(policy.group, groups)}"
        for policy in policies
        if policy.group is not None and policy.group not in groups
    ]
    goals = settings.goal if isinstance(settings.goal, dict) else {}
    named = [("[projection] goal_abundance", name) for name in goals]
    named += [("[projection] limit", own.group) for own in settings.limit if own.group is not None]
    named += [(f"[management] {key}", name) for key, name in settings.plan.groups()]
    problems += [
        f"{key}: there is no group '{name}' with advice of its own. {suggest(name, advised)}"
        for key, name in named
        if name not in advised
    ]
    parts = parts_of(model, data)
    problems += [
        f"[[projection.limit]]: there is no part '{own.part}'. {suggest(own.part, parts)}"
        for own in settings.limit
        if own.part is not None and own.part not in parts
    ]
    for group in groups or [""]:
        labels = [policy.label for policy in policies if policy.group in (None, group)]
        problems += [
            f"Two policies are called '{label}'. Remove one, or give it its own name."
            for label in labels
            if labels.count(label) > 1
        ]
        adopted = [p.label for p in policies if p.group in (None, group) and is_adopted(p)]
        if len(adopted) > 1:
            problems.append(f"{listed(map(repr, adopted))} are each adopted. Keep that for one.")
    problems += [
        f"Policy '{policy.label}': a scenario has no advice of its own. Remove group."
        for policy in policies
        if policy.group not in (None, *advised) and (is_adopted(policy) or is_a_menu(policy))
    ]
    problems += _plan_problems(model, data, settings.plan, policies)
    refuse(dict.fromkeys(problems))
    check_size(settings, len(policies) + 1)
    if isinstance(model, ChecksProjection):
        model.check_projection(data, settings, policies)


def _plan_problems(
    model: Model[Any, Any], data: xr.Dataset, plan: Plan, policies: Sequence[Policy]
) -> Iterator[str]:
    regions, parts = regions_of(model, data), parts_of(model, data)
    if plan.total_target is not None and len(regions) < 2:
        yield "[management] total_target: there are no regions to add up. Give it as target."
    for region, own in regional_data(model, data).items():
        series: Mapping[str, object] = {}
        if isinstance(model, Monitored):
            series = model.published(own)
            yield from filter(None, [plan.misdated(model.advice_year(own))])
        place, known = f" in '{region}'" * (len(regions) > 1), [ABUNDANCE, *series]
        if (name := plan.measured_in) not in (*known, *parts):
            hint = suggest(name, [*known, *parts])
            yield f"[management] measured_in: there is no series '{name}'{place}. {hint}"
        for policy in policies:
            if not isinstance(policy, Packages) or policy.group not in (None, region):
                continue
            if policy.on is None and name in parts and name not in known:
                yield f"Policy '{policy.label}': say what it is read on, with on = \"...\"."
            if policy.on not in (None, *known):
                hint = suggest(str(policy.on), known)
                yield f"Policy '{policy.label}': there is no series '{policy.on}'{place}. {hint}"


def checked_seed(seed: int) -> int:
    return parse(SamplerSettings, {"seed": seed}, "The").seed
