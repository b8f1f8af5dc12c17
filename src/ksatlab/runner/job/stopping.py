"""When a run is saved or stopped.

Each process of a job stops on a signal, at the job's deadline, or when the dispatcher tells it to.

The dispatcher watches the stop files for all. If each rank did, a large job would flood the file system.
"""

import math
import signal
import time
from collections.abc import Callable

from ksatlab.base.rows import Block
from ksatlab.base.signals import handle_signals
from ksatlab.runner.job_spec import JobSpec, stop_file, write_stop_file
from ksatlab.store.live.folder import ResultsFolder

_POLL_SECONDS = 0.3
MAX_SHARE = 0.05  # of a run's time, unless the study insists on its `checkpoint_every`
_BYTES_PER_SECOND = 1e8  # the assumed speed of the first checkpoint; later ones are predicted from it


class Stopping:
    """`attempt` is the ID of this attempt. The stop files of the job's earlier attempts do not count."""

    def __init__(
        self,
        folder: ResultsFolder,
        job: JobSpec,
        attempt: str,
        seconds: float = math.inf,
        *,
        tell_ranks: Callable[[], None] = lambda: None,
        is_told: Callable[[], bool] | None = None,
        rank: int = 0,
    ) -> None:
        """The dispatcher gives `tell_ranks`, and a worker gives `is_told` and its rank.

        A worker looks for the stop files only in case the dispatcher is lost. The workers take turns at that, so that
        together they look as often as one process does.
        """
        self.attempt, self.tell_ranks, self._is_told = attempt, tell_ranks, is_told
        self.was_signalled = False
        self._folder, self._deadline = folder, time.monotonic() + seconds
        self._stop_files = [stop_file(folder, name) for name in (attempt, job.session)]
        self._is_due = False
        self._look_seconds = _POLL_SECONDS * (job.ranks if is_told else 1)
        self._next_poll, self._next_look = 0.0, time.monotonic() + _POLL_SECONDS * rank

    def on_signals(self) -> None:
        handle_signals((signal.SIGTERM, signal.SIGUSR1, signal.SIGINT), self._on_signal)

    def _on_signal(self, *_: object) -> None:
        self.was_signalled = True
        self.begin()

    def begin(self) -> None:
        """Stop, and write the stop file for the dispatcher, since an idle rank sends it no message."""
        if not self._is_due:
            self._is_due = True
            write_stop_file(self._folder, self.attempt)

    def is_out_of_time(self) -> bool:
        return time.monotonic() >= self._deadline

    def is_due(self) -> bool:
        if not self._is_due and (now := time.monotonic()) >= self._next_poll:
            self._next_poll = now + _POLL_SECONDS / 3
            is_told = self._is_told and self._is_told()
            if is_told or self.is_out_of_time() or (now >= self._next_look and self._sees_stop_file(now)):
                self._is_due = True
        return self._is_due

    def _sees_stop_file(self, now: float) -> bool:
        self._next_look = now + self._look_seconds
        return any(file.exists() for file in self._stop_files)


class CheckpointSchedule:
    """This keeps the checkpoints of one run as frequent as the job asks, but within their share of its time."""

    def __init__(self, job: JobSpec, clock: Callable[[], float] = time.monotonic) -> None:
        self._job, self._clock, self._began = job, clock, clock()
        self._due = self._began + job.checkpoint_seconds
        self._spent, self._has_tried = 0.0, False

    def checkpoint_if_due(self, save: Callable[[], Block | None], write: Callable[[Block], object]) -> None:
        if (start := self._clock()) < self._due:
            return
        row, cost = save(), 0.0
        if row and not self._has_tried and self._affordable_at(row.size / _BYTES_PER_SECOND) > start:
            cost, interval = row.size / _BYTES_PER_SECOND, 0.0
        else:
            if row:
                write(row)
            interval = self._job.checkpoint_seconds
        taken, self._has_tried = self._clock() - start, True
        self._spent += taken
        self._due = max(start + taken + interval, self._affordable_at(cost + taken))

    def _affordable_at(self, cost: float) -> float:
        """Return the moment from which one more checkpoint of that duration keeps all within their share."""
        return 0 if self._job.insists_on_checkpoints else self._began + (self._spent + cost) / MAX_SHARE
