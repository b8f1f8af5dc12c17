"""What SLURM is asked for, and what it is asked about."""

import functools
import math
import os
import shlex
import shutil
import subprocess
from typing import Any

from ksatlab.base.errors import KsatlabError
from ksatlab.base.units import to_megabytes, to_seconds
from ksatlab.study.schema import Cluster


def ask(*command: str, timeout: float = 30) -> str | None:
    """A command's output, or None if it is missing, fails or hangs."""
    try:
        answer = subprocess.run(command, capture_output=True, text=True, timeout=timeout, check=True)
    except (OSError, subprocess.SubprocessError):
        return None
    return answer.stdout.strip()


def require_slurm() -> None:
    if missing := [name for name in ("sbatch", "srun", "squeue", "sinfo") if not shutil.which(name)]:
        raise KsatlabError(
            f"{missing[0]} is not on PATH, so there is no SLURM to submit to; leave out --profile"
        )
    if ask("sinfo", "--noheader") is None:
        raise KsatlabError("SLURM does not answer: `sinfo` fails on this machine")


def setting(name: str) -> str | None:
    """One value of the cluster's configuration."""
    pairs = (line.partition("=") for line in (ask("scontrol", "show", "config") or "").splitlines())
    return next((value.strip() for key, _, value in pairs if key.strip() == name), None)


@functools.cache
def has_accounting() -> bool:
    return setting("AccountingStorageType") == "accounting_storage/slurmdbd" and bool(shutil.which("sacct"))


def executor_options() -> list[str]:
    """Without accounting, the executor's default of polling sacct never ends."""
    if has_accounting():
        return []
    # squeue forgets a job MinJobAge after its end, and the executor must have looked by then.
    age = int((setting("MinJobAge") or "300").split()[0]) or 300
    pause = max(1, min(age // 4, 5))
    return ["--slurm-status-command=squeue", f"--slurm-init-seconds-before-status-checks={pause}"]


def environment(cluster: Cluster) -> dict[str, str]:
    """Without accounting the executor refuses every account, so sbatch is told directly."""
    return {"SBATCH_ACCOUNT": cluster.account} if cluster.account and not has_accounting() else {}


def _duration(text: str | None) -> float | None:
    try:
        return to_seconds(text)
    except ValueError:  # "infinite", or no answer
        return None


def runtime_seconds(cluster: Cluster) -> float:
    """What the study asks for, or the partition's limit if that is less: such a job would wait for ever."""
    wanted = to_seconds(cluster.runtime)
    for line in (ask("sinfo", "--noheader", "--format=%P %l") or "").splitlines():
        name, limit = line.split()
        if name.rstrip("*") == cluster.partition or (cluster.partition is None and name.endswith("*")):
            return min(wanted, _duration(limit) or wanted)
    return wanted


def working_seconds(runtime: float) -> float:
    """How long a job that starts now may search, leaving time to checkpoint and store."""
    job = os.environ.get("SLURM_JOB_ID")
    left = _duration(ask("squeue", "--noheader", f"--jobs={job}", "--format=%L", timeout=10)) if job else None
    margin = min(max(0.05 * runtime, 15), 300)
    return max(min(runtime, (left or runtime) - margin), 1)


def resources(cluster: Cluster, ranks: int, runtime: float, rank_bytes: int) -> dict[str, Any]:
    """In the terms of Snakemake's SLURM executor."""
    asked = {
        "tasks": ranks,
        "mpi": "srun" if ranks > 1 else None,  # the executor refuses an MPI job of one task
        "cpus_per_task": 1,
        "nodes": cluster.nodes and min(cluster.nodes, ranks),
        "runtime": math.ceil(runtime / 60),
        "mem_mb_per_cpu": to_megabytes(cluster.memory) if cluster.memory else math.ceil(rank_bytes / 2**20),
        "slurm_partition": cluster.partition,
        "slurm_account": cluster.account if has_accounting() else None,  # see `environment`
        "qos": cluster.qos,
        "constraint": cluster.constraint,
        "slurm_extra": shlex.join(cluster.sbatch) or None,
    }
    return {name: value for name, value in asked.items() if value is not None}
