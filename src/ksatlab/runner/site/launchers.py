"""The commands that start MPI ranks."""

import os
import shlex
import shutil
import sys
import sysconfig
from importlib import metadata
from pathlib import Path

from ksatlab.base.errors import KsatlabError

STEP = [sys.executable, "-P", "-m", "ksatlab.cli.steps"]  # -P: nothing is imported from the results folder
# PMI-2 is what the mpich wheel speaks. Without -K1 the survivors of a killed rank hang.
SLURM_LAUNCHER = "srun --mpi=pmi2 -K1"
# Ranks on one machine need no network, but by default they would listen on every interface.
_SHARED_MEMORY_ONLY = ("UCX_TLS=self,sm", "FI_TCP_IFACE=lo", "FI_SOCKETS_IFACE=lo")


def _with_ranks(launcher: str, ranks: int) -> list[str]:
    words = shlex.split(launcher)
    if any("{ranks}" in word for word in words):
        return [word.replace("{ranks}", str(ranks)) for word in words]
    return [*words, "-n", str(ranks)]


def slurm_launcher(chosen: str | None, ranks: int, cpus_per_rank: int) -> list[str]:
    # Some versions of srun do not take this from the job, and would give a rank the memory of one CPU.
    variables = [f"SRUN_CPUS_PER_TASK={cpus_per_rank}"] if cpus_per_rank > 1 else []
    if _uses_mpich_wheel() and "MPIR_CVAR_CH4_NETMOD" not in os.environ:
        # The wheel's other network module, UCX, has long addresses, which PMI-2 now and then garbles.
        variables.append("MPIR_CVAR_CH4_NETMOD=ofi")
    return ["env", *variables, *_with_ranks(chosen or SLURM_LAUNCHER, ranks)]


def _uses_mpich_wheel() -> bool:
    return "MPI4PY_LIBMPI" not in os.environ and any(metadata.distributions(name="mpich"))


def local_launcher(ranks: int) -> list[str]:
    if chosen := os.environ.get("KSATLAB_MPIEXEC"):
        return _with_ranks(chosen, ranks)
    if ranks == 1 and _uses_mpich_wheel():
        # It needs no launcher, and the wheel's now and then waits two seconds at the end.
        return ["env", *_SHARED_MEMORY_ONLY]
    # The wheel's single-machine launcher opens no network port, and needs no resolvable host name.
    scripts = [sysconfig.get_path("scripts"), sysconfig.get_path("scripts", f"{os.name}_user")]
    found = [Path(folder, name) for folder in scripts for name in ("mpiexec.gforker", "mpiexec")]
    mpiexec = next((str(path) for path in found if path.exists()), None) or shutil.which("mpiexec")
    if not mpiexec:
        raise KsatlabError(
            "no mpiexec was found: install the mpich wheel, or set KSATLAB_MPIEXEC to your own"
        )
    return ["env", *_SHARED_MEMORY_ONLY, mpiexec, "-n", str(ranks)]


def check_world(size: int, ranks: int, launcher: list[str]) -> None:
    """A launcher that does not match the MPI library starts one-rank worlds, silently."""
    if size != ranks:
        raise KsatlabError(
            f"`{shlex.join(launcher)}` started an MPI world of size {size} where {ranks} ranks were asked for: "
            f"the launcher does not match the MPI library. With the mpich wheel, use `launcher: {SLURM_LAUNCHER}` "
            "in the study's cluster block; with a site's MPI, its own launcher (KSATLAB_MPIEXEC off SLURM). "
            "`ksatlab doctor` tests it"
        )
