"""A study of marked animals, carried on for a year of the operating model's life."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cache
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from offtake.models.integrated.observations.parts.following import paths
from offtake.models.integrated.observations.parts.m_arrays import release_classes
from offtake.models.integrated.operating.life import Life
from offtake.models.parts import histories
from offtake.models.parts.operating import View, rows_of
from offtake.tables import Table

if TYPE_CHECKING:
    from offtake.models.integrated.observations.marks import Marks

_ENDED_AFTER = 3
"""A study whose last occasion is more years than this before the advice has ended."""


@dataclass(frozen=True)
class _Animals:
    """Those that share a history."""

    row: int
    """That of the table whose labels they have."""
    seen: tuple[int, ...]
    death: int
    """The interval in which it was reported, or -1."""
    count: int
    """It is negative for those that were not released again."""


def _form(marks: "Marks", life: Life) -> str:
    if marks.given.format or not marks.finds_dead:
        return marks.given.format or "live"
    return histories.form_of(life.frames[marks.given.table]["ch"], None)


def _read(frame: pd.DataFrame, form: str) -> Iterator[_Animals]:
    for row, (history, freq) in enumerate(zip(frame["ch"], frame["freq"].fillna(1), strict=True)):
        live, dead = histories.parts(history, len(history), form)
        seen = tuple(at for at, code in enumerate(live) if code not in "0.")
        yield _Animals(row, seen, dead.find("1"), int(freq))


def _written(animals: _Animals, occasions: int, form: str) -> str:
    live = ["01"[at in animals.seen] for at in range(occasions)]
    if form == "live_dead":
        return "".join(code + "01"[at == animals.death] for at, code in enumerate(live))
    if animals.death >= 0:
        live[animals.death + 1] = "D"
    return "".join(live).replace("1", "L" if form == "yearly" else "1")


def marking_years(marks: "Marks", life: Life) -> list[int]:
    frame, first = life.frames[marks.given.table], marks.given.first_year or 0
    found = list(_read(frame[rows_of(frame, life.region)], _form(marks, life)))
    last = max((max(each.seen[-1], each.death) for each in found), default=-np.inf)
    if life.place(first) + last + _ENDED_AFTER < life.record.last:
        return []
    return sorted({first + each.seen[0] for each in found})


def a_year_on(
    marks: "Marks", life: Life, frame: pd.DataFrame, like: Mapping[int, int], view: View
) -> pd.DataFrame:
    form = _form(marks, life)
    given, is_own = marks.given, rows_of(frame, life.region).to_numpy()
    first, new = given.first_year or 0, len(frame["ch"][0]) // (2 if form == "live_dead" else 1)
    path = paths(marks.declared.cycle, marks.position)
    classes = release_classes(marks, Table(frame, given.table), path)
    rates = (
        *marks.yearly_rates(life.states, life.rate, np),
        life.rate(given.recapture or "0"),
    )
    survival, recovery, recapture = (each[:, life.place(first) :, 0].copy() for each in rates)
    recovery *= marks.finds_dead
    recapture[:, [year - first for year in given.unvisited if 0 <= year - first <= new]] = 0

    @cache
    def chance(marked_as: int, marked: int, released: int, now: int, of_death: bool) -> float:
        """Of being met in this interval or occasion, if not met since the release."""
        alive = unmet = 1.0
        for at in range(released, now + 1):
            kind = path[marked_as, min(at - marked, path.shape[1] - 1)]
            if kind < 0:
                return 0.0
            caught = alive * recapture[kind, at] * (at > released)
            if at == now and not of_death:
                return float(caught / unmet)
            alive, unmet = alive - caught, unmet - caught
            found = alive * (1 - survival[kind, at]) * recovery[kind, at]
            if at == now:
                break
            alive, unmet = alive * survival[kind, at], unmet - found
        return float(found / unmet)

    def met(everyone: list[_Animals], now: int, of_death: bool) -> Iterator[_Animals]:
        for each in everyone:
            count = 0
            if is_own[each.row] and each.death < 0 < each.count:
                own = chance(classes[each.row], each.seen[0], each.seen[-1], now, of_death)
                count = int(view.rng.binomial(each.count, min(own, 1)))
            yield replace(each, count=each.count - count)
            seen, death = (each.seen, now) if of_death else ((*each.seen, now), -1)
            yield _Animals(each.row, seen, death, count)

    animals = list(_read(frame, form))
    repeated = like.get(first + new, -1) - first
    marked = [
        _Animals(each.row, (new,), -1, view.size(abs(each.count)))
        for each in animals
        if is_own[each.row] and each.seen[0] == repeated
    ]
    # Live-dead pairs end with the deaths after an occasion, and other forms with an occasion.
    if form != "live_dead":
        animals = list(met(animals, new - 1, of_death=True))
    animals = [*met(animals, new, of_death=False), *marked]
    if form == "live_dead":
        animals = list(met(animals, new, of_death=True))
    animals = [each for each in animals if each.count]
    found = frame.iloc[[each.row for each in animals]].assign(
        ch=[_written(each, new + 1, form) for each in animals],
        freq=[each.count for each in animals],
    )
    labels = [name for name in found if name != "freq"]
    by = [*(found[name] for name in labels), (found["freq"] < 0).rename("lost")]
    return found.groupby(by, dropna=False)["freq"].sum().reset_index()[list(frame)]
