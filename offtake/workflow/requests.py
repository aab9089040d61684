"""What a projection is asked for: policies and settings, checked against the model."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import xarray as xr

from offtake.common.errors import InputError, Problems, refuse, suggest
from offtake.models.base import Model
from offtake.models.protocols import ChecksProjection, HasScenarios, parts_of, regions_of
from offtake.projections.engine import check_size
from offtake.projections.policies import HarvestControlRule, Policy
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
    named = (
        [("goal_abundance", name) for name in settings.goal]
        if isinstance(settings.goal, dict)
        else []
    )
    named += [("limit", own.group) for own in settings.limit if own.group is not None]
    problems += [
        f"[projection] {key}: there is no group '{name}' with advice of its own. "
        f"{suggest(name, advised)}"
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
    refuse(dict.fromkeys(problems))
    check_size(settings, len(policies) + 1)
    if isinstance(model, ChecksProjection):
        model.check_projection(data, settings, policies)


def checked_seed(seed: int) -> int:
    return parse(SamplerSettings, {"seed": seed}, "The").seed
