"""From a rate's formula to the columns of its design. No formula can run code."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from offtake.common.arrays import Array
from offtake.common.errors import InputError

_RANDOM = re.compile(r"\(\s*1\s*\|\s*(\w+(?:\s*:\s*\w+)*)\s*\)")
_PLAIN = re.compile(r"[\w\s+*:()]*")

type Term = tuple[str, ...]


@dataclass(frozen=True)
class Formula:
    terms: tuple[Term, ...] = ()
    """The fixed ones."""
    random: tuple[Term, ...] = ()
    factors: tuple[str, ...] = ()
    """The names that have levels. All others are numbers."""
    place: str = ""

    @property
    def names(self) -> set[str]:
        return {name for term in (*self.terms, *self.random) for name in term}

    def misplaced(self) -> list[str]:
        """The names in its random effects that are not factors, as they are written."""
        return [name for term in self.random for name in term if name not in self.factors]

    def columns(self, grid: pd.DataFrame, used: Array) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Levels, which part the rows between them and so each set a rate outright; and effects."""
        first = max(
            (term for term in self.terms if set(term) <= set(self.factors)), key=len, default=()
        )
        levels = indicators(first, grid, used) if first else pd.DataFrame({"": np.ones(len(grid))})
        if not (rest := [term for term in self.terms if term != first]):
            return levels, pd.DataFrame(index=grid.index)

        from formulaic import model_matrix

        written = " + ".join(":".join(term) for term in filter(None, [first, *rest]))
        matrix = model_matrix(written, grid, context={})
        kept = [
            matrix.columns[at]
            for term, columns in matrix.model_spec.term_indices.items()
            for at in columns
            if {str(factor) for factor in term.factors} not in ({"1"}, set(first))
        ]
        effects = pd.DataFrame(matrix)[kept].astype(float)
        effects = effects.loc[:, effects[used].any()]
        for term in rest:
            if not any(all(name in column for name in term) for column in effects):
                raise InputError(f"{self.place}: no animal bears on '{':'.join(term)}'. Remove it.")
        return levels, effects


def read_formula(text: str, factors: Collection[str], place: str) -> Formula:
    import formulaic
    from formulaic.errors import FormulaicError

    random = [tuple(map(str.strip, found.split(":"))) for found in _RANDOM.findall(text)]
    text = _RANDOM.sub("1", text)
    mend = "Join names with +, : and *, and write a random effect as (1 | time)."
    if not _PLAIN.fullmatch(text) or re.search(r"\w\s*\(", text) or text.count("*") > 6:
        raise InputError(f"{place}: this formula cannot be read. {mend}")
    try:
        terms = [tuple(str(factor) for factor in term.factors) for term in formulaic.Formula(text)]
    except (FormulaicError, SyntaxError):
        raise InputError(f"{place}: this formula cannot be read. {mend}") from None
    terms = [term for term in terms if term != ("1",)]
    # An interaction of factors spans its margins, and samples far better without them.
    wholes = [set(term) for term in terms if set(term) <= set(factors)]
    terms = [term for term in terms if not any(set(term) < whole for whole in wholes)]
    return Formula(tuple(terms), tuple(random), tuple(factors), place)


def combinations(factors: Sequence[str], grid: pd.DataFrame) -> list[str]:
    """Each row's levels of these factors, as one label."""
    return [", ".join(row) for row in grid[list(factors)].astype(str).to_numpy()]


def indicators(term: Term, grid: pd.DataFrame, used: Array) -> pd.DataFrame:
    """A column for each of the term's combinations in the rows that are `used`."""
    joined = pd.Series(combinations(term, grid), grid.index)
    return pd.get_dummies(joined, dtype=float)[joined[used].unique()]
