"""A report's figures: named as they are asked for, then drawn together on all of the cores."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from matplotlib.figure import Figure

from offtake.common import progress
from offtake.common.cores import spread
from offtake.reports import draw
from offtake.reports.content import Chart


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

    def draw(self) -> dict[str, bytes]:
        """Save each figure, and return its PNG."""
        names, images = list(self._makers), {}
        with progress.bar("Drawing the report", len(names) or None) as update:
            for name, image in zip(names, spread(self._save, names), strict=True):
                images[name] = image
                update(len(images))
        return images

    def _save(self, name: str) -> bytes:
        with draw.style():
            return draw.save(self._makers[name](), self._folder / name, self._stamp)
