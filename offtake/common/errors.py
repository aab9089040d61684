"""The errors that a user can meet."""

import difflib
from collections.abc import Callable, Iterable
from typing import Any

_MOST_SHOWN = 40


class InputError(ValueError):
    """Bad input. Each of `problems` names a place and its mend."""

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = list(problems)

    def __str__(self) -> str:
        lines = self.problems[:_MOST_SHOWN]
        if len(self.problems) > _MOST_SHOWN:
            lines.append(f"... and {len(self.problems) - _MOST_SHOWN} more problems.")
        return "\n".join(lines)


class ImpossibleDrawsError(InputError):
    """Rates that cannot hold together. `where` is true for each draw in which they do not."""

    def __init__(self, problem: str, where: Any = None) -> None:
        super().__init__(problem)
        self.where = where


class SamplingError(RuntimeError):
    """The sampler could not run at all."""


def refuse(problems: Iterable[str]) -> None:
    """Raise all of `problems` at once, if there are any."""
    if found := list(problems):
        raise InputError(*found)


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known word, or lists them all."""
    choices = list(filter(None, known))
    lowered = {choice.lower(): choice for choice in choices}
    if near := difflib.get_close_matches(word.lower(), lowered, n=1):
        return f"Did you mean '{lowered[near[0]]}'?"
    return f"Choose from: {', '.join(choices)}." if choices else "Remove it."


def percent_hint(value: float) -> str:
    """A sentence to add to a message, if `value` could be a percentage."""
    return f" If that is a percentage, write {value / 100:g}." if 1 < value <= 100 else ""


class Problems:
    """Gathers the problems of steps that do not depend on each other."""

    def __init__(self) -> None:
        self.found: list[str] = []

    def attempt[T](self, step: Callable[..., T], *arguments: Any) -> T:
        try:
            return step(*arguments)
        except InputError as error:
            self.found += error.problems
            # Never used: the caller refuses before it goes on.
            return None  # type: ignore[return-value]
