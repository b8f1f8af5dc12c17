"""The program that every MPI rank of a solve job runs."""

import math
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

from ksatlab.runner.job.dispatch import Dispatcher
from ksatlab.runner.job.worker import Batch, Task, Worker
from ksatlab.runner.orders import Job
from ksatlab.runner.site import slurm
from ksatlab.runner.site.launchers import check_world
from ksatlab.store.layout import Layout

# The longest that a waiting rank sleeps between polls. Blocking in MPI would spin a whole core.
_POLL_SECONDS = 0.01
_worker: Worker


def _work(tasks: list[Task]) -> Batch:
    return _worker.work(tasks)


def run_job(layout: Layout, name: str) -> None:
    global _worker
    from mpi4py import MPI  # importing it starts MPI
    from mpi4py.futures import MPICommExecutor

    job, world = Job.read(layout, name), MPI.COMM_WORLD
    check_world(world.size, job.ranks, job.launcher)
    plan = layout.read_plan() if world.rank == 0 else None
    seconds = slurm.working_seconds(job.runtime_seconds) if plan and job.runtime_seconds else math.inf
    study, seconds = world.bcast((plan and plan.study, seconds))
    _worker = Worker(layout, job, study, world.rank, time.monotonic() + seconds)
    _worker.stop_on_signals()
    executor: Any = MPICommExecutor(world, root=0, backoff=_POLL_SECONDS)
    with executor as others:
        if others is None or plan is None:
            return
        # Rank 0 solves too, in a thread: kernels release the GIL, and the dispatcher gets it back quickly.
        sys.setswitchinterval(0.001)
        with ThreadPoolExecutor(1) as own:
            pools: list[Any] = [own] + [others] * (job.ranks if job.ranks > 1 else 0)  # one batch to spare
            try:
                Dispatcher(layout, plan, job).run([partial(pool.submit, _work) for pool in pools])
            finally:
                _worker.stop()
