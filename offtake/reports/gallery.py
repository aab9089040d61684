"""A report's figures: named as they are asked for, then drawn together on all of the cores."""

from functools import partial
from pathlib import Path

from matplotlib.figure import Figure

from offtake.common import progress
from offtake.common.cores import spread
from offtake.reports import draw
from offtake.reports.content import Chart

_MANY = 20


class Gallery:
    def __init__(self, folder: Path, stamp: str) -> None:
        self._folder, self._stamp = folder, stamp
        self._charts: dict[str, Chart] = {}

    @property
    def names(self) -> set[str]:
        return set(self._charts)

    def name(self, chart: Chart) -> str:
        """The stem of its files. A chart that is shown twice is drawn once."""
        stem, copy = chart.name, 1
        while self._charts.setdefault(stem, chart) is not chart:
            copy += 1
            stem = f"{chart.name}-{copy}"
        return stem

    def figure(self, name: str) -> Figure:
        with draw.style():
            return draw.draw(self._charts[name], self._stamp)

    def draw(self) -> dict[str, bytes]:
        """Save each figure, and return its PNG."""
        # The largest first, so that no core is left with one at the end.
        names = sorted(self._charts, key=lambda name: -len(self._charts[name].panels))
        jobs = [(self._folder.absolute() / name, self._charts[name]) for name in names]
        images: dict[str, bytes] = {}
        drawn = spread(partial(_save, self._stamp), jobs, heavy=len(jobs) >= _MANY)
        with progress.bar("Drawing the report", len(jobs) or None) as update:
            for name, image in zip(names, drawn, strict=True):
                images[name] = image
                update(len(images))
        return images


def _save(stamp: str, job: tuple[Path, Chart]) -> bytes:
    stem, chart = job
    return draw.save(chart, stamp, stem)
