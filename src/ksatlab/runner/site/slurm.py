"""This module runs SLURM's commands and parses their output."""

import os
import shutil
import subprocess
from collections.abc import Sequence
from pathlib import Path

from ksatlab.base.errors import InputError, KsatlabError
from ksatlab.base.numbers import to_seconds
from ksatlab.runner.site.environment import without_enclosing_job

LOCAL_CLUSTER = ""  # the cluster that SLURM's commands reach without --clusters
# With these variables, users filter, reformat or redirect the commands that we run.
_USER_DEFAULTS = (
    "SQUEUE_",
    "SINFO_",
    "SCANCEL_",
    "SCONTROL_",
    "SACCT_",
    "SLURM_TIME_FORMAT",
    "SLURM_CLUSTERS",
)
_NEEDED = ("sbatch", "squeue", "scancel")  # All other commands only add detail.
_FEDERATED_VIEWS = ("squeue", "sinfo")  # a site may make these show all clusters of its federation


def query(program: str, *arguments: str, cluster: str = LOCAL_CLUSTER, timeout: float = 30) -> str | None:
    """Run a command against one cluster, and return its output, or None if it is missing, fails or hangs."""
    scope = [f"--clusters={cluster}"] if cluster else ["--local"] if program in _FEDERATED_VIEWS else []
    command = [program, *scope, *arguments]
    environment = {name: value for name, value in os.environ.items() if not name.startswith(_USER_DEFAULTS)}
    try:
        result = subprocess.run(
            command, capture_output=True, errors="replace", timeout=timeout, check=True, env=environment
        )
    except (OSError, subprocess.SubprocessError):
        return None
    return result.stdout.strip()


def is_reachable(clusters: Sequence[str]) -> bool:
    """Return whether at least one of the clusters answers."""
    return any(
        query("squeue", "--noheader", f"--user={os.getuid()}", cluster=cluster) is not None
        for cluster in clusters
    )


def require_slurm(clusters: Sequence[str]) -> None:
    if missing := [name for name in _NEEDED if not shutil.which(name)]:
        raise KsatlabError(
            f"{missing[0]} is not on PATH, so there is no SLURM to submit to; leave out --profile"
        )
    if not is_reachable(clusters):
        command = f"squeue -M {','.join(clusters)}" if any(clusters) else "squeue"
        variables = variables_in_force(["SBATCH_CLUSTERS", "SLURM_CLUSTERS"])
        raise KsatlabError(f"SLURM does not answer: `{command}` fails on this machine{variables}")


def variables_in_force(names: Sequence[str]) -> str:
    """Return the end of an error message, with those of the variables that are set. They may be its cause."""
    given = [f"{name}={os.environ[name]}" for name in names if os.environ.get(name)]
    return f". Your environment has {' and '.join(given)}" if given else ""


def check_folder(out: Path) -> None:
    if "\\" in str(out.absolute()):
        raise InputError(
            f"SLURM cannot name a job's log under {out.absolute()}, because of the backslash; choose another --out"
        )


def leave_allocation() -> None:
    """Remove the variables of an enclosing SLURM job, which our jobs would inherit, and keep all settings."""
    kept = without_enclosing_job(os.environ)
    for name in os.environ.keys() - kept.keys():
        del os.environ[name]
    os.environ.update(kept)


def read_config(cluster: str) -> dict[str, str]:
    """Return the settings of the cluster's slurm.conf."""
    lines = (query("scontrol", "show", "config", cluster=cluster) or "").splitlines()
    return {key.strip(): value.strip() for key, _, value in (line.partition("=") for line in lines)}


def parse_duration(text: str | None) -> float | None:
    try:
        return to_seconds(text)
    except ValueError:  # "UNLIMITED", or no answer
        return None


def working_seconds(runtime: float) -> float:
    """Return how long the job that calls this may search, leaving time to checkpoint and store its runs."""
    left = None
    if job := os.environ.get("SLURM_JOB_ID"):
        # On a compute node, the local cluster is the job's own.
        left = parse_duration(query("squeue", "--noheader", f"--jobs={job}", "--format=%L", timeout=10))
    margin = min(max(0.05 * runtime, 15), 300)
    return max(min(runtime, (left or runtime) - margin), 1)
