"""Progress bars on standard error, silent unless asked for."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from datetime import timedelta

_shown = ContextVar("shown", default=False)


@contextmanager
def showing(shown: bool) -> Iterator[None]:
    token = _shown.set(shown)
    try:
        yield
    finally:
        _shown.reset(token)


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
    console, began, logged = Console(stderr=True), time.monotonic(), 0

    def update(done: float) -> None:
        nonlocal logged
        seconds, left = time.monotonic() - began, ""
        if time_left and total and 0 < done < total:
            left = f"{timedelta(seconds=round(seconds * (total - done) / done))} left"
        display.update(task, completed=done, left=left)
        # A log file gets no bar until the end, so it gets a line a minute.
        if left and not console.is_terminal and seconds // 60 > logged:
            logged = int(seconds // 60)
            console.print(f"{label}: {done:,} of {total:,}, {left}", markup=False)

    # Steps inside this one would draw bars over it.
    with progress.Progress(*columns, console=console) as display, showing(False):
        task = display.add_task(label, total=total, left="")
        yield update
        display.update(task, total=total or 1, completed=total or 1)
