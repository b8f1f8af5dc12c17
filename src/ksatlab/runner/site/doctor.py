"""Finding out beforehand whether this machine and its cluster can run a study."""

import contextlib
import json
import shlex
import shutil
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

from ksatlab.base.errors import KsatlabError, describe
from ksatlab.base.files import write_text
from ksatlab.base.jit import cache_folder
from ksatlab.runner.lock import FolderLock
from ksatlab.runner.site import slurm
from ksatlab.runner.site.launchers import STEP, check_world, local_launcher, slurm_launcher
from ksatlab.store.hdf5 import is_intact
from ksatlab.store.layout import Layout
from ksatlab.store.provenance import provenance
from ksatlab.store.runfiles import write_run_file
from ksatlab.study.schema import Cluster

_QUEUE_SECONDS = 120
_LONGEST_POLL = 180  # the executor's, while no job finishes


class Finding(NamedTuple):
    level: str  # ok, note, warning or problem
    subject: str
    text: str


class _Unsure(Exception):
    """Something that may matter, but need not stop a study."""


def examine(out: Path, cluster: Cluster, *, needs_slurm: bool) -> Iterator[Finding]:
    parent = next(folder for folder in (out.absolute(), *out.absolute().parents) if folder.is_dir())
    with contextlib.ExitStack() as stack:
        try:
            scratch = Path(
                stack.enter_context(tempfile.TemporaryDirectory(prefix=".ksatlab-doctor-", dir=parent))
            )
        except OSError as error:
            yield Finding("problem", "file system", f"cannot write in {parent}: {error.strerror}")
            return
        yield _check("file system", lambda: _file_system(scratch))
        yield _check("kernel cache", _kernel_cache)
        yield _check("local MPI", lambda: _local_mpi(scratch))
        try:
            slurm.require_slurm()
        except KsatlabError as error:
            yield Finding("problem" if needs_slurm else "note", "SLURM", str(error))
            return
        yield _check("SLURM", _job_polling)
        yield _check("SLURM launcher", lambda: _slurm_job(scratch, cluster))


def _check(subject: str, test: Callable[[], str]) -> Finding:
    try:
        return Finding("ok", subject, test())
    except _Unsure as doubt:
        return Finding("warning", subject, str(doubt))
    except (KsatlabError, OSError, subprocess.SubprocessError) as error:
        return Finding("problem", subject, describe(error))


def _file_system(scratch: Path) -> str:
    with FolderLock(Layout(scratch)):
        write_run_file(scratch / "trial.h5", {}, [], {})
    if not is_intact(scratch / "trial.h5"):
        raise KsatlabError(f"a file written in {scratch.parent} did not read back the same")
    free = shutil.disk_usage(scratch).free / 1e9
    if free < 1:
        raise _Unsure(f"only {free:.2f} GB are free in {scratch.parent}")
    return f"{scratch.parent} takes HDF5 files, renames and the lock; {free:,.0f} GB free"


def _kernel_cache() -> str:
    try:
        write_text(cache_folder() / "trial", "")
    except KsatlabError as error:
        raise _Unsure(
            f"{error}. Every job will compile afresh; set KSATLAB_CACHE to a shared folder"
        ) from None
    return str(cache_folder())


def probe(folder: Path) -> None:
    """What each rank of a trial runs."""
    from mpi4py import MPI

    hosts = MPI.COMM_WORLD.gather(MPI.Get_processor_name() if folder.is_dir() else None)
    if hosts is not None:
        print("probe:", json.dumps({"hosts": hosts, "mpi": provenance()["mpi"]}), flush=True)


def _judge(output: str, launcher: list[str], folder: Path) -> str:
    answers = [
        json.loads(line.partition(":")[2]) for line in output.splitlines() if line.startswith("probe:")
    ]
    if not answers:
        raise KsatlabError(
            f"`{shlex.join(launcher)}` did not start MPI: {output.strip()[-600:] or 'no output'}"
        )
    hosts = answers[0]["hosts"]
    check_world(len(hosts), 2, launcher)
    if None in hosts:
        raise KsatlabError(f"the ranks cannot see {folder.parent}; --out must be on a shared file system")
    return f"one world of 2 ranks on {', '.join(sorted(set(hosts)))} ({answers[0]['mpi']})"


def _local_mpi(scratch: Path) -> str:
    launcher = local_launcher(2)
    command = [*launcher, *STEP, "probe", str(scratch)]
    trial = subprocess.run(command, capture_output=True, text=True, timeout=120, stdin=subprocess.DEVNULL)
    return _judge(trial.stdout + trial.stderr, launcher, scratch)


def _job_polling() -> str:
    if slurm.has_accounting():
        return "it has accounting, so jobs are followed with sacct"
    age = int((slurm.setting("MinJobAge") or "300").split()[0])
    if 0 < age <= _LONGEST_POLL:
        raise _Unsure(
            f"with no accounting and a MinJobAge of {age} s, Snakemake may miss the end of a long job"
        )
    return "it has no accounting, so jobs are followed with squeue"


def _slurm_job(scratch: Path, cluster: Cluster) -> str:
    launcher, output = slurm_launcher(cluster.launcher, 2), scratch / "trial.out"
    asked = {name: getattr(cluster, name) for name in ("partition", "account", "qos", "constraint")}
    options = [f"--{name}={value}" for name, value in asked.items() if value] + cluster.sbatch
    script = f"#!/bin/sh\n{shlex.join([*launcher, *STEP, 'probe', str(scratch)])}\n"
    command = [
        "sbatch",
        "--parsable",
        "--ntasks=2",
        "--nodes=1-2",
        "--spread-job",
        "--time=2",
        "--mem-per-cpu=600",
    ]
    command += [f"--chdir={scratch}", f"--output={output.name}", *options]
    submitted = subprocess.run(command, input=script, capture_output=True, text=True, timeout=60)
    if submitted.returncode:
        raise KsatlabError(
            f"sbatch refuses a two-rank job: {submitted.stderr.strip()}. Check the cluster block"
        )
    job, limit = submitted.stdout.strip().split(";")[0], time.monotonic() + _QUEUE_SECONDS
    try:
        while slurm.ask("squeue", "--noheader", f"--jobs={job}"):
            if time.monotonic() > limit:
                raise _Unsure(
                    f"the trial job did not run within {_QUEUE_SECONDS} s, so the launcher is untested"
                )
            time.sleep(1)
    finally:
        slurm.ask("scancel", job)
    if not output.exists():
        raise KsatlabError(f"the trial job left no output: the nodes may not see {scratch.parent}")
    return _judge(output.read_text(errors="replace"), launcher, scratch)
