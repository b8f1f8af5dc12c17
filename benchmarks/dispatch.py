"""This suite measures how many batches per second rank 0 can hand out and store."""

import time
from concurrent.futures import Future
from pathlib import Path
from pickle import dumps, loads

import numpy as np

from benchmarks.measure import heading, row
from benchmarks.pipeline import Study
from ksatlab.cli import steps
from ksatlab.runner.control.pending_work import JobPolicy, prepare
from ksatlab.runner.job.batches import BATCH_SECONDS, Batch, BatchResult
from ksatlab.runner.job.dispatch import Dispatcher
from ksatlab.runner.job.stopping import Stopping
from ksatlab.runner.job.worker import Worker
from ksatlab.runner.job_spec import JobSpec
from ksatlab.runner.lock import FolderLock
from ksatlab.runner.site.profile import Site
from ksatlab.store.live.folder import ResultsFolder
from ksatlab.study.planner import plan_study

_RANKS, _RUNS = 256, 10_000


def benchmark(folder: Path, repeats: int) -> None:
    """Dispatch to stub ranks that answer at once with a real run's row, pickled as MPI would pickle it."""
    heading("N", "Runs that rank 0 takes in a CPU second, one to a message")
    for n in (1000, 100_000):
        study = Study(folder, instances={"k": 3, "n": n, "alpha": 3.5}, repeats=_RUNS)
        results = ResultsFolder(folder / f"dispatch-{n}")
        plan = plan_study(str(study.file))
        with FolderLock(results) as lock:
            job = JobSpec.read(
                results, prepare(results, plan, JobPolicy(lock.session, Site(1)), print)[1].jobs["e"][0]
            )
            steps.generate(results)
            stopping = Stopping(results, job, f"{job.name}-trial")
            first = Batch(plan.experiments[0].runs().take(slice(1)), {}, {})
            submit = _StubRank(Worker(results, job, plan.study, 0, stopping).work(first))
            dispatcher, began = Dispatcher(results, plan, job, stopping), time.process_time()
            dispatcher.run([submit] * _RANKS)
        row(f"{n:,}", f"{_RUNS / (time.process_time() - began):,.0f}")


class _StubRank:
    def __init__(self, answer: BatchResult) -> None:
        # The rank pickles its answer, and rank 0 only unpickles it.
        self._answer = dumps(answer._replace(seconds=np.array([2 * BATCH_SECONDS])))

    def __call__(self, batch: Batch) -> "Future[BatchResult]":
        dumps(batch)
        future: Future[BatchResult] = Future()
        future.set_result(loads(self._answer))
        return future
