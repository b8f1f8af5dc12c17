"""`ksatlab run`: planning, running Snakemake, and going again while runs wait for others or jobs run out of time."""

import os
import signal
from collections.abc import Callable, Sequence
from typing import Protocol

from ksatlab.base.errors import KsatlabError
from ksatlab.runner.control.agenda import Agenda, prepare
from ksatlab.runner.control.snakemake import Site, Snakemake
from ksatlab.runner.control.staleness import is_up_to_date
from ksatlab.runner.control.status import Status, read_status
from ksatlab.runner.lock import FolderLock
from ksatlab.runner.progress import read_progress, seconds_left
from ksatlab.runner.site import slurm
from ksatlab.store.layout import Layout
from ksatlab.store.products import read_products
from ksatlab.study.plan import Plan
from ksatlab.study.schema import Cluster


class Display(Protocol):
    def tell(self, message: str) -> None: ...

    def progress(self, done: int, total: int, seconds: float | None) -> None: ...


def run_study(layout: Layout, plan: Plan, site: Site, arguments: Sequence[str], display: Display) -> None:
    if site.is_slurm:
        slurm.require_slurm()
        os.environ.update(slurm.environment(Cluster.model_validate(plan.study["cluster"])))
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1):
        signal.signal(number, signal.default_int_handler)
    while _run_round(layout, plan, site, arguments, display):
        pass


def _run_round(layout: Layout, plan: Plan, site: Site, arguments: Sequence[str], display: Display) -> bool:
    """Returns whether another round should follow."""
    with FolderLock(layout) as lock:
        agenda = prepare(layout, plan, lock.session, None if site.is_slurm else site.cores, display.tell)
        if is_up_to_date(layout, plan) and not arguments:
            _warn_of_clashes(layout, plan, display)
            display.tell(f"Nothing to be done: all {agenda.planned:,} runs are stored. See {layout.report}")
            return False
        stored = agenda.planned - agenda.missing
        display.tell(f"{agenda.planned:,} runs planned: {stored:,} stored, {agenda.missing:,} to compute")
        before = read_status(layout) if site.is_slurm or agenda.waiting else None
        if not agenda.missing:
            agenda.write(layout)  # Snakemake must not find the jobs of the last run
        snakemake = Snakemake(layout, lock.session, site, arguments)
        watch = _watcher(layout, agenda, display)
        succeeded = snakemake.wait(watch)
        watch()
        if succeeded and not read_progress(
            layout
        ):  # nothing was to be solved, or only a dry run was asked for
            if layout.done("report").exists():
                display.tell(f"Done. See {layout.report}")
            return False
        status = read_status(layout)
        if before and status.remaining and _advance(status) > _advance(before):
            if status.remaining <= agenda.waiting and succeeded:
                display.tell("The reference solutions are stored: going on to the runs that start from them")
                return True
            if site.is_slurm:
                display.tell("Jobs ended with runs left, but made progress: submitting again")
                return True
        _warn_of_clashes(layout, plan, display)
        if problem := status.problem() if succeeded else snakemake.failure():
            raise KsatlabError(problem)
        display.tell(f"Done. See {layout.report}")
        return False


def _warn_of_clashes(layout: Layout, plan: Plan, display: Display) -> None:
    for experiment in plan.experiments:
        if clashes := (read_products(layout, experiment.name)["section"] or {}).get("clashes"):
            table = layout.root / experiment.name / clashes["file"]
            display.tell(
                f"Warning: {clashes['length']} claim(s) clash with another run's assignment; see {table}"
            )


def _advance(status: Status) -> tuple[int, float]:
    return status.done, status.saved_cpu_seconds


def _watcher(layout: Layout, agenda: Agenda, display: Display) -> Callable[[], None]:
    def watch() -> None:
        if jobs := read_progress(layout):
            # Runs that experiments share are computed once, so the jobs' own totals may be the lower.
            started = len(jobs) == len({name for names in agenda.jobs.values() for name in names})
            total = sum(job.total for job in jobs) if started else agenda.missing
            display.progress(sum(job.done + job.failed for job in jobs), total, seconds_left(jobs))

    return watch
