"""Independent pieces of work, spread over the cores where that is safe and quick to start."""

import ctypes
import multiprocessing
import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import Any

from threadpoolctl import threadpool_limits

from offtake.common import progress

_MOST = 8
_KILL_ON_PARENTS_DEATH = 1
_inherited: list[Any] = []


def spread[T, R](
    work: Callable[[T], R], items: Sequence[T], worthwhile: bool = True
) -> Iterator[R]:
    """`map`, with the same results. Only they are copied, so `work` must change nothing else."""
    # Only a fork starts at once and leaves a user's script unrun, and only Linux forks safely.
    possible = sys.platform == "linux" and multiprocessing.parent_process() is None
    cores = min(len(os.sched_getaffinity(0)), len(items), _MOST) if possible else 1
    if cores < 2 or not worthwhile or threading.current_thread() is not threading.main_thread():
        yield from map(work, items)
        return
    pool = ProcessPoolExecutor(cores, multiprocessing.get_context("fork"), _start, (work, items))
    try:
        with warnings.catch_warnings():
            # The other threads are idle pools and the progress bar, whose locks no work takes.
            warnings.filterwarnings("ignore", "This process .* is multi-threaded")
            results = pool.map(_work, range(len(items)))
        yield from results
    finally:
        pool.shutdown(cancel_futures=True)


def _start(*given: Any) -> None:
    # A worker that outlived a killed run would keep its folder locked.
    ctypes.CDLL(None).prctl(_KILL_ON_PARENTS_DEATH, signal.SIGKILL)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threadpool_limits(1)
    _inherited[:] = given


def _work(at: int) -> Any:
    work, items = _inherited
    with progress.showing(False):
        return work(items[at])
