"""Talking to SLURM's commands."""

import os
import re
import shutil
import subprocess
from pathlib import Path

from ksatlab.base.errors import InputError, KsatlabError
from ksatlab.base.units import to_seconds

# Users' defaults for these commands filter and reshape what they print.
_DISPLAY_DEFAULTS = ("SQUEUE_", "SINFO_", "SCANCEL_", "SCONTROL_", "SLURM_TIME_FORMAT")
_OF_AN_ALLOCATION = ("SLURM_", "SLURMD_", "SRUN_", "PMI_", "PMIX_")
_FOR_REACHING_SLURM = ("SLURM_CONF", "SLURM_CONF_SERVER", "SLURM_CLUSTERS", "SLURM_JWT", "SLURM_MPI_TYPE")


def ask(*command: str, timeout: float = 30) -> str | None:
    """A command's output, or None if it is missing, fails or hangs."""
    plain = {name: value for name, value in os.environ.items() if not name.startswith(_DISPLAY_DEFAULTS)}
    try:
        answer = subprocess.run(
            command, capture_output=True, errors="replace", timeout=timeout, check=True, env=plain
        )
    except (OSError, subprocess.SubprocessError):
        return None
    return answer.stdout.strip()


def answers() -> bool:
    return ask("sinfo", "--noheader") is not None


def require_slurm() -> None:
    if missing := [name for name in ("sbatch", "srun", "squeue", "sinfo") if not shutil.which(name)]:
        raise KsatlabError(
            f"{missing[0]} is not on PATH, so there is no SLURM to submit to; leave out --profile"
        )
    if not answers():
        raise KsatlabError("SLURM does not answer: `sinfo` fails on this machine")


def check_folder(out: Path) -> None:
    if pattern := re.search(r"%\d*[%AabJjNnstux]|\\", str(out.absolute())):
        raise InputError(
            f"SLURM would read the {pattern[0]} in {out.absolute()} as a pattern for its logs; choose another --out"
        )


def leave_allocation() -> None:
    """Jobs inherit this environment, in which the variables of an enclosing job would contradict their own."""
    for name in [name for name in os.environ if name.startswith(_OF_AN_ALLOCATION)]:
        if name not in _FOR_REACHING_SLURM:
            del os.environ[name]


def settings() -> dict[str, str]:
    """The cluster's configuration."""
    pairs = (line.partition("=") for line in (ask("scontrol", "show", "config") or "").splitlines())
    return {key.strip(): value.strip() for key, _, value in pairs}


def duration(text: str | None) -> float | None:
    try:
        return to_seconds(text)
    except ValueError:  # "UNLIMITED", or no answer
        return None


def trackables(text: str) -> dict[str, float]:
    """From SLURM's `cpu=4,mem=2G,node=1`, with memory in megabytes."""
    found = {}
    for name, _, amount in (pair.partition("=") for pair in text.lower().split(",")):
        number = amount.rstrip("kmgtp")
        if number.replace(".", "", 1).isdigit():
            found[name] = float(number) * 1024 ** ("kmgtp".index(amount[len(number) :][:1] or "m") - 1)
    return found


def working_seconds(runtime: float) -> float:
    """How long a job that starts now may search, leaving time to checkpoint and store."""
    job = os.environ.get("SLURM_JOB_ID")
    left = duration(ask("squeue", "--noheader", f"--jobs={job}", "--format=%L", timeout=10)) if job else None
    margin = min(max(0.05 * runtime, 15), 300)
    return max(min(runtime, (left or runtime) - margin), 1)
