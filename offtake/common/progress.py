"""Progress bars on standard error, silent unless asked for."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_shown = ContextVar("shown", default=False)


@contextmanager
def showing(shown: bool) -> Iterator[None]:
    token = _shown.set(shown)
    try:
        yield
    finally:
        _shown.reset(token)


@contextmanager
def bar(label: str, total: float | None = None) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes the amount done so far. With no total, the bar pulses."""
    if not _shown.get():
        yield lambda done: None
        return

    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    text = TextColumn("{task.description:<34}", markup=False)
    columns = text, BarColumn(28), TaskProgressColumn(), TimeElapsedColumn()
    # Steps inside this one would draw bars over it.
    with Progress(*columns, console=Console(stderr=True)) as display, showing(False):
        task = display.add_task(label, total=total)
        yield lambda done: display.update(task, completed=done)
        display.update(task, total=total or 1, completed=total or 1)
