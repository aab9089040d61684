"""What the keys of steps and of observations are made of."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import BeforeValidator, Discriminator, Tag

from offtake.spec.sections import Section


def _as_text(given: Any) -> Any:
    return str(given) if isinstance(given, int) and not isinstance(given, bool) else given


def _as_list(given: Any) -> Any:
    return [given] if isinstance(given, str | int) else given


def _as_product(given: Any) -> Any:
    return repr(given) if isinstance(given, int | float) and not isinstance(given, bool) else given


Word = Annotated[str, BeforeValidator(_as_text)]
Words = Annotated[tuple[Word, ...], BeforeValidator(_as_list)]
Selection = Annotated[
    Annotated[dict[str, Words], Tag("<by factor>")] | Annotated[Words, Tag("<by name>")],
    Discriminator(lambda given: "<by factor>" if isinstance(given, Mapping) else "<by name>"),
]
"""Some of the classes: { age = "yearling+", sex = "female" }, or "yearling+ female"."""
Expression = Annotated[str, BeforeValidator(_as_product)]
"""A number, a rate's name, or a product of their powers."""


def check_keys(section: Section, what: str, needed: set[str], allowed: set[str]) -> None:
    """A key that is at its default counts as not given."""
    given = set(section.model_dump(exclude_defaults=True))
    if lacking := needed - given:
        raise ValueError(f"{what} needs {' and '.join(sorted(lacking))}. Add that.")
    if spare := given - needed - allowed - {"do", "kind", "name"}:
        raise ValueError(
            f"{what} takes no {' or '.join(sorted(spare))}. "
            f"It takes: {', '.join(sorted(needed | allowed))}."
        )
