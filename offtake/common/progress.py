"""Progress bars on standard error, silent unless asked for."""

import multiprocessing
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from datetime import timedelta
from functools import partial

_shown = ContextVar("shown", default=False)
_beside = ContextVar[Callable[[str], None] | None]("beside", default=None)
"""Prints above the bar that is being drawn."""
_FIRST_LINE, _EACH_LINE = 10, 30
"""A log file gets no bar until the end, so it gets a line after this many seconds."""


@contextmanager
def showing(shown: bool) -> Iterator[None]:
    token = _shown.set(shown)
    try:
        yield
    finally:
        _shown.reset(token)


def say(text: str) -> None:
    """Something that should not wait for the results."""
    # A forked worker has a copy of the bar, but not of the thread that draws it.
    if (beside := _beside.get()) and not multiprocessing.parent_process():
        beside(text)
    elif _shown.get():
        print(text, file=sys.stderr, flush=True)


@contextmanager
def bar(
    label: str, total: float | None = None, time_left: bool = False
) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes the amount done so far. With no total, the bar pulses."""
    if not _shown.get():
        yield lambda done: None
        return

    from rich import progress
    from rich.console import Console

    text = progress.TextColumn("{task.description:<34}", markup=False)
    columns = [text, progress.BarColumn(28), progress.TaskProgressColumn()]
    columns += [progress.TimeElapsedColumn(), progress.TextColumn("{task.fields[left]}")]
    console, began, due = Console(stderr=True), time.monotonic(), _FIRST_LINE
    write = partial(console.print, markup=False, highlight=False, emoji=False, soft_wrap=True)

    def update(done: float) -> None:
        nonlocal due
        seconds, left = time.monotonic() - began, ""
        if time_left and total and 0 < done < total:
            left = f"{timedelta(seconds=round(seconds * (total - done) / done))} left"
        display.update(task, completed=done, left=left)
        if total and done < total and not console.is_terminal and seconds > due:
            due = int(seconds) + _EACH_LINE
            share = f"{done:.0%}" if total == 1 else f"{done:,} of {total:,}"
            write(f"{label}: {share}" + (f", {left}" if left else ""))

    # Steps inside this one would draw bars over it.
    with progress.Progress(*columns, console=console) as display, showing(False):
        task, token = display.add_task(label, total=total, left=""), _beside.set(write)
        try:
            yield update
        finally:
            _beside.reset(token)
        display.update(task, total=total or 1, completed=total or 1)
