"""The retry policy decides whether to resubmit a SLURM job that has ended, or to give it up."""

import json
import re
from collections import Counter
from dataclasses import asdict, dataclass
from pathlib import Path

from ksatlab.base.files import write_text
from ksatlab.runner.progress import Progress
from ksatlab.store.live.folder import ResultsFolder

ERROR_PREFIX = "error: "  # begins the line in which a step says why it failed
_OUT_OF_MEMORY = r"oom[-_]kill|Out Of Memory|[Ee]xceeded (job |step )?memory limit|^MemoryError"


@dataclass(frozen=True)
class _Cause:
    description: str
    max_attempts: int  # how many attempts in a row may end this way with nothing stored
    advice: str | None = None  # Without any, the end of the job's log is shown.


_CAUSES = {
    "PREEMPTED": _Cause(
        "was preempted", 100, "lower checkpoint_every, or change cluster.partition or cluster.qos"
    ),
    "NODE_FAIL": _Cause("lost a node", 20, "exclude the faulty nodes in cluster.sbatch"),
    "BOOT_FAIL": _Cause("could not be launched", 20, "exclude the faulty nodes in cluster.sbatch"),
    "CANCELLED": _Cause("was cancelled", 10, "someone seems to want it stopped"),
    "SIGNALLED": _Cause(
        "was told to stop", 10, "if that is a warning of the time limit, raise cluster.runtime"
    ),
    "GONE": _Cause("has left the queue", 4),
    "TIMEOUT": _Cause("was killed at its time limit", 2, "raise cluster.runtime"),
    "DEADLINE": _Cause("missed its deadline", 1, "change cluster.sbatch"),
    "FAILED": _Cause("failed", 4),
}


@dataclass(frozen=True)
class JobFailure:
    """This records why a job is not resubmitted in this round."""

    text: str
    needs_memory: bool = False

    def write(self, folder: ResultsFolder, job: str) -> None:
        write_text(folder.jobs / f"{job}.failure", json.dumps(asdict(self)), sync=False)


def read_failures(folder: ResultsFolder) -> dict[str, JobFailure]:
    paths = sorted((folder.jobs).glob("*.failure"))
    return {path.stem: JobFailure(**json.loads(path.read_text())) for path in paths}


@dataclass(frozen=True)
class Resubmit:
    why: str
    after_seconds: float = 0


@dataclass(frozen=True)
class AttemptEnd:
    state: str  # the job's final state in SLURM
    progress: Progress | None  # as the job last published it
    made_progress: bool  # it stored a run or a checkpoint
    log: str = ""
    log_path: Path | None = None


class RetryPolicy:
    """Each job has one. It resubmits the job for as long as its attempts store something, and a few times more."""

    def __init__(self, *, has_rounds: bool) -> None:
        self._has_rounds = has_rounds
        self._failures_in_a_row: Counter[str] = Counter()

    def decide(self, end: AttemptEnd) -> Resubmit | JobFailure | None:
        """Return what to do after an attempt has ended, or None if the job has done its work."""
        state, progress = end.state, end.progress
        if (progress and progress.is_complete) or (
            state == "COMPLETED" and not (progress and progress.has_ended)
        ):
            return None
        if progress and progress.has_ended and progress.is_out_of_time:
            if not end.made_progress:
                return JobFailure(
                    "ran out of time with nothing stored, as its runs take longer than a job and keep no "
                    "checkpoints: raise cluster.runtime"
                )
            return None if self._has_rounds else Resubmit("ran out of time")
        lines = end.log.splitlines()
        if state == "OUT_OF_MEMORY" or re.search(_OUT_OF_MEMORY, end.log, re.MULTILINE):
            return JobFailure("ran out of memory: raise cluster.memory", needs_memory=True)
        errors = [line.removeprefix(ERROR_PREFIX) for line in lines if line.startswith(ERROR_PREFIX)]
        if state == "FAILED" and errors and not end.made_progress:
            return JobFailure(f"failed: {errors[0]}")
        state = "SIGNALLED" if state == "COMPLETED" else state
        cause = _CAUSES.get(state) or _Cause(f"ended as {state}", 4)
        self._failures_in_a_row = (
            Counter() if end.made_progress else self._failures_in_a_row + Counter([state])
        )
        if self._failures_in_a_row[state] < cause.max_attempts:
            # A fault that recurs at once is given time to pass.
            delay = 0 if cause.advice else 10 * max(self._failures_in_a_row[state] - 1, 0)
            return Resubmit(cause.description, delay)
        times = f" {cause.max_attempts} times in a row with nothing stored" if cause.max_attempts > 1 else ""
        if cause.advice:
            return JobFailure(f"{cause.description}{times}: {cause.advice}")
        if not lines:
            return JobFailure(
                f"{cause.description}{times}, and left no log: the nodes may be unable to write to the folder"
            )
        return JobFailure(
            "\n  ".join([f"{cause.description}{times}. Its log, {end.log_path}, ends:", *lines[-8:]])
        )
