"""Comparing a plan with a results folder: what is left to do, and which jobs will do it."""

import contextlib
import json
import shutil
import time
from collections.abc import Callable
from dataclasses import asdict, dataclass, field

from ksatlab.base.files import TEMPORARY_SUFFIX, write_text
from ksatlab.base.units import to_seconds
from ksatlab.formula.limits import check_memory
from ksatlab.runner.control.staleness import forget_stale_steps, is_up_to_date
from ksatlab.runner.costs import expected_work, formula_bytes, rank_bytes, run_bytes
from ksatlab.runner.orders import Job
from ksatlab.runner.progress import live_jobs
from ksatlab.runner.site import slurm
from ksatlab.runner.site.launchers import local_launcher, slurm_launcher
from ksatlab.store.index import StoreIndex, set_aside_damaged
from ksatlab.store.layout import Layout
from ksatlab.study.plan import Plan, PlannedRun
from ksatlab.study.schema import Cluster

_PLAN_BYTES_PER_RUN = 1500


@dataclass(frozen=True)
class Agenda:
    """All that the Snakefile needs to know."""

    jobs: dict[str, list[str]]  # by experiment, the jobs it waits for
    planned: int
    missing: int
    waiting: int = 0  # of those, the ones that start from the result of another, and so need a further round
    generation: dict[str, object] = field(default_factory=dict)  # SLURM resources, if it needs a job

    def write(self, layout: Layout) -> None:
        write_text(layout.work / "agenda.json", json.dumps(asdict(self)))

    @staticmethod
    def read(layout: Layout) -> "Agenda":
        return Agenda(**json.loads((layout.work / "agenda.json").read_text()))


def missing_runs(plan: Plan, index: StoreIndex) -> dict[str, list[PlannedRun]]:
    return {
        experiment.name: [run for run in experiment.runs() if not index.answer(run.key, run.max_steps)]
        for experiment in plan.experiments
    }


def prepare(
    layout: Layout, plan: Plan, session: str, cores: int | None, tell: Callable[[str], None]
) -> Agenda:
    """Ready the folder for Snakemake. The caller holds the lock. `cores` is None for SLURM."""
    _await_earlier_jobs(layout, tell)
    set_aside_damaged(layout, tell)
    index = StoreIndex(layout)
    missing = missing_runs(plan, index)
    ready = {name: [run for run in runs if _is_ready(run, index)] for name, runs in missing.items()}
    jobs = _slurm_jobs(plan, ready, session) if cores is None else _local_jobs(plan, ready, session, cores)
    forget_stale_steps(layout, plan, {name for name, runs in missing.items() if runs}, tell)
    layout.write_plan(plan)
    if is_up_to_date(layout, plan) and (layout.work / "agenda.json").exists():
        return Agenda({name: [] for name in missing}, plan.run_count(), 0)  # and no file is touched
    _clear_leftovers(layout)
    for job in jobs:
        job.write(layout)
    job_of = {key: job.name for job in jobs for key in job.keys}
    agenda = Agenda(
        jobs={name: sorted({job_of[run.key] for run in runs}) for name, runs in ready.items()},
        planned=plan.run_count(),
        missing=sum(map(len, missing.values())),
        waiting=sum(map(len, missing.values())) - sum(map(len, ready.values())),
        generation=_generation_resources(plan) if cores is None else {},
    )
    agenda.write(layout)
    return agenda


def _is_ready(run: PlannedRun, index: StoreIndex) -> bool:
    return not run.reference or index.answer(run.reference.key, run.reference.max_steps) is not None


def _await_earlier_jobs(layout: Layout, tell: Callable[[str], None]) -> None:
    """Jobs that outlived a killed run see that the lock has changed hands, and checkpoint."""
    if jobs := live_jobs(layout):
        tell(f"Waiting for {len(jobs)} job(s) of an earlier run to checkpoint and end")
    while live_jobs(layout):
        time.sleep(0.2)


def _clear_leftovers(layout: Layout) -> None:
    for folder in (layout.work / "jobs", layout.work / "progress"):
        shutil.rmtree(folder, ignore_errors=True)
    (layout.work / "jobs").mkdir(parents=True, exist_ok=True)
    patterns = [f"{depth}.*{TEMPORARY_SUFFIX}" for depth in ("", "*/", "*/*/")] + ["_work/done/solve-*"]
    for path in (path for pattern in patterns for path in layout.root.glob(pattern)):
        with contextlib.suppress(OSError):
            path.unlink()


def _checkpoint_seconds(plan: Plan) -> float:
    return to_seconds(plan.study["checkpoint_every"])


def _local_jobs(plan: Plan, missing: dict[str, list[PlannedRun]], session: str, cores: int) -> list[Job]:
    """One job for all experiments, so that no core idles at the end of each."""
    runs = {run.key: run for runs in missing.values() for run in runs}
    if not runs:
        return []
    ranks = min(cores, len(runs))
    largest = sorted(formula_bytes(run.instance) for run in runs.values())[-ranks:]
    check_memory(largest[-1], "the largest run")
    check_memory(sum(largest), f"solving on {ranks} cores (try fewer --cores)")
    return [Job(f"{session}-0", session, list(runs), ranks, local_launcher(ranks), _checkpoint_seconds(plan))]


def _slurm_jobs(plan: Plan, missing: dict[str, list[PlannedRun]], session: str) -> list[Job]:
    """A run that several experiments share goes to the first. Its jobs are dealt equal shares."""
    cluster = Cluster.model_validate(plan.study["cluster"])
    runtime = slurm.runtime_seconds(cluster)
    jobs: list[Job] = []
    taken: set[str] = set()
    for wanted in missing.values():
        runs = sorted({run.key: run for run in wanted if run.key not in taken}.values(), key=expected_work)
        taken |= {run.key for run in runs}
        for share in filter(None, (runs[first :: cluster.jobs] for first in range(cluster.jobs))):
            ranks = min(cluster.ranks, len(share))
            memory = max(map(run_bytes, share)) + _PLAN_BYTES_PER_RUN * len(share)
            job = Job(
                name=f"{session}-{len(jobs)}",
                session=session,
                keys=[run.key for run in share],
                ranks=ranks,
                launcher=slurm_launcher(cluster.launcher, ranks),
                checkpoint_seconds=_checkpoint_seconds(plan),
                runtime_seconds=runtime,
                resources=slurm.resources(cluster, ranks, runtime, memory),
            )
            jobs.append(job)
    return jobs


def _generation_resources(plan: Plan) -> dict[str, object]:
    """Drawing and hashing a billion literals takes about ten seconds. More than a minute needs a job."""
    ensembles = plan.ensembles()
    if sum(kind.literal_count * (e.count or 1) for e in ensembles for kind in e.kinds) < 6e9:
        return {}
    cluster = Cluster.model_validate(plan.study["cluster"])
    memory = max(rank_bytes(kind) for ensemble in ensembles for kind in ensemble.kinds)
    return slurm.resources(cluster, 1, slurm.runtime_seconds(cluster), memory)
