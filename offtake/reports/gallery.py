"""A report's figures: named as they are asked for, then drawn together on all of the cores."""

import ctypes
import multiprocessing
import os
import signal
import sys
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

from matplotlib.figure import Figure

from offtake import progress
from offtake.reports import draw
from offtake.reports.content import Chart

_MOST_PROCESSES = 8


def _draw(make: Callable[[], Figure], stem: Path, stamp: str) -> bytes:
    with draw.style():
        return draw.save(make(), stem, stamp)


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
        jobs = [(make, self._folder / stem, self._stamp) for stem, make in self._makers.items()]
        processes = min(os.cpu_count() or 1, len(jobs) // 2, _MOST_PROCESSES)
        # Only a fork starts at once, and leaves a user's script unrun. Only Linux forks safely.
        if sys.platform != "linux" or processes < 2 or multiprocessing.current_process().daemon:
            with progress.bar("Drawing the report"):
                return {job[1].name: _draw(*job) for job in jobs}
        with ProcessPoolExecutor(
            processes, multiprocessing.get_context("fork"), _die_with_parent
        ) as pool:
            with warnings.catch_warnings():
                # The other threads are idle pools, whose locks drawing never takes.
                warnings.filterwarnings("ignore", "This process .* is multi-threaded")
                images = pool.map(_draw, *zip(*jobs, strict=True))
            with progress.bar("Drawing the report"):
                return dict(zip(self._makers, images, strict=True))


def _die_with_parent() -> None:
    """A worker that outlived a killed run would keep the folder's lock."""
    parent_death_signal = 1
    ctypes.CDLL(None).prctl(parent_death_signal, signal.SIGKILL)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
