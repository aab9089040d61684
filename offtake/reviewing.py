"""The Python API of the annual review. Each command is one call here."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from offtake.advising import advise
from offtake.assessment import Frames, report, with_sampler
from offtake.definition import Source, define
from offtake.errors import InputError
from offtake.files import write_text
from offtake.fitting.saved import Fit, load, record
from offtake.folder import Folder
from offtake.progress import showing
from offtake.reports import outputs
from offtake.reports.content import Findings, Topic
from offtake.review import calibration, changes, ranking
from offtake.review.calibration import Calibration
from offtake.review.checklist import checklist

_MOST_PEELS, _MOST_FITS = 50, 10_000


class Changes:
    """What differs between two fits."""

    def __init__(self, topics: list[Topic]) -> None:
        self._topics = topics

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """By title. A part in which nothing changed has none."""
        return {
            t.title: pd.DataFrame(g.rows, columns=g.header) for t in self._topics for g in t.grids
        }

    def summary(self) -> str:
        parts = []
        for topic in self._topics:
            table = [self.tables[topic.title].to_string(index=False)] if topic.grids else []
            parts.append("\n".join([f"# {topic.title}", *topic.text, *table]))
        return "\n\n".join(parts)


def diagnose(
    source: Fit | str | Path,
    *,
    peels: int = 5,
    drop_streams: bool = True,
    scheduler: str | None = None,
    progress: bool = False,
) -> pd.DataFrame:
    """Check a fit, and return a row for each check. Given a folder, it adds them to the report."""
    if not 0 <= peels <= _MOST_PEELS:
        raise InputError(f"peels: give from 0 to {_MOST_PEELS}.")
    with showing(progress):
        if isinstance(source, Fit):
            return outputs.checks_table(checklist(source, peels, drop_streams, scheduler))
        fitted, folder = load(source), Folder.of(source)
        with folder.locked():
            checks = checklist(fitted, peels, drop_streams, scheduler)
            folder.save_checks(fitted, checks)
    report(source, progress=progress)
    return outputs.checks_table(checks)


def compare(old: Fit | str | Path, new: Fit | str | Path, *, progress: bool = False) -> Changes:
    """Say what changed between two fits. If `new` is a folder, `comparison.html` is put in it."""
    from offtake.reports.page import write_page

    def opened(source: Fit | str | Path) -> tuple[Fit, Findings]:
        fitted = source if isinstance(source, Fit) else load(source)
        saved = None if isinstance(source, Fit) else Folder.of(source).projection(fitted)
        return fitted, (saved or advise(fitted, brief=True)).findings

    with showing(progress):
        (first, before), (second, after) = opened(old), opened(new)
        topics = changes.changes(first, second, before, after)
        if not isinstance(new, Fit):
            with (folder := Folder.of(new)).locked():
                dates = " and ".join(fit.tree.attrs["created"][:10] for fit in (first, second))
                title = f"What changed: {record(second, 'assessment')['title']}"
                path, warnings = folder.path / "comparison.html", outputs.warnings_of(second)
                write_page(path, title, f"Fits of {dates}.", warnings, topics)
    return Changes(topics)


def rank(sources: Sequence[Fit | str | Path]) -> pd.DataFrame:
    """Order fits of the same data by leave-one-out predictive score, best first."""
    return ranking.rank(
        dict(
            (f"fit {at}", each) if isinstance(each, Fit) else (str(each), load(each))
            for at, each in enumerate(sources, start=1)
        )
    )


def calibrate(
    source: Source,
    out: str | Path | None = None,
    *,
    fits: int = 100,
    data: Frames = None,
    seed: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> Calibration:
    """Simulation-based calibration. With a folder, it reports there and resumes if stopped."""
    from offtake.reports.page import write_page

    if not 1 <= fits <= _MOST_FITS:
        raise InputError(f"fits: give from 1 to {_MOST_FITS:,}.")
    definition = with_sampler(define(source, data), seed, quick=False)
    with showing(progress):
        if out is None:
            return calibration.calibrate(definition, fits, None, scheduler)
        with (folder := Folder(Path(out))).locked():
            found = calibration.calibrate(definition, fits, folder.calibrations, scheduler)
            table = found.ranks.reset_index().assign(status="simulated data")
            write_text(folder.path / "tables" / "ranks.csv", outputs.as_csv(table))
            title, byline = f"Calibration: {definition.title}", f"Seed {definition.sampler.seed}."
            path = folder.path / "calibration.html"
            write_page(path, title, byline, ["simulated data"], calibration.topics(found))
    return found
