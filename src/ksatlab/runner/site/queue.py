"""This module reads our jobs from SLURM's queue, and cancels them.

A job id is unique only within one cluster, and only until that cluster's controller loses its state. The same
number may therefore belong to an unrelated job. Every command here names the cluster, the job name and the user.

In a federation, the cluster that accepts a job is its *origin*, and the federation's other clusters are its
*siblings*. Each cluster that could run the job holds a *copy* of it. When one starts its copy, the others are revoked.
"""

import os
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cache, partial

from ksatlab.runner.site import slurm
from ksatlab.runner.snakemake_adapter.supervision import JobId

REVOKED = "REVOKED"
_FIELDS = ("JobID", "State", "Partition", "Cluster", "SiblingsActive", "Reason", "Comment")
_WAITING = (
    "PENDING",
    "EXPEDITING",
    "REQUEUED",
    "REQUEUE_FED",
    "REQUEUE_HOLD",
    "RESV_DEL_HOLD",
    "SPECIAL_EXIT",
)
_PAUSED = ("SUSPENDED", "STOPPED")
_ON_NODES = ("RUNNING", "CONFIGURING", "COMPLETING", "RESIZING", "SIGNALING", "STAGE_OUT", "POWER_UP_NODE")
_ACTIVE = (*_WAITING, *_PAUSED, *_ON_NODES)
_ENDED = (
    "COMPLETED",
    "CANCELLED",
    "FAILED",
    "TIMEOUT",
    "NODE_FAIL",
    "PREEMPTED",
    "BOOT_FAIL",
    "DEADLINE",
    "OUT_OF_MEMORY",
)
_FIRST_FEDERATED_ID = 1 << 26  # the higher bits name the origin, so such an id is unique among the siblings


@dataclass(frozen=True)
class QueuedJob:
    """A job that squeue showed under `name`, with any changes that the site made to its request.

    Only `_read_copies` creates these. That is what makes it safe to pass one to `cancel`.
    """

    id: JobId  # as sbatch printed it
    name: str
    cluster: str  # the one that holds this copy
    state: str
    has_ended: bool
    partitions: tuple[str, ...]
    reason: str
    comment: str
    siblings: tuple[str, ...]  # the other clusters that have a copy, as far as the origin knows
    other_copies: tuple["QueuedJob", ...] = ()  # those that wait too
    has_unseen_copy: bool = False  # a sibling does not answer, or has yet to receive its copy

    @property
    def copies(self) -> tuple["QueuedJob", ...]:
        return self, *self.other_copies

    @property
    def is_waiting(self) -> bool:
        return self.state in _WAITING

    @property
    def is_on_nodes(self) -> bool:
        return self.state in _ON_NODES

    def locate(self, text: str) -> str:
        """Add the cluster to a statement about this copy, unless that is the origin."""
        return text if self.cluster == self.id.cluster else f"{text} on cluster {self.cluster}"

    @property
    def why_not_running(self) -> str:
        """Return what SLURM says of a job that has not ended. It is empty if the job runs, or SLURM gives no reason."""
        if self.state == REVOKED and self.siblings:
            return f"{REVOKED} in favour of cluster {', '.join(self.siblings)}, which does not show the job"
        if not self.is_waiting:
            return "" if self.is_on_nodes else self.locate(self.state)
        return "; ".join(copy.locate(copy.reason) for copy in self.copies if copy.reason != "None")


def _filters(name: str) -> list[str]:
    return [f"--user={os.getuid()}", f"--name={name}"]


def read_queue(name: str, cluster: str) -> dict[JobId, QueuedJob] | None:
    """Return this user's jobs of that name on that cluster, including those that ended in the last few minutes.

    A job of a federation is followed to the sibling that has it. The result is None if the cluster does not answer.
    """
    copies_on = cache(partial(_read_copies, name))
    if (jobs := copies_on(cluster)) is None:
        return None
    return {job.id: _follow(job, copies_on) for job in jobs.values()}


def _follow(job: QueuedJob, copies_on: Callable[[str], dict[str, QueuedJob] | None]) -> QueuedJob:
    """Return the copy that tells how the job is doing. That is the origin's revoked one only if no other is found."""
    if not job.is_waiting and job.state != REVOKED:
        return job
    found = [(copies_on(sibling) or {}).get(job.id.number) for sibling in job.siblings]
    copies = [replace(copy, id=job.id) for copy in (job, *found) if copy and copy.state != REVOKED]
    # The clusters learn of a start or a requeue one after another, so their copies may disagree for a moment.
    leading = min(copies, key=lambda copy: (copy.has_ended, copy.is_waiting), default=job)
    others = tuple(copy for copy in copies if copy.is_waiting and copy is not leading)
    return replace(leading, other_copies=others, has_unseen_copy=None in found)


def _read_copies(name: str, cluster: str) -> dict[str, QueuedJob] | None:
    """Return one cluster's own records by job number, or None if it does not answer."""
    if (rows := _squeue(name, cluster, "--states=all")) is None:
        return None
    # Whether a job in any other state has ended is for SLURM to say: by default, squeue lists those that have not.
    is_unclear = any(row["State"] not in (*_ACTIVE, *_ENDED) for row in rows.values())
    if (listed := _squeue(name, cluster) if is_unclear else {}) is None:
        return None
    return {
        number: QueuedJob(
            id=JobId(number, cluster),
            name=name,
            cluster=cluster,
            state=row["State"],
            has_ended=row["State"] in _ENDED or (row["State"] not in _ACTIVE and number not in listed),
            partitions=tuple(row["Partition"].split(",")),
            reason=row["Reason"],
            comment=row["Comment"],
            siblings=tuple(
                sibling
                for sibling in row["SiblingsActive"].split(",")
                if sibling not in ("", "NA", row["Cluster"])
            ),
        )
        for number, row in rows.items()
    }


def _squeue(name: str, cluster: str, *options: str) -> dict[str, dict[str, str]] | None:
    fields = ",".join(f"{field}:|" for field in _FIELDS)
    words = ["--all", "--noheader", *options, *_filters(name), f"--Format={fields}"]
    if (text := slurm.query("squeue", *words, cluster=cluster)) is None:
        return None
    lines = ([cell.strip() for cell in line.split("|")] for line in text.splitlines())
    return {
        cells[0]: dict(zip(_FIELDS, cells, strict=False)) for cells in lines if len(cells) >= len(_FIELDS)
    }


def active_jobs(name: str, clusters: Iterable[str]) -> list[QueuedJob]:
    """Return this user's jobs of that name that have not ended, on those of the clusters that answer."""
    queues = (read_queue(name, cluster) or {} for cluster in clusters)
    return [job for queue in queues for job in queue.values() if not job.has_ended]


def has_jobs(cluster: str, *, of_anyone: bool) -> bool | None:
    """Return whether the queue holds any job, or has in the last minutes. It is None if it does not answer."""
    user = [] if of_anyone else [f"--user={os.getuid()}"]
    text = slurm.query("squeue", "--all", "--noheader", "--states=all", "--format=%i", *user, cluster=cluster)
    return None if text is None else any(map(str.isdigit, (line[:1] for line in text.splitlines())))


def accounted_state(name: str, job: JobId) -> str:
    """Return the final state of a job that has left the queue, or `GONE` if the accounting has none."""
    options = ["--noheader", "--allocations", "--parsable2", "--format=End,State", f"--jobs={job.number}"]
    is_federated = job.number.isdigit() and int(job.number) >= _FIRST_FEDERATED_ID
    text = slurm.query("sacct", *options, *_filters(name), cluster="all" if is_federated else job.cluster)
    # A requeued job has a line for each cluster that has run it. sacct may say `CANCELLED by 1000`.
    states = [line.partition("|")[2].partition(" ")[0] for line in sorted((text or "").splitlines())]
    last = next((state for state in reversed(states) if state != REVOKED), "")
    return last if last and last not in _ACTIVE else "GONE"


def cancel(jobs: Iterable[QueuedJob]) -> None:
    """Cancel jobs that squeue has shown. Nothing else in ksatlab runs scancel.

    scancel checks the name and the user again, in case an id has been reused since squeue ran.
    """
    numbers = defaultdict(set)
    for job in jobs:
        # The origin may be about to requeue the job, or may be down by now while a sibling runs it.
        for cluster in (job.id.cluster, job.cluster):
            numbers[cluster, job.name].add(job.id.number)
    for (cluster, name), group in numbers.items():
        slurm.query("scancel", "--quiet", *_filters(name), *sorted(group), cluster=cluster)
