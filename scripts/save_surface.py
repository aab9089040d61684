"""Print the public names, arguments, flags and file keys, as JSON.

At a release, save it in tests/saved/. Every later release must still offer all that it lists.
"""

import dataclasses
import inspect
import json
import typing
from typing import Any

from pydantic import BaseModel
from typer.main import get_command

import offtake
from offtake import cli
from offtake.models import model_named

MODELS = """stock_reduction seasonal_ipm season_length take_limit matrix colony_network
ring_recovery flyway forage_fish forage_rates surplus_production integrated own"""


def arguments(function: Any) -> list[str]:
    """Those that can be given by position come with their place."""
    found = []
    for place, (name, given) in enumerate(inspect.signature(function).parameters.items()):
        default = "" if given.default is given.empty else " optional"
        found.append(
            f"{name}{default}" if given.kind is given.KEYWORD_ONLY else f"{place} {name}{default}"
        )
    return found


def keys(annotation: Any, prefix: str = "") -> list[str]:
    """Every key of a section, and of the sections inside it."""
    if not (inspect.isclass(annotation) and issubclass(annotation, BaseModel)):
        return [key for inner in typing.get_args(annotation) for key in keys(inner, prefix)]
    found = []
    for kind in annotation.kinds() if hasattr(annotation, "kinds") else [annotation]:
        for name, field in kind.model_fields.items():
            found += [prefix + name, *keys(field.annotation, f"{prefix}{name}.")]
    return found


def surface() -> dict[str, list[str]]:
    found = {}
    for name in offtake.__all__:
        thing = getattr(offtake, name)
        if inspect.isfunction(thing) or dataclasses.is_dataclass(thing):
            found[name] = arguments(thing)
        else:
            found[name] = keys(thing)
        if inspect.isclass(thing):
            found[name] += [
                f".{member}"
                for member in vars(thing)
                if member[0] != "_" and not member.startswith("model_")
            ]
    for name, command in get_command(cli.app).commands.items():
        found[f"offtake {name}"] = [
            flag for p in command.params for flag in (*p.opts, *p.secondary_opts)
        ]
    for name in MODELS.split():
        model = model_named(name)
        given = keys(model.settings_type, "settings.") + keys(model.projection_type, "projection.")
        for rule in model.rules:
            given += keys(rule, f"policy.{rule.model_fields['kind'].default}.")
        found[f"model {name}"] = sorted(set(given))
    return found


if __name__ == "__main__":
    print("{\n" + ",\n".join(f'"{k}": {json.dumps(v)}' for k, v in surface().items()) + "\n}")
