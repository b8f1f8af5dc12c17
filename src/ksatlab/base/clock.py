"""The CPU time that a run is charged for."""

import contextlib
import threading
import time
from collections.abc import Iterator


class _Pauses(threading.local):
    """Adds up each thread's CPU time between `pause` and `resume`, which may be nested."""

    depth = 0
    seconds = 0.0


_PAUSES = _Pauses()


def pause() -> None:
    _PAUSES.seconds -= 0 if _PAUSES.depth else time.thread_time()
    _PAUSES.depth += 1


def resume() -> None:
    _PAUSES.depth -= 1
    _PAUSES.seconds += 0 if _PAUSES.depth else time.thread_time()


def cpu_time() -> float:
    """This thread's CPU time, less that spent compiling or loading kernels, which no run should be charged for."""
    return time.thread_time() - _PAUSES.seconds


@contextlib.contextmanager
def uncharged() -> Iterator[None]:
    """What is done within does not count in `cpu_time` either."""
    pause()
    try:
        yield
    finally:
        resume()
