"""`ksatlab doctor` checks beforehand whether this machine and its cluster can run a study."""

import contextlib
import shutil
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

from ksatlab.base.compiler.caching import cache_folder
from ksatlab.base.errors import KsatlabError, describe
from ksatlab.base.files import write_text
from ksatlab.runner.job_spec import JobSpec
from ksatlab.runner.lock import FolderLock
from ksatlab.runner.site import mpi, slurm
from ksatlab.runner.site.profile import Site
from ksatlab.runner.site.requests import study_clusters
from ksatlab.runner.site.trial_jobs import Inconclusive, try_launcher, try_local_mpi, try_request
from ksatlab.store.format.hdf5 import is_intact
from ksatlab.store.format.run_files import write_part
from ksatlab.store.live.folder import ResultsFolder
from ksatlab.study.schema import Cluster

AssignJobs = Callable[
    [Site], list[JobSpec]
]  # the study's jobs as `run` would make them there, with all its checks


class Diagnosis(NamedTuple):
    level: str  # ok, note, warning or problem
    subject: str
    text: str


def examine(out: Path, cluster: Cluster, site: Site, assign_jobs: AssignJobs) -> Iterator[Diagnosis]:
    parent = next(folder for folder in (out.absolute(), *out.absolute().parents) if folder.is_dir())
    with contextlib.ExitStack() as stack:
        try:
            scratch = Path(
                stack.enter_context(tempfile.TemporaryDirectory(prefix=".ksatlab-doctor-", dir=parent))
            )
        except OSError as error:
            yield Diagnosis("problem", "file system", f"cannot write in {parent}: {error.strerror}")
            return
        yield _check("file system", lambda: _file_system(scratch))
        yield _check("kernel cache", _kernel_cache)
        if damage := mpi.damage():  # Every further check would plan or start an MPI job.
            yield Diagnosis("problem", "MPI installation", damage)
            return
        yield _check("local MPI", lambda: try_local_mpi(scratch))
        clusters = study_clusters(cluster, site)
        if not site.is_slurm:
            diagnosis = _check("local memory", lambda: _local_memory(assign_jobs(site)))
            # With no profile named, the study may be meant for the cluster that is examined next.
            may_not_matter = (
                diagnosis.level == "problem" and not site.profile and slurm.is_reachable(clusters)
            )
            yield diagnosis._replace(level="warning") if may_not_matter else diagnosis
        try:
            slurm.require_slurm(clusters)
        except KsatlabError as error:
            yield Diagnosis("problem" if site.is_slurm else "note", "SLURM", str(error))
            return
        slurm.leave_allocation()
        on_slurm = site if site.is_slurm else Site.choose(None, "slurm")
        yield from _examine_slurm(out, scratch, cluster, on_slurm, assign_jobs)


def _examine_slurm(
    out: Path, scratch: Path, cluster: Cluster, site: Site, assign_jobs: AssignJobs
) -> Iterator[Diagnosis]:
    jobs: list[JobSpec] = []

    def requests() -> str:
        slurm.check_folder(out)
        jobs.extend(assign_jobs(site))
        for job in {str(job.resources): job for job in jobs}.values():
            try_request(scratch, site.resources(job.resources))
        return f"it takes the study's {len(jobs)} job(s), and names no limit that they exceed"

    yield (diagnosis := _check("SLURM", requests))
    for note in dict.fromkeys(note for job in jobs for note in job.notes):
        yield Diagnosis("note", "SLURM", note)
    if diagnosis.level != "problem":
        widest = site.resources(max(jobs, key=lambda job: job.ranks).resources)
        yield _check("SLURM launcher", lambda: try_launcher(scratch, widest, cluster.launcher))


def _local_memory(jobs: list[JobSpec]) -> str:
    if notes := [note for job in jobs for note in job.notes]:
        raise Inconclusive(notes[0])
    return f"enough for {max(job.ranks for job in jobs)} rank(s) of this study"


def _check(subject: str, test: Callable[[], str]) -> Diagnosis:
    try:
        return Diagnosis("ok", subject, test())
    except Inconclusive as doubt:
        return Diagnosis("warning", subject, str(doubt))
    except (KsatlabError, OSError, subprocess.SubprocessError) as error:
        return Diagnosis("problem", subject, describe(error))


def _file_system(scratch: Path) -> str:
    with FolderLock(ResultsFolder(scratch)):
        write_part(scratch / "trial.h5", {}, [], {})
    if not is_intact(scratch / "trial.h5"):
        raise KsatlabError(f"a file written in {scratch.parent} did not read back the same")
    free = shutil.disk_usage(scratch).free / 1e9
    if free < 1:
        raise Inconclusive(f"only {free:.2f} GB are free in {scratch.parent}")
    return f"{scratch.parent} takes HDF5 files, renames and the lock; {free:,.0f} GB free"


def _kernel_cache() -> str:
    try:
        write_text(cache_folder() / "trial", "")
    except KsatlabError as error:
        raise Inconclusive(
            f"{error}. Every job will compile afresh; set KSATLAB_CACHE to a shared folder"
        ) from None
    return str(cache_folder())
