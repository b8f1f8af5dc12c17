"""When a long run saves its state."""

import time
from collections.abc import Callable

from ksatlab.base.rows import Block
from ksatlab.runner.job_spec import JobSpec

MAX_SHARE = 0.05  # of a run's time, unless the study insists on its `checkpoint_every`
_BYTES_PER_SECOND = (
    1e8  # This is the assumed speed of the first checkpoint. Later ones are predicted from it.
)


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
