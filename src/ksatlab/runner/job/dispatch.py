"""Rank 0's part of a solve job: handing out runs as ranks come free, and storing what comes back."""

import contextlib
import time
from collections import defaultdict, deque
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait

from ksatlab.runner.costs import CostModel, expected_work, kind_of
from ksatlab.runner.job.worker import BATCH_SECONDS, Batch, Task, job_label
from ksatlab.runner.lock import live_owner, owner
from ksatlab.runner.orders import Job, raise_stop_sign
from ksatlab.runner.progress import Progress, progress_line
from ksatlab.store.index import Stored, StoreIndex
from ksatlab.store.layout import Layout
from ksatlab.store.parts import PartWriter
from ksatlab.store.records import STATE
from ksatlab.store.table import Row
from ksatlab.study.plan import Plan

Submit = Callable[[list[Task]], "Future[Batch]"]
_LOOK_SECONDS = 0.5
_PRINT_SECONDS = 10


class Dispatcher:
    def __init__(self, layout: Layout, plan: Plan, job: Job) -> None:
        self._layout, self._job = layout, job
        keys = set(job.keys)
        runs = [run for experiment in plan.experiments for run in experiment.runs() if run.key in keys]
        index = StoreIndex(layout, keys | {run.reference.key for run in runs if run.reference})
        # Experiments may want one run at several cutoffs. It is then carried from each to the next.
        self._later: dict[str, list[Task]] = defaultdict(list)
        for (key, cutoff), run in sorted(
            {(r.key, r.max_steps): r for r in runs}.items(), key=lambda item: -item[0][1]
        ):
            if not index.answer(key, cutoff):
                reference = (
                    index.answer(run.reference.key, run.reference.max_steps) if run.reference else None
                )
                self._later[key].append(Task(run, index.furthest(key, cutoff), reference))
        self._costs = CostModel(task.run for tasks in self._later.values() for task in tasks)
        self._progress = Progress(job.name, sum(map(len, self._later.values())))
        longest_first = sorted(self._later.values(), key=lambda tasks: -expected_work(tasks[0].run))
        self._queue = _scouts_first([tasks.pop() for tasks in longest_first])
        self._parts = PartWriter(layout, job.name, job_label(job), plan.study)
        self._batch_size = 1
        self._stopping = False
        self._next_look = self._next_print = 0.0

    def run(self, ranks: Sequence[Submit]) -> None:
        """`ranks` has one way to submit for each rank. Any further one queues a batch for the first to come free."""
        idle = list(reversed(ranks))
        busy: dict[Future[Batch], tuple[Submit, list[Task]]] = {}
        try:
            self._look_around()
            while busy or (self._queue and not self._stopping):
                if idle and not self._queue:
                    self._take_back_queued(busy)
                while idle and self._queue and not self._stopping:
                    submit, tasks = idle.pop(), self._next_batch()
                    busy[submit(tasks)] = submit, tasks
                self._progress.running = min(len(busy), self._job.ranks)
                self._parts.flush_if_due()
                self._look_around()
                for future in wait(busy, _LOOK_SECONDS, FIRST_COMPLETED).done:
                    submit, tasks = busy.pop(future)
                    idle.append(submit)
                    self._receive(tasks, future.result())
            self._parts.close()
        except BaseException:
            self._stop()
            raise
        finally:
            self._progress.has_ended, self._progress.running = True, 0
            self._progress.publish(self._layout)
        self._print()

    def _take_back_queued(self, busy: dict["Future[Batch]", tuple[Submit, list[Task]]]) -> None:
        """At the end, so that no batch waits for a busy rank while rank 0 is idle."""
        for future in list(busy):
            if len(busy) == self._job.ranks and future.cancel():
                self._queue.extend(busy.pop(future)[1])

    def _next_batch(self) -> list[Task]:
        # Towards the end batches shrink, so that all ranks finish together.
        size = max(1, min(self._batch_size, len(self._queue) // (2 * self._job.ranks)))
        return [self._queue.popleft() for _ in range(size)]

    def _receive(self, tasks: list[Task], batch: Batch) -> None:
        self._queue.extendleft(reversed(tasks[len(batch.rows) :]))
        fitting = int(len(batch.rows) * 0.8 * BATCH_SECONDS / max(batch.seconds, 1e-6))
        self._batch_size = min(fitting, 4 * len(tasks))
        if batch.is_stopping:
            self._stop()
        for task, row in zip(tasks, batch.rows, strict=False):
            self._accept(task, row)

    def _accept(self, task: Task, row: Row) -> None:
        self._parts.add(row)
        self._count(task, row)
        later = self._later[task.run.key]
        if row.columns.get("ended"):
            while later:
                self._count(later.pop(), row)
        elif later:
            task = later.pop()
            is_further = isinstance(task.resume, Stored) and task.resume.steps > (
                row.columns.get("steps") or 0
            )
            self._queue.appendleft(
                task if is_further or STATE not in row.series else task._replace(resume=row)
            )

    def _count(self, task: Task, row: Row) -> None:
        has_failed = row.columns["status"] == "failed"
        self._progress.failed += has_failed
        self._progress.done += not has_failed
        self._costs.note(task.run, row.columns.get("cpu_seconds"))

    def _look_around(self) -> None:
        if (now := time.monotonic()) < self._next_look:
            return
        self._next_look = now + _LOOK_SECONDS * (1 if self._job.runtime_seconds is None else 2)
        progress, cpu_seconds = self._progress, self._costs.seconds_left()
        busy = max(1, min(self._job.ranks, progress.total - progress.done - progress.failed))
        progress.seconds_left = None if cpu_seconds is None else max(cpu_seconds, 0) / busy
        progress.publish(self._layout)
        # A SLURM job outlives a lost login node, until a later run takes over. A local job ends with its run.
        holder = (live_owner if self._job.runtime_seconds is None else owner)(self._layout) or {}
        if holder.get("session") != self._job.session:
            self._stop()
        if now >= self._next_print:
            self._next_print = now + _PRINT_SECONDS
            self._print()

    def _print(self) -> None:
        progress = self._progress
        line = progress_line(progress.done + progress.failed, progress.total, progress.seconds_left)
        with contextlib.suppress(OSError):  # whoever was reading may have been killed
            print(line, flush=True)

    def _stop(self) -> None:
        if not self._stopping:
            self._stopping = True
            raise_stop_sign(self._layout, self._job.name)


def _scouts_first(tasks: list[Task]) -> deque[Task]:
    """One run of each kind goes ahead of the rest, so that the time left is soon known."""
    scouts = {kind_of(task.run): task.run.key for task in reversed(tasks)}
    return deque(sorted(tasks, key=lambda task: scouts[kind_of(task.run)] != task.run.key))
