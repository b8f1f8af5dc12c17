"""What a rank does with the runs it is handed."""

import functools
import signal
import socket
import sys
import time
import traceback
from typing import Any, NamedTuple

from ksatlab.base.errors import KsatlabError, describe
from ksatlab.base.files import WriteError
from ksatlab.formula.formula import Formula
from ksatlab.protocols.run import Run
from ksatlab.runner.orders import Job, raise_stop_sign, stop_sign
from ksatlab.solvers.interface import Saved
from ksatlab.store.ensembles import formula_of, instance_table
from ksatlab.store.hdf5 import open_file
from ksatlab.store.index import Stored
from ksatlab.store.layout import Layout
from ksatlab.store.provenance import provenance
from ksatlab.store.records import (
    PAUSED,
    STATE,
    identity,
    labels,
    pack_state,
    result_row,
    solution_of,
    unpack_state,
)
from ksatlab.store.runfiles import read_row, write_run_file
from ksatlab.store.table import Row, Table
from ksatlab.study.plan import PlannedRun

BATCH_SECONDS = 0.5
_SIGN_SECONDS = 0.3


class Task(NamedTuple):
    run: PlannedRun
    resume: Stored | Row | None  # where the run stopped before
    reference: Stored | None = None  # the run that it starts from


class Batch(NamedTuple):
    rows: list[Row]  # of the first so many tasks; the others were not finished
    seconds: float
    is_stopping: bool


class Worker:
    def __init__(self, layout: Layout, job: Job, study: Any, rank: int, deadline: float) -> None:
        self._layout, self._job, self._study, self._deadline = layout, job, study, deadline
        self._stamp = {"host": socket.gethostname(), "rank": rank, "job": job_label(job)}
        self._stopping = False
        self._next_look = 0.0
        self._formula = functools.lru_cache(maxsize=1)(self._load_formula)
        self._table = functools.lru_cache(maxsize=1)(self._open_table)

    def stop_on_signals(self) -> None:
        for number in (signal.SIGTERM, signal.SIGUSR1, signal.SIGINT):
            signal.signal(number, self._on_signal)

    def _on_signal(self, *_: object) -> None:
        """Tells the other ranks too: this one may be idle, with no answer to carry the news."""
        self.stop()
        raise_stop_sign(self._layout, self._job.name)

    def stop(self) -> None:
        self._stopping = True

    def should_stop(self) -> bool:
        if (now := time.monotonic()) >= self._next_look:
            self._next_look = now + _SIGN_SECONDS
            signs = (stop_sign(self._layout, name) for name in (self._job.name, self._job.session))
            if now >= self._deadline or any(sign.exists() for sign in signs):
                self.stop()
        return self._stopping

    def work(self, tasks: list[Task]) -> Batch:
        """Hands back what it has not begun after a while, so no run waits behind one that turns out long."""
        began = time.monotonic()
        rows = []
        for task in tasks:
            if self.should_stop() or (row := self._attempt(task)) is None:
                break
            rows.append(row)
            if time.monotonic() - began > BATCH_SECONDS:
                break
        return Batch(rows, time.monotonic() - began, self._stopping)

    def _attempt(self, task: Task) -> Row | None:
        try:
            return self._carry_out(task)
        except WriteError:
            raise
        except Exception as error:
            if not isinstance(error, KsatlabError):
                print(f"run {task.run.key} failed:\n{traceback.format_exc()}", file=sys.stderr, flush=True)
            return self._row(task.run, Row({"status": "failed", "reason": describe(error)[:1000]}, {}))

    def _carry_out(self, task: Task) -> Row | None:
        """None if told to stop first."""
        planned = task.run
        formula = self._formula(planned.ensemble, planned.position)
        reference = solution_of(read_row(task.reference.path, task.reference.row)) if task.reference else None
        run = Run(formula, planned.entry.setting, planned.seed, _saved(task.resume), reference)
        checkpoint_due = time.monotonic() + self._job.checkpoint_seconds
        while not run.advance(planned.max_steps):
            if (stopping := self.should_stop()) or time.monotonic() >= checkpoint_due:
                self._checkpoint(planned, run)
                checkpoint_due = time.monotonic() + self._job.checkpoint_seconds
            if stopping:
                return None
        row = result_row(run.checked())
        if not row.columns["ended"] and (saved := run.save()):
            row.series[STATE] = pack_state(saved)
        return self._row(planned, row)

    def _checkpoint(self, planned: PlannedRun, run: Run) -> None:
        if saved := run.save():
            columns = {"status": PAUSED, "steps": run.search.steps, "cpu_seconds": run.cpu_seconds}
            row = self._row(planned, Row(columns, {STATE: pack_state(saved)}))
            path = self._layout.checkpoints / f"{planned.key}.h5"
            write_run_file(path, self._study, [row], {job_label(self._job): provenance()})

    def _row(self, planned: PlannedRun, row: Row) -> Row:
        return Row(identity(planned) | labels(planned) | self._stamp | row.columns, row.series)

    def _open_table(self, ensemble: str) -> Table:
        return instance_table(open_file(self._layout.ensemble(ensemble), "ensemble"))

    def _load_formula(self, ensemble: str, position: int) -> Formula:
        table = self._table(ensemble)
        return formula_of(table.row(position), table.path)


def job_label(job: Job) -> str:
    """What the `job` column says: SLURM's id where there is one."""
    return (job.runtime_seconds and provenance()["slurm_job"]) or job.name


def _saved(resume: Stored | Row | None) -> Saved | None:
    if isinstance(resume, Stored):
        if not resume.path.exists():  # a checkpoint that this run's lower cutoff has since cleared away
            return None
        resume = read_row(resume.path, resume.row)
    return None if resume is None else unpack_state(resume)
