"""Records who wrote a file, with which software, where and when."""

import contextlib
import functools
import json
import os
import platform
import socket
import subprocess
import sys
from datetime import UTC, datetime
from importlib import metadata
from typing import Any

from ksatlab.base.files import PACKAGE
from ksatlab.base.machine import cpu_name, threads_per_core
from ksatlab.base.version import __version__

_LIBRARIES = ("numpy", "numba", "llvmlite", "h5py", "mpi4py", "snakemake")
# This says how `cpu_seconds` was measured. Version 1 charged a local search for Python's
# share of its set-up too.
TIMING, TIMING_VERSION = "timing", 2
_software: dict[str, Any] = {}


def provenance() -> dict[str, Any]:
    now = datetime.now(UTC).isoformat(timespec="seconds")
    return software() | _machine() | {TIMING: TIMING_VERSION, "time": now}


def without_hosts(record: dict[str, Any]) -> dict[str, Any]:
    """Return a provenance for an archive. Earlier releases listed the CPU models by host, under `cpus`."""
    return {name: value for name, value in record.items() if name not in ("host", "cpus")}


def software() -> dict[str, Any]:
    """Return the software versions. They are the same on all ranks and slow to look up, so they are cached."""
    if not _software:
        _software.update(ksatlab=__version__, commit=_commit(), python=platform.python_version())
        _software.update({library: metadata.version(library) for library in _LIBRARIES}, mpi=None)
    if not _software["mpi"] and (mpi := sys.modules.get("mpi4py.MPI")):
        _software["mpi"] = " ".join(mpi.Get_library_version().splitlines()[0].strip("\0").split())
    return _software


def adopt(versions: dict[str, Any]) -> None:
    """Take the result of `software` from another rank, to save looking it up."""
    _software.update(versions)


@functools.cache
def _machine() -> dict[str, Any]:
    return {
        "host": socket.gethostname(),
        "cpu": cpu_name(),
        "threads_per_core": threads_per_core(),
        "slurm_job": os.environ.get("SLURM_JOB_ID"),
    }


def _commit() -> str | None:
    checkout = PACKAGE.parents[1]
    with contextlib.suppress(OSError, subprocess.SubprocessError, metadata.PackageNotFoundError):
        if PACKAGE.parent.name == "src" and (checkout / ".git").exists():
            command = ["git", "-C", str(checkout), "describe", "--always", "--dirty", "--abbrev=40"]
            return subprocess.run(command, capture_output=True, text=True, timeout=10).stdout.strip() or None
        origin = json.loads(metadata.distribution("ksatlab").read_text("direct_url.json") or "{}")
        return origin.get("vcs_info", {}).get("commit_id")
    return None
