"""Values that are allowed, but look like slips."""

import unicodedata
from collections import defaultdict
from collections.abc import Iterator

import pandas as pd

from offtake.tables import values
from offtake.tables.layout import TOTALS
from offtake.tables.spec import Table, TableSpec
from offtake.words import listed

SLIP = 300
"""A ratio to the neighbours that is nearer a slip of units (1,000) than any real change."""
_PLAIN_LETTERS = str.maketrans({"ð": "d", "þ": "th", "æ": "ae", "ø": "o"})


def suspects(table: Table, spec: TableSpec) -> Iterator[str]:
    frame = table.frame
    groups = frame[spec.group].fillna("") if spec.group else pd.Series("", frame.index)
    for column in spec.columns if "year" in frame else ():
        if column.kind not in ("count", "amount"):
            continue
        for _, series in frame[column.name].groupby(groups):
            known = series[series > 0]
            ratio = known / known.rolling(5, center=True, min_periods=3).median()
            yield from table.problems(
                (ratio > SLIP) | (ratio < 1 / SLIP),
                column.name,
                "this is about 1,000 times larger or smaller than its neighbours. Check its unit.",
            )

    twins = defaultdict(list)
    for name in groups.unique():
        if values.key(name) in TOTALS and groups.nunique() > 1:
            yield (
                f"{table.place}: '{name}' is read as one more {spec.group}. If it sums the others, "
                "remove it, or they are counted twice."
            )
        plain = unicodedata.normalize("NFKD", name.casefold().translate(_PLAIN_LETTERS))
        twins[values.key("".join(c for c in plain if not unicodedata.combining(c)))].append(name)
    for names in twins.values():
        if len(names) > 1:
            yield (
                f"{table.place}: {listed(map(repr, names))} are read as different names. "
                "If they are one, spell them alike."
            )
