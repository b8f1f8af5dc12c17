"""This module records a session's SLURM jobs, and ends orphaned jobs: those left over from a dead controller."""

import contextlib
import json
import time
from collections.abc import Callable
from dataclasses import asdict, dataclass, field

from ksatlab.base.errors import KsatlabError
from ksatlab.base.files import WriteError, write_text
from ksatlab.runner.progress import live_jobs
from ksatlab.runner.site.queue import QueuedJob, active_jobs, cancel
from ksatlab.store.live.folder import ResultsFolder

_END_SECONDS = 300


@dataclass
class SubmittedJobs:
    name: str  # under which SLURM knows them
    session: str
    states: dict[str, str] = field(default_factory=dict)  # by `JobId.parsable`
    waiting: list[str] = field(default_factory=list)  # sentences that give SLURM's reasons for waiting jobs
    clusters: list[str] = field(default_factory=list)  # that the jobs went to, or may have

    def write(self, folder: ResultsFolder) -> None:
        with contextlib.suppress(WriteError):
            record = asdict(self) | {"folder": str(folder.root.resolve())}
            write_text(folder.work / "submitted.json", json.dumps(record), sync=False)

    @staticmethod
    def read(folder: ResultsFolder) -> "SubmittedJobs | None":
        """The jobs of a folder from which this one was copied are not ours."""
        try:
            record = json.loads((folder.work / "submitted.json").read_text())
            return None if folder.is_copy_of(record.pop("folder", None)) else SubmittedJobs(**record)
        except (OSError, ValueError, TypeError):
            return None

    def in_queue(self) -> list[QueuedJob]:
        """Snakemake's comment on a job names the session, so one submitted just before a kill is found too."""
        jobs = active_jobs(self.name, self.clusters)
        return [job for job in jobs if job.id.parsable in self.states or self.session in job.comment]


def cancel_jobs(folder: ResultsFolder, *, waiting_only: bool = False) -> None:
    if submitted := SubmittedJobs.read(folder):
        cancel(job for job in submitted.in_queue() if job.is_waiting or not waiting_only)
        if not waiting_only:
            (folder.work / "submitted.json").unlink(missing_ok=True)


def end_orphaned_jobs(folder: ResultsFolder, tell: Callable[[str], None]) -> None:
    """Jobs that outlived a killed controller see that the lock has changed hands, and checkpoint."""
    cancel_jobs(folder, waiting_only=True)
    if jobs := live_jobs(folder):
        tell(f"Waiting for {len(jobs)} job(s) of an earlier `ksatlab run` to checkpoint and end")
    limit = time.monotonic() + _END_SECONDS
    while (jobs := live_jobs(folder)) and time.monotonic() < limit:
        time.sleep(0.2)
    if jobs and not SubmittedJobs.read(folder):
        process = jobs[0].process
        raise KsatlabError(
            f"a job of an earlier `ksatlab run` (process {process['pid']} on {process['host']}) has not ended within "
            f"{_END_SECONDS} s; kill it, and run the same command again"
        )
    cancel_jobs(folder)
