"""A report's figures: named as they are asked for, then drawn together on all of the cores."""

from collections.abc import Callable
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
        self._makers: dict[str, Callable[[], Figure]] = {}

    @property
    def names(self) -> set[str]:
        return set(self._makers)

    def add(self, name: str, caption: str, make: Callable[[], Figure]) -> dict[str, str]:
        stem, copy = name, 1
        while stem in self._makers:
            copy += 1
            stem = f"{name}-{copy}"
        self._makers[stem] = make
        return {"caption": caption, "name": stem}

    def chart(self, chart: Chart) -> dict[str, str]:
        return self.add(chart.name, chart.caption, partial(draw.draw, chart))

    def figure(self, name: str) -> Figure:
        with draw.style():
            return draw.stamped(self._makers[name](), self._stamp)

    def draw(self) -> dict[str, bytes]:
        """Save each figure, and return its PNG."""
        jobs = [(self._folder.absolute() / name, make) for name, make in self._makers.items()]
        images: dict[str, bytes] = {}
        drawn = spread(partial(_save, self._stamp), jobs, heavy=len(jobs) >= _MANY)
        with progress.bar("Drawing the report", len(jobs) or None) as update:
            for name, image in zip(self._makers, drawn, strict=True):
                images[name] = image
                update(len(images))
        return images


def _save(stamp: str, job: tuple[Path, Callable[[], Figure]]) -> bytes:
    stem, make = job
    with draw.style():
        return draw.save(draw.stamped(make(), stamp), stem)
