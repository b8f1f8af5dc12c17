"""The CPU time that a run is charged for."""

import contextlib
import os
import sys
import threading
import time
from collections.abc import Iterator
from typing import Any


class _Pauses(threading.local):
    """This adds up each thread's CPU and wall time between `pause` and `resume`. Pauses may be nested."""

    depth = 0
    seconds = wall_seconds = 0.0


_PAUSES = _Pauses()


def pause() -> None:
    """Stop counting this thread's CPU time in `cpu_time`, until `resume` is called."""
    if not _PAUSES.depth:
        _PAUSES.seconds -= time.thread_time()
        _PAUSES.wall_seconds -= time.monotonic()
    _PAUSES.depth += 1


def resume() -> None:
    _PAUSES.depth -= 1
    if not _PAUSES.depth:
        _PAUSES.seconds += time.thread_time()
        _PAUSES.wall_seconds += time.monotonic()


def cpu_time() -> float:
    """Return this thread's CPU seconds, without those spent in pauses such as compiling or loading kernels."""
    return time.thread_time() - _PAUSES.seconds


def wall_time() -> float:
    """Return the seconds of a monotonic clock, without this thread's pauses."""
    return time.monotonic() - _PAUSES.wall_seconds


def living_descendants() -> list[Any]:
    """Return a `psutil.Process` for each descendant of this process."""
    try:
        os.waitid(os.P_ALL, 0, os.WEXITED | os.WNOHANG | os.WNOWAIT)
    except ChildProcessError:  # There is no child, which spares the search through all processes.
        return []
    with uncharged():
        import psutil

        return psutil.Process().children(recursive=True)


def descendants_cpu_time() -> float:
    """Return the CPU seconds of this process's descendants, both those that have ended and those that run."""
    ended = os.times()
    seconds = ended.children_user + ended.children_system
    for process in living_descendants():
        with contextlib.suppress(sys.modules["psutil"].Error):
            seconds += sum(process.cpu_times()[:4])
    return seconds


@contextlib.contextmanager
def uncharged() -> Iterator[None]:
    """Leave the CPU time that is spent inside the `with` block out of `cpu_time`."""
    pause()
    try:
        yield
    finally:
        resume()
