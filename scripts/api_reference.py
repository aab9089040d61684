"""Write docs/api.md from the docstrings of the public names."""

import inspect
import re
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import offtake

PAGE = Path(__file__).parents[1] / "docs" / "api.md"
_HEAD = "# The Python API\n\n`scripts/api_reference.py` writes this page from the docstrings."


def _call(name: str, thing: Any) -> str:
    if not inspect.isfunction(thing):
        return name
    signature = inspect.signature(thing)
    plain = [
        p.replace(annotation=p.empty) for p in signature.parameters.values() if p.name != "self"
    ]
    return f"{name}{inspect.Signature(plain)}"


def _sections(text: str) -> Iterator[str]:
    summary, *rest = re.split(r"^(\w+)\n-+\n", text, flags=re.M)
    yield summary.strip()
    for title, body in zip(rest[::2], rest[1::2], strict=True):
        if title == "Examples":
            yield f"```pycon\n{body.strip()}\n```"
            continue
        items = []
        for head, lines in re.findall(r"^(\S.*)\n?((?: +.*\n?)*)", body, re.M):
            name, _, kind = head.partition(" : ")
            label = f"- `{name}`" + (f" ({kind})" if kind else "")
            items.append(": ".join(filter(None, [label, " ".join(lines.split())])))
        yield "\n".join([f"{title}:\n", *items])


def _members(kind: type) -> Iterator[str]:
    for name, member in vars(kind).items():
        is_shown = inspect.isfunction(member) or isinstance(member, property | cached_property)
        if is_shown and not name.startswith("_") and member.__doc__:
            yield f"- `{_call(name, member)}`: {' '.join(member.__doc__.split())}"


def page() -> str:
    parts = [_HEAD]
    for name in sorted(offtake.__all__, key=lambda name: (name[0].isupper(), name)):
        thing = getattr(offtake, name)
        parts += [f"## {name}", *([f"`{_call(name, thing)}`"] if inspect.isfunction(thing) else [])]
        parts += _sections(inspect.getdoc(thing) or "")
        if inspect.isclass(thing) and (members := list(_members(thing))):
            parts.append("\n".join(["Members:\n", *members]))
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
