"""How a job shows its running runs. Each rank sends snapshots to rank 0, which alone writes them to a file."""

import time
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from ksatlab.base.rows import Row
from ksatlab.protocols.run import Run
from ksatlab.runner.job_spec import JobSpec
from ksatlab.solvers.improvements import POINT, as_series, trace_of_best
from ksatlab.solvers.interface import IMPROVEMENTS
from ksatlab.store.live.folder import ResultsFolder
from ksatlab.store.live.under_way import publish_snapshots

_MIN_SECONDS = 1.0
_SNAPSHOTS_PER_SECOND = 100  # of a whole job, whose messages and writes stop growing with its ranks there
_THINNING = 1.2  # The points of a history lie about as densely as those of a trace.


def _interval(job: JobSpec) -> float:
    return max(_MIN_SECONDS, job.ranks / _SNAPSHOTS_PER_SECOND)


class Reporter:
    """This follows the runs of one rank, and sends a snapshot from time to time."""

    def __init__(self, job: JobSpec, host: str, rank: int, send: Callable[[Row], None]) -> None:
        self._interval, self._host, self._rank, self._send = _interval(job), host, rank, send
        self._due = 0.0

    def begin(self, key: str, history: list[list[float]], *, is_external: bool) -> None:
        """Follow another run. `history` is what it had done before it was resumed."""
        self._key, self._history, self._is_external, self._began = key, history, is_external, time.monotonic()

    def observe(self, run: Run) -> None:
        """Call this between the run's time slices."""
        search, history, now = run.search, self._history, time.monotonic()
        steps = None if self._is_external else int(search.steps)
        seconds = round(now - self._began if self._is_external else run.cpu_seconds, 3)
        best = getattr(search, "claimed_energy", search.best_energy)
        if best is not None:
            best = int(best) if best == int(best) else float(best)
            if not history or best < history[-1][1]:
                moment = seconds if steps is None else steps
                if len(history) > 1 and moment <= _THINNING * history[-2][0]:
                    history.pop()
                history.append([moment, best])
        if now >= self._due:
            self._due = now + self._interval
            self._send(self._snapshot(steps, best, seconds))

    def _snapshot(self, steps: int | None, best: float | None, seconds: float) -> Row:
        """Only the best energy is known, so the trace has the form of a Python solver's."""
        columns = {"run": self._key, "steps": steps, "best_energy": best, "cpu_seconds": seconds}
        columns |= {"host": self._host, "rank": self._rank}
        if not self._history:
            return Row(columns, {})
        if steps is None:
            return Row(columns, {IMPROVEMENTS: as_series(np.array(list(map(tuple, self._history)), POINT))})
        ending = [[steps, self._history[-1][1]]] if self._history[-1][0] < steps else []
        return Row(columns, {"trace": trace_of_best([*self._history, *ending])})


class Publisher:
    """This runs in the dispatcher. `receive` returns the snapshots that have arrived since its last call."""

    def __init__(self, folder: ResultsFolder, job: JobSpec, receive: Callable[[], Iterable[Row]]) -> None:
        self._folder, self._job, self._receive = folder, job, receive
        self._latest: dict[str, Row] = {}
        self._published: list[dict[str, Any]] | None = None
        self._due = 0.0

    def publish_if_due(self, running: Iterable[str]) -> None:
        """Publish the latest snapshot of each run with one of those keys."""
        self._latest |= {snapshot.columns["run"]: snapshot for snapshot in self._receive()}
        if (now := time.monotonic()) >= self._due:
            self._latest = {
                key: self._latest.get(key) or Row({"run": key, "cpu_seconds": 0}, {}) for key in running
            }
            if (shown := [each.columns for each in self._latest.values()]) != self._published:
                self._due, self._published = now + (_interval(self._job) if shown else 0), shown
                publish_snapshots(self._folder, self._job.name, self._latest.values())
