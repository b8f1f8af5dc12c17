"""The memory, cores and folders that this process may use. A container or a SLURM job has less than the machine."""

import atexit
import contextlib
import ctypes
import functools
import gc
import math
import os
import platform
import signal
import tempfile
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

# More processes would only wait for the analyses, and they often run on a login node that others share.
MAX_PLOTTING_PROCESSES = 4
_PROCESS = Path("/proc/self")
_PR_SET_PDEATHSIG = 1
_optional_memory: int | None = None


@functools.cache
def memory_bytes() -> int:
    """Return the machine's physical memory, or the limit of this process's control groups if that is lower."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    for folder in _cgroups("memory"):
        for name in ("memory.max", "memory.limit_in_bytes"):
            with contextlib.suppress(OSError, ValueError):  # The file may be missing, or may hold "max".
                limits.append(int((folder / name).read_text()))
    return min(limits)


def optional_memory_bytes() -> int:
    """Return the optional memory in bytes: what a search may allocate only in order to run faster."""
    return memory_bytes() // (2 * core_count()) if _optional_memory is None else _optional_memory


def set_optional_memory(count: int | None) -> None:
    """Set the optional memory of this process, or restore the default with None.

    A job calls this because its ranks share the memory that was planned for it.
    """
    global _optional_memory
    _optional_memory = count


def core_count() -> int:
    """Return the number of cores that this process may use, given its CPU affinity and its cgroup quotas."""
    limits = [len(os.sched_getaffinity(0))]
    for folder in _cgroups("cpu"):
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with contextlib.suppress(OSError, ValueError):
                quota, period = map(int, " ".join((folder / name).read_text() for name in names).split())
                if quota > 0:
                    limits.append(math.ceil(quota / period))
    return min(limits)


@functools.cache
def has_vector_popcount() -> bool:
    """Return whether the CPU has AVX-512 VPOPCNTDQ, the population count of 512-bit vectors."""
    with contextlib.suppress(OSError):
        return "avx512_vpopcntdq" in Path("/proc/cpuinfo").read_text(errors="replace")
    return False


def _cgroups(controller: str) -> Iterator[Path]:
    """Yield the folders of this process's control group and of its ancestors, for both cgroup v1 and v2."""
    try:
        groups = [line.split(":", 2) for line in (_PROCESS / "cgroup").read_text().splitlines()]
        mounts = [line.split() for line in (_PROCESS / "mountinfo").read_text(errors="replace").splitlines()]
    except OSError:
        return
    for mount in mounts:
        kind, options, root, point = mount[-3], mount[-1].split(","), mount[3], Path(mount[4])
        if kind != "cgroup2" and not (kind == "cgroup" and controller in options):
            continue
        yield point
        for _, controllers, name in groups:
            is_ours = not controllers if kind == "cgroup2" else controller in controllers.split(",")
            if is_ours and PurePosixPath(name).is_relative_to(root):
                below = PurePosixPath(name).relative_to(root)
                yield from (point / part for part in (below, *below.parents))


def end_with_parent() -> None:
    """Ask Linux to kill this process when its parent ends."""
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL, 0, 0, 0)


def relax_garbage_collector() -> None:
    """Make garbage collection rare, and skip it at exit.

    The imports create a million objects and no garbage, so frequent collections only cost time.
    """
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)


def can_write_in(folder: Path) -> bool:
    """Return whether files could be created in the folder, which need not exist yet."""
    nearest = next(path for path in (folder.absolute(), *folder.absolute().parents) if os.path.exists(path))  # noqa: PTH110
    return os.access(nearest, os.W_OK | os.X_OK) and nearest.is_dir()


def user_cache() -> Path | None:
    """Return the user's cache folder, or None if there is no home folder or it is not writable."""
    folder = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))  # noqa: PTH111 (never raises)
    return folder if folder.is_absolute() and can_write_in(folder) else None


def fallback_cache_path() -> Path:
    return Path(tempfile.gettempdir(), f"ksatlab-cache-{os.getuid()}")


@functools.cache
def fallback_cache() -> Path:
    """Return a temporary cache folder that only this user can access, since cached code is later executed."""
    with contextlib.suppress(OSError):
        folder = fallback_cache_path()
        folder.mkdir(mode=0o700, exist_ok=True)
        if (found := folder.lstat()).st_uid == os.getuid() and not found.st_mode & 0o077:
            return folder
    with contextlib.suppress(OSError):
        return Path(tempfile.mkdtemp(prefix="ksatlab-cache-"))
    return Path(os.devnull)  # No folder is writable, so nothing is cached.


def threads_per_core() -> int | None:
    """Return the number of hardware threads on a core that this process may use, if the system tells."""
    with contextlib.suppress(OSError, AttributeError):
        topology = Path(f"/sys/devices/system/cpu/cpu{min(os.sched_getaffinity(0))}/topology")
        return int((topology / "thread_siblings").read_text().replace(",", ""), 16).bit_count()
    return None


@functools.cache
def cpu_name() -> str:
    with contextlib.suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.machine()
