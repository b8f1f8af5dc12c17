"""How far a study has got. Reads only, so it works while the study runs."""

import contextlib
from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np

from ksatlab.base.arrays import stretch_bounds
from ksatlab.base.plurals import agreeing, format_count
from ksatlab.runner.control.orphaned_jobs import SubmittedJobs
from ksatlab.runner.control.status_details import Details, Record, Standing
from ksatlab.runner.lock import live_owner
from ksatlab.runner.progress import live_jobs, seconds_left
from ksatlab.store.format.run_files import read_row
from ksatlab.store.live.collect import PartMerged
from ksatlab.store.live.folder import ResultsFolder
from ksatlab.store.live.index import NONE, StoredRun, StoreIndex
from ksatlab.store.live.measures import MeasureIndex
from ksatlab.store.live.stages import due
from ksatlab.study.keys import KeyIndex
from ksatlab.study.runs import RunList

_FAILURES_SHOWN = 5


@dataclass
class Status:
    planned: int = 0
    done: int = 0
    running: int = 0
    failed: int = 0
    remaining: int = 0  # neither done nor failed
    checkpointed: int = 0  # of those, the ones that will carry on from a saved state
    seconds_left: float | None = None
    active: bool = False
    experiments: dict[str, dict[str, int]] = field(default_factory=dict)
    failures: list[str] = field(default_factory=list)  # the first few
    saved_cpu_seconds: float = 0  # spent on the saved states
    controller: str | None = None  # the command that holds the folder
    slurm_name: str | None = None  # the name of its jobs in SLURM
    waiting: list[str] = field(default_factory=list)  # why some of them do not run
    unmeasured: int = 0  # of the runs that are done, the ones that still lack a measure
    edited: list[str] = field(default_factory=list)  # the user's files that changed during the last round
    # Only `read_full_status` fills in the rest. The first two count a run once, however many experiments share it.
    distinct_planned: int = 0
    distinct_done: int = 0
    cells: list[Record] = field(default_factory=list)  # `Details` explains these three.
    running_runs: list[Record] = field(default_factory=list)
    paused_runs: list[Record] = field(default_factory=list)

    def problem(self) -> str | None:
        lines, planned = [], format_count(self.planned, "run")
        if self.edited:
            advice = "A plugin must write its own files with Python, or into a folder from `tempfile`"
            lines.append(
                f"{', '.join(self.edited[:5])} changed while the study was running; run it again. {advice}"
            )
        if self.remaining:
            lines.append(f"stopped with {self.remaining:,} of {planned} left; the same command carries on")
        elif self.unmeasured:
            lines.append(
                f"stopped with {format_count(self.unmeasured, 'run')} left to measure; the same command carries on"
            )
        if self.failed:
            them = agreeing(self.failed, "it", "them")
            lines.append(f"{self.failed:,} of {planned} failed; the same command tries {them} again")
            lines += self.failures
        return "\n  ".join(lines) or None


def read_status(
    folder: ResultsFolder, experiments: Collection[str] | None = None, index: StoreIndex | None = None
) -> Status:
    """Return the counts of runs, and the state of the jobs."""
    return _read(folder, experiments, index, with_details=False)


def read_full_status(folder: ResultsFolder) -> Status:
    """Return the status with its cells and its unfinished runs."""
    while True:
        with contextlib.suppress(PartMerged):
            return _read(folder, None, None, with_details=True)


def _read(
    folder: ResultsFolder,
    experiments: Collection[str] | None,
    index: StoreIndex | None,
    *,
    with_details: bool,
) -> Status:
    plan, jobs, index = folder.read_plan(), live_jobs(folder), StoreIndex(folder) if index is None else index
    holder, submitted = live_owner(folder), SubmittedJobs.read(folder)
    status = Status(running=sum(job.running for job in jobs), active=bool(jobs or holder))
    if holder:
        status.controller = f"process {holder['pid']} on {holder['host']}"
    if submitted and status.active:
        status.slurm_name, status.waiting = submitted.name, submitted.waiting if holder else []
    wanted = [e for e in due(plan) if experiments is None or e.name in experiments]
    standings = [_standing(index, experiment.name, experiment.runs()) for experiment in wanted]
    for standing in standings:
        _count(status, index, standing)
    status.unmeasured = sum(
        len(lacking) for *_, lacking in MeasureIndex(index, wanted).unmeasured(retry=False)
    )
    status.seconds_left = seconds_left(jobs) if jobs or status.remaining else 0
    if with_details:
        details = Details(index, standings, {job.job for job in jobs})
        status.cells, status.running_runs, status.paused_runs = details.cells, details.running, details.paused
        done = [each.runs.take(each.answers != NONE) for each in standings]
        status.distinct_planned = status.planned - shared_count(
            RunList.joined([each.runs for each in standings])
        )
        status.distinct_done = status.done - shared_count(RunList.joined(done))
    return status


def _standing(index: StoreIndex, experiment: str, runs: RunList) -> Standing:
    answers, failures = index.answers(runs), np.full(len(runs), NONE, np.int32)
    failures[answers == NONE] = index.failures(runs.take(answers == NONE))
    return Standing(experiment, runs, answers, failures)


def _count(status: Status, index: StoreIndex, standing: Standing) -> None:
    """Add one experiment to the status."""
    name, runs, answers, failures = standing
    saved = index.furthest(remaining := runs.take(standing.is_remaining))
    done, (failed,) = int((answers != NONE).sum()), (failures != NONE).nonzero()
    for number in failed[: _FAILURES_SHOWN - len(status.failures)]:
        run = runs[number]
        where = f"{name}, {run.entry.label}, instance {run.instance.name}"
        status.failures.append(f"run {run.key} ({where}): {_reason(index.stored(failures[number]))}")
    status.checkpointed += int((saved != NONE).sum())
    status.saved_cpu_seconds += float(index.extents.cpu_seconds[saved[saved != NONE]].sum())
    counts = {"planned": len(runs), "done": done, "failed": len(failed), "remaining": len(remaining)}
    status.experiments[name] = counts
    for key, count in counts.items():
        setattr(status, key, getattr(status, key) + count)


def _reason(failure: StoredRun) -> str:
    try:
        return read_row(failure.path, failure.row).columns["reason"]
    except FileNotFoundError:  # merged just now
        return "see `ksatlab export`"


def shared_count(runs: RunList) -> int:
    """Return how many of the runs repeat an earlier one with its cutoff. A job computes and counts those once."""
    first = KeyIndex(runs.keys).first_occurrences()
    (repeated,) = (np.bincount(first)[first] > 1).nonzero()
    columns = (first[repeated], *runs.take(repeated).cutoffs())
    order = np.lexsort(columns)
    return len(repeated) - (len(stretch_bounds(*(column[order] for column in columns))) - 1)


def planned_line(planned: int, missing: int, shared: int, verb: str) -> str:
    """Divide the planned runs into parts that add up. `shared` counts among the `missing` runs."""
    line = (
        f"{format_count(planned, 'run')} planned: {planned - missing:,} stored, {missing - shared:,} {verb}"
    )
    if shared:
        line += f", {shared:,} shared (experiments share runs, and each is computed once)"
    return line
