"""These types let ksatlab supervise SLURM jobs that Snakemake submits, without knowing Snakemake's own types."""

import re
from collections.abc import Mapping, Sequence
from enum import Enum, auto
from pathlib import Path
from typing import Any, NamedTuple, Protocol

from ksatlab.base.errors import KsatlabError

# These resources say where a job runs. Those that the study leaves open come from Snakemake's default resources.
PLACEMENT_RESOURCES = (
    "slurm_partition",
    "slurm_account",
    "qos",
    "constraint",
    "slurm_extra",
    "cluster",
    "clusters",
    "slurm_cluster",
)


class JobId(NamedTuple):
    """A job is identified by its number together with its cluster."""

    number: str
    cluster: str = ""  # empty for the local one

    @staticmethod
    def from_sbatch(output: str) -> "JobId":
        """Find `NUMBER` or `NUMBER;CLUSTER` among the lines of `sbatch --parsable`, to which sites add their own."""
        line = r"^\s*(?:Submitted batch job )?(\d+)(?:(?:;| on cluster )(\S+))?\s*$"  # A wrapper may drop the option.
        if not (found := re.findall(line, output, re.MULTILINE)):
            raise KsatlabError(f"sbatch printed no job id, but: {output.strip()}")
        return JobId(*found[-1])

    @property
    def parsable(self) -> str:
        """Return the id as `sbatch --parsable` prints it."""
        return f"{self.number};{self.cluster}" if self.cluster else self.number

    def __str__(self) -> str:
        return f"{self.number} on cluster {self.cluster}" if self.cluster else self.number


class Submission(NamedTuple):
    """A submission is one call of sbatch for a supervised job."""

    name: str  # as `Supervisor.claim` returned it
    number: str | None  # SLURM's job id, or None if the job is waiting to be resubmitted
    cluster: str  # as sbatch printed it after the id; empty if it printed none
    log: Path | None  # SLURM's output file
    comment: str = ""  # SLURM's comment, which tells the workflow's jobs apart


class Action(Enum):
    WAIT = auto()
    RESUBMIT = auto()
    FOLLOW = auto()  # a job that SLURM has taken although sbatch failed
    SUCCEED = auto()
    FAIL = auto()


class Decision(NamedTuple):
    """A decision tells the executor what to do with a job after a poll."""

    action: Action
    # For RESUBMIT this is the delay. For WAIT it is the maximum time until the next poll, unless it is zero.
    seconds: float = 0
    job: JobId = JobId("")  # for FOLLOW


class Supervisor(Protocol):
    """A supervisor makes every decision about the jobs that it claims. The executor only carries them out."""

    def claim(self, outputs: Sequence[Path]) -> str | None:
        """Return a name for the job with these outputs (absolute paths), or None to leave it to Snakemake."""

    def before_submission(self, name: str, slurm_name: str, resources: Mapping[str, Any]) -> None:
        """Note that sbatch is about to run. `slurm_name` is the SLURM job name of all jobs of this workflow."""

    def after_submission(self, cluster: str) -> None:
        """Note that sbatch has accepted a job for this cluster."""

    def should_retry_submission(self, name: str, refusal: str) -> bool:
        """Return whether to try again later, after sbatch has refused the job with this message."""

    def poll(self, submissions: Sequence[Submission]) -> list[Decision]:
        """Return one decision for each submission."""

    def cancel_all(self, slurm_name: str, clusters: Sequence[str]) -> None:
        """Cancel every job of the workflow, claimed or not. sbatch has sent jobs to `clusters`."""
