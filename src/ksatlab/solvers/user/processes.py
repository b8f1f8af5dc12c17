"""The processes that a plugin starts. They must neither work on into later runs, nor keep their rank from ending."""

import contextlib
import gc
import os
import sys
import time
from collections.abc import Iterator
from typing import Any

from ksatlab.base.clock import living_descendants

_SETTLE_SECONDS, _LOOK_SECONDS = 0.3, 0.01


class Processes:
    def __init__(self) -> None:
        self._started: set[Any] = set()
        self._finalised_in: int | None = None
        self.were_killed = False  # If so, any pool that the plugin keeps between runs is broken.

    @contextlib.contextmanager
    def watching(self) -> Iterator[None]:
        """Note the processes that start within the `with` block."""
        before = set(living_descendants())
        try:
            yield
        finally:
            now = set(living_descendants())
            self._started = (self._started & now) | set(filter(_is_worker, now - before))
            if self._started and self._finalised_in != os.getpid():
                from multiprocessing.util import Finalize

                # A process that multiprocessing started waits at its end for the workers of any open executor.
                Finalize(None, self.kill, exitpriority=0)
                self._finalised_in = os.getpid()

    def __bool__(self) -> bool:
        return bool(self._started)

    def kill_if_busy(self) -> None:
        """Kill the processes unless they come to rest soon, as the workers of a pool with no tasks do."""
        limit = time.monotonic() + _SETTLE_SECONDS
        while any(map(_is_busy, self._started)):
            if time.monotonic() > limit:
                self.kill()
            time.sleep(_LOOK_SECONDS)

    def kill(self) -> None:
        import psutil

        started, self._started = self._started, set()
        self.were_killed |= bool(started)
        # A `multiprocessing.Pool` would replace its killed workers.
        pids, pools = {process.pid for process in started}, sys.modules.get("multiprocessing.pool")
        if pools and pids:
            for pool in [each for each in gc.get_objects() if type(each) is pools.Pool]:
                if any(worker.pid in pids for worker in getattr(pool, "_pool", ())):
                    pool.terminate()
        for process in started:
            with contextlib.suppress(psutil.Error):
                for each in (*process.children(recursive=True), process):
                    each.kill()


def _is_worker(process: Any) -> bool:
    """multiprocessing's resource tracker serves the whole of this process."""
    import psutil

    try:
        return not any("resource_tracker" in word for word in process.cmdline())
    except psutil.Error:
        return False


def _is_busy(process: Any) -> bool:
    import psutil

    try:
        return bool(process.status() == psutil.STATUS_RUNNING)
    except psutil.Error:
        return False
