"""The dispatcher runs on rank 0. It sends runs to ranks as they become free, and stores the results."""

import contextlib
import math
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from pathlib import Path

from ksatlab.base.files import WriteError
from ksatlab.base.rows import Row
from ksatlab.base.types import Array
from ksatlab.runner.job.backlog import Backlog
from ksatlab.runner.job.batches import Batch, BatchResult
from ksatlab.runner.job.stopping import Stopping
from ksatlab.runner.job.watching import Publisher
from ksatlab.runner.job.worker import job_label
from ksatlab.runner.job_spec import JobSpec
from ksatlab.runner.lock import live_owner, owner
from ksatlab.runner.progress import Progress, progress_line
from ksatlab.store.live.folder import ResultsFolder
from ksatlab.store.live.measures import MeasureWriter
from ksatlab.store.live.parts import PartWriter
from ksatlab.study.plan import Plan

Submit = Callable[[Batch], "Future[BatchResult]"]
_POLL_SECONDS = 0.5
_PRINT_SECONDS = 10
_STOP_SECONDS = 120


class Unresponsive(Exception):
    """Some ranks did not stop when they were asked to. The results of the others are stored."""


class Dispatcher:
    def __init__(
        self,
        folder: ResultsFolder,
        plan: Plan,
        job: JobSpec,
        stopping: Stopping,
        snapshots: Callable[[], Iterable[Row]] = tuple,
    ) -> None:
        """`snapshots` returns those that the ranks have sent since its last call."""
        self._folder, self._job, self._stopping = folder, job, stopping
        self._backlog = Backlog(folder, plan, job)
        total, done, failed = self._backlog.total, self._backlog.done, self._backlog.failed
        self._progress = Progress(job.name, total, done=done, failed=failed, attempt=stopping.attempt)
        self._parts = PartWriter(folder, stopping.attempt, job_label(job), plan.study)
        self._measures = MeasureWriter(folder, stopping.attempt, job_label(job), plan.study)
        self._publisher = Publisher(folder, job, snapshots)
        self._busy: dict[Future[BatchResult], tuple[Submit, Array]] = {}
        self._give_up_at = math.inf
        self._next_poll = self._next_print = 0.0

    def run(self, ranks: Sequence[Submit]) -> None:
        """`ranks` has one way to submit for each rank. Any further one queues a batch for the first to come free."""
        try:
            self._dispatch(list(reversed(ranks)))
            self._parts.close()
            self._measures.close()
            self._progress.is_complete = not self._backlog
        except BaseException:
            self._stopping.begin()
            self._stopping.tell_ranks()
            with contextlib.suppress(WriteError):
                self._parts.flush()
            raise
        finally:
            self._progress.has_ended, self._progress.running = True, 0
            self._progress.publish(self._folder)
        self._print()

    def _dispatch(self, idle: list[Submit]) -> None:
        self._poll()
        while self._busy or (self._backlog and not self._is_stopping):
            if idle and not self._backlog:
                self._put_back_unstarted()
            while idle and self._backlog and not self._is_stopping:
                submit, (numbers, batch) = idle.pop(), self._backlog.next_batch()
                self._busy[submit(batch)] = submit, numbers
            self._progress.running = min(len(self._busy), self._job.ranks)
            self._parts.flush_if_due()
            self._measures.flush_if_due()
            self._poll()
            for future in wait(self._busy, _POLL_SECONDS, FIRST_COMPLETED).done:
                submit, numbers = self._busy.pop(future)
                idle.append(submit)
                self._receive(numbers, future.result())

    def _put_back_unstarted(self) -> None:
        """Near the end of the job, no batch should wait for a busy rank while rank 0 is idle."""
        for future in list(self._busy):
            if len(self._busy) == self._job.ranks and future.cancel():
                self._backlog.put_back(self._busy.pop(future)[1])

    def _receive(self, numbers: Array, result: BatchResult) -> None:
        is_needed = self._backlog.record(numbers, result)
        self._progress.done, self._progress.failed = self._backlog.done, self._backlog.failed
        if computed := result.computed:
            if not isinstance(computed.rows, Path):
                self._parts.add(computed.rows)
            elif not is_needed:  # Otherwise runs will start from that file, so it must stay.
                self._parts.adopt(computed.rows, computed.size)
            finished = numbers[computed.indices[computed.extents.status != "failed"]]
            self._parts.finish(self._backlog.runs.keys[finished])
        for row in result.measured:
            self._measures.add(row)
        if result.is_stopping:
            self._stop()

    def _poll(self) -> None:
        if (now := time.monotonic()) < self._next_poll:
            return
        self._next_poll = now + _POLL_SECONDS * (1 if self._job.runtime_seconds is None else 2)
        progress, cpu_seconds = self._progress, self._backlog.costs.seconds_left()
        busy = max(1, min(self._job.ranks, progress.total - progress.done - progress.failed))
        progress.seconds_left = None if cpu_seconds is None else max(cpu_seconds, 0) / busy
        if not self._is_stopping:  # The last snapshots stay, for the runs that leave no checkpoint.
            self._publisher.publish_if_due(self._running_keys())
        progress.publish(self._folder)
        # A SLURM job outlives a lost login node, until a later run takes over. A local job ends with its run.
        holder = (live_owner if self._job.runtime_seconds is None else owner)(self._folder) or {}
        if holder.get("session") != self._job.session or self._stopping.is_due():
            self._stop()
        if now >= self._give_up_at:
            solvers = sorted(
                {self._backlog.runs[numbers[0]].entry.label for _, numbers in self._busy.values()}
            )
            raise Unresponsive(f"{', '.join(solvers)} did not stop within {_STOP_SECONDS} s, and is ended")
        if now >= self._next_print:
            self._next_print = now + _PRINT_SECONDS
            self._print()

    def _running_keys(self) -> Iterator[str]:
        """Yield the key of each run that has a rank to itself. The runs of larger batches are short."""
        for future, (_, numbers) in self._busy.items():
            if len(numbers) == 1 and future.running():
                yield self._backlog.runs.keys[numbers[0]].tobytes().hex()

    def _print(self) -> None:
        progress = self._progress
        line = progress_line(progress.done + progress.failed, progress.total, progress.seconds_left)
        with contextlib.suppress(OSError):  # whoever was reading may have been killed
            print(line, flush=True)

    @property
    def _is_stopping(self) -> bool:
        return self._give_up_at < math.inf

    def _stop(self) -> None:
        if not self._is_stopping:
            self._give_up_at = time.monotonic() + _STOP_SECONDS
            self._progress.is_out_of_time = self._stopping.is_out_of_time()
            self._stopping.begin()
            self._stopping.tell_ranks()
            self._parts.flush()  # a kill may follow at any moment
