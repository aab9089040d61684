"""Marked animals: from histories to an m-array whose releases are the model's classes."""

from collections import Counter
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from offtake.common.arrays import Array
from offtake.common.errors import InputError, refuse
from offtake.common.names import folded
from offtake.common.words import spans
from offtake.models.integrated.data.cells import Frame, row_classes
from offtake.models.integrated.observations.parts.following import followed, paths, refuse_moves
from offtake.models.parts import histories
from offtake.tables import Table

if TYPE_CHECKING:
    from offtake.models.integrated.observations.marks import Marks


@dataclass(frozen=True)
class Study:
    marks: "Marks"
    place: str
    years: Array
    releases: Array
    """A class and an occasion for each."""
    fates: Array
    """(regions, releases, outcomes): alive at each occasion, dead after each, or never met."""
    visited: Array
    searched: Array
    dates: pd.DataFrame

    def laid(self, frame: Frame, notes: list[str]) -> xr.Dataset:
        name = self.marks.name
        release, year = f"{name}_release", f"{name}_year"
        notes.append(f"{self.place}: the marks are read as from {spans(self.years)}.")
        attrs = {"long_name": f"What came of each release in '{name}'", "units": "animals"}
        return xr.Dataset(
            {
                self.marks.variable: (("region", release, f"{name}_outcome"), self.fates, attrs),
                f"{name}_total": (("region", release), self.fates.sum(axis=-1)),
                f"{name}_release_class": (release, self.releases[:, 0]),
                f"{name}_release_occasion": (release, self.releases[:, 1]),
                f"{name}_visited": ((year, "region"), 1.0 * self.visited),
                f"{name}_searched": ((year, "region"), 1.0 * self.searched),
            },
            {
                release: np.arange(len(self.releases)),
                f"{name}_outcome": np.arange(self.fates.shape[-1]),
                year: self.years,
            },
        )


def read(marks: "Marks", table: Table, regions: list[str]) -> Study:
    declared = marks.declared
    given, path = marks.given, paths(declared.cycle, marks.position)
    if given.first_year is None:
        raise InputError(
            f"{marks.place}: give first_year, the year of the histories' first occasion."
        )
    released = release_classes(marks, table, path)
    frame = table.frame[["ch", "freq"]].assign(
        group=released.astype(str), age_at_ringing="0", cause=None
    )
    form = given.format or ("live" if not marks.finds_dead else None)
    found = histories.tally(replace(table, frame=frame), histories.Coding(form, path.shape[1] - 1))
    count, coding = found.occasions, histories.Coding(found.format, path.shape[1] - 1)
    years, counts = given.first_year + np.arange(count), Counter[tuple[int, int, int, int]]()
    for at, region in enumerate(regions):
        own = frame[table.frame["region"].fillna("").map(folded) == folded(region)]
        tally = (
            histories.tally(replace(table, frame=own), coding)
            if 0 < len(own) < len(frame)
            else found
        )
        for ((group, age, occasion), fate), animals in tally.fates.items() if len(own) else ():
            counts[at, path[int(group), age], occasion, fate] += animals
    releases = sorted({key[1:3] for key in counts})
    if not releases or releases[0][0] < 0:
        raise InputError(
            f"{table.place}: it has no animals, or some outlive the oldest age. Check it."
        )
    fates = np.zeros((len(regions), len(releases), 2 * count + 1))
    for (at, kind, occasion, fate), animals in counts.items():
        fates[at, releases.index((kind, occasion)), fate] += animals

    alive, dead = (fates.sum(axis=1)[:, part].T for part in (slice(count), slice(count, -1)))
    skipped = np.isin(years, given.unvisited)
    refuse(_mismatches(marks, table, alive, dead, skipped, [years[t] for _, t in found.unwatched]))
    # A region's study ends with the last year in which any of its animals was handled or found.
    handled = (
        alive
        + dead
        + (np.array(releases)[:, 1] == np.arange(count)[:, None]) @ fates.sum(axis=-1).T
    )
    running = (np.cumsum(handled[::-1], axis=0)[::-1] > 0) | (len(regions) == 1)
    visited = running & ~skipped[:, None] & bool(given.recapture)
    searched = running & ((years < years[-1]) | found.last_interval)[:, None] & marks.finds_dead
    dates = [
        (
            region,
            year,
            year
            + max(
                marks.position > declared.cycle.census,
                searched[t, at] * (1 + marks.lag),
            ),
        )
        for at, region in enumerate(regions)
        for t, year in enumerate(years)
        if running[t, at]
    ]
    dated = pd.DataFrame(dates, columns=["region", "year", "season"]).assign(sizes=False)
    return Study(marks, table.place, years, np.array(releases), fates, visited, searched, dated)


def _mismatches(
    marks: "Marks", table: Table, alive: Array, dead: Array, skipped: Array, dotted: list[int]
) -> list[str]:
    given = marks.given
    faults = {
        "it has recaptures. Add recapture, or check format.": alive.any() and not given.recapture,
        "it has no recaptures. Remove recapture, or check format.": given.recapture
        and not alive.any(),
        "it has recoveries. Add recovery, or check format.": dead.any() and not marks.finds_dead,
        "it has no recoveries. Remove their rate, or check format.": marks.finds_dead
        and not dead.any(),
        "animals were recaptured in a year that is listed as unvisited. Remove it.": alive[
            skipped
        ].any(),
        f"histories have dots in {spans(dotted)}. List the years with no visit in unvisited.": set(
            dotted
        )
        - set(given.unvisited),
    }
    return [f"{marks.place}, {table.place}: {fault}" for fault, at in faults.items() if at]


def release_classes(marks: "Marks", table: Table, path: Array) -> Array:
    """Each row's at its first release. Classes with the same rates ever after may stand as one."""
    declared, classes, given = marks.declared, marks.declared.classes, marks.given
    named = row_classes(table, classes) & marks.of
    for group in table.frame["group"].dropna().unique():
        named[table.frame["group"] == group] &= classes.select(
            (group,), f"{table.place}, column 'group'"
        )
    column = next((name for name in ("group", *classes.factors) if table.has(name)), "year")
    message = f"'{marks.name}' has no such class at that time of year. Correct it, or the steps."
    refuse(dict.fromkeys(table.problems(pd.Series(~named.any(axis=1)), column, message)))
    if not given.rate:
        reached = np.isin(np.arange(classes.count), path[named.any(axis=0)])
        refuse_moves(marks, reached, 'Give their yearly survival with rate = "..."')

    own = declared.rates.kinds(
        given.rate, given.recapture, given.recovery, given.reporting, given.band_recovery
    )
    lives = [[kind] for kind in own]
    for stage, now in [] if given.rate else followed(declared.cycle, marks.position)[0]:
        kinds = (
            classes.labels
            if stage.step.table
            else declared.rates.kinds(stage.step.rate, stage.step.crippling_loss)
        )
        for life, at in zip(lives, now, strict=True):
            life.append(kinds[at] if at >= 0 and stage.of[at] else "-")
    whole = np.array([str([lives[at] if at >= 0 else None for at in row]) for row in path])
    mixed = pd.Series([len(set(whole[mask])) > 1 for mask in named])
    message = "it could be of classes whose rates differ. Add a column for each factor, or give of."
    refuse(table.problems(mixed, column, message)[:1])
    return np.asarray(named.argmax(axis=1))
