"""The controller talks to a solve job through files: its job specification with its runs, and a stop file."""

import contextlib
import json
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ksatlab.base.errors import KsatlabError
from ksatlab.base.files import replacing, write_text
from ksatlab.base.types import Array
from ksatlab.store.live.folder import ResultsFolder
from ksatlab.store.live.stages import due
from ksatlab.study.plan import Plan
from ksatlab.study.runs import RunList


@dataclass(frozen=True)
class JobSpec:
    name: str
    session: str  # the session that held the lock when the job was planned
    ranks: int
    launcher: list[str]  # the command that starts the ranks
    checkpoint_seconds: float
    spare_bytes: int = 0  # the optional memory of each rank
    runtime_seconds: float | None = None  # set for SLURM jobs only, like the resources
    resources: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)  # for the user, on how it was fitted to the site
    insists_on_checkpoints: bool = False  # `Plan` explains this.
    # These are its runs, by experiment. They have a file of their own, which only rank 0 reads, so `read` omits them.
    runs: dict[str, RunList] = field(default_factory=dict, compare=False, repr=False)

    def write(self, folder: ResultsFolder) -> None:
        joined = RunList.joined(list(self.runs.values()))
        counts = json.dumps({name: len(runs) for name, runs in self.runs.items()})
        with replacing(_runs_file(folder, self.name)) as temporary, temporary.open("wb") as stream:
            np.savez(stream, counts=counts, numbers=joined.number, keys=joined.keys)
        write_text(_spec_file(folder, self.name), json.dumps(vars(self) | {"runs": {}}))

    @staticmethod
    def read(folder: ResultsFolder, name: str) -> "JobSpec":
        with _unless_replanned(name):
            return JobSpec(**json.loads(_spec_file(folder, name).read_text()))


def read_keys(folder: ResultsFolder, name: str) -> Array:
    """Return the keys of a job's runs."""
    with _unless_replanned(name), np.load(_runs_file(folder, name)) as stored:
        return stored["keys"]


def read_runs(folder: ResultsFolder, name: str, plan: Plan) -> dict[str, RunList]:
    """Return `JobSpec.runs`."""
    experiments = {experiment.name: experiment for experiment in due(plan)}
    with _unless_replanned(name), np.load(_runs_file(folder, name)) as stored:
        counts = json.loads(stored["counts"].item())
        parts = np.split(stored["numbers"], np.cumsum(list(counts.values())))
        runs = {each: experiments[each].runs_at(part) for each, part in zip(counts, parts, strict=False)}
        if b"".join(each.keys.tobytes() for each in runs.values()) != stored["keys"].tobytes():
            raise LookupError
    return runs


@contextlib.contextmanager
def _unless_replanned(name: str) -> Iterator[None]:
    try:
        yield
    except (FileNotFoundError, LookupError):
        raise KsatlabError(f"job {name} is no longer wanted: a later run has planned afresh") from None


def _runs_file(folder: ResultsFolder, name: str) -> Path:
    return folder.jobs / f"{name}.npz"


def _spec_file(folder: ResultsFolder, name: str) -> Path:
    return folder.jobs / f"{name}.json"


def done_file(folder: ResultsFolder, name: str) -> Path:
    """Return the file by which Snakemake knows that a job has ended. Its results are no output of the rule."""
    return folder.jobs / f"{name}.done"


def stop_file(folder: ResultsFolder, name: str) -> Path:
    """Return the file whose presence asks one attempt of a job, or all jobs of a session, to checkpoint and end."""
    return folder.jobs / f"{name}.stop"


def write_stop_file(folder: ResultsFolder, name: str) -> None:
    with contextlib.suppress(OSError):  # on a full disk the jobs end by themselves, at their next write
        stop_file(folder, name).touch()
