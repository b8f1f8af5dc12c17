"""One live study per results folder, without file locks, which fail on cluster file systems.

The lock is a file that names its owner. On the owner's host we ask whether that process lives; from any
other host, whether it has touched the file lately.

A file's time comes from the server's clock on NFS, but from the writer's on Lustre and GPFS. So a time that looks
recent is taken for a sign of life, while one that looks old proves nothing until the file has been watched.
"""

import contextlib
import json
import os
import secrets
import socket
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil

from ksatlab.base.errors import KsatlabError
from ksatlab.base.files import make_folder, write_error
from ksatlab.store.live.folder import ResultsFolder

HEARTBEAT_SECONDS = 5
# For this long a heartbeat that looks old is watched. A job writes its progress every second.
_WATCH_LOCK_SECONDS = 3 * HEARTBEAT_SECONDS
_WATCH_JOB_SECONDS = 5
STALE_SECONDS = 120  # allows for a busy file system, and for NFS caching a file's time for a minute
_POLL_SECONDS = 0.2


def process_identity(folder: ResultsFolder) -> dict[str, Any]:
    """Describe this process as one that works in the folder. In a copy of the folder it then counts as dead."""
    return {
        "host": socket.gethostname(),
        "pid": os.getpid(),
        "born": _start_time(psutil.Process()),
        "folder": str(folder.root.resolve()),
    }


def _start_time(process: psutil.Process) -> float:
    """This tells a process from a later one with its id. It counts from boot, as the clock may be set meanwhile."""
    return process.create_time() - psutil.boot_time()


def is_alive(identity: dict[str, Any], heartbeat: Path) -> bool:
    """Return whether the job that writes this progress file is alive."""
    return is_beating(heartbeat, _WATCH_JOB_SECONDS) if _is_remote(identity) else _is_running(identity)


def _is_remote(identity: dict[str, Any]) -> bool:
    return identity["host"] != socket.gethostname()


def _is_running(identity: dict[str, Any]) -> bool:
    try:
        process = psutil.Process(identity["pid"])
        return abs(_start_time(process) - identity["born"]) < 2 and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def _holds_lock(holder: dict[str, Any], folder: ResultsFolder) -> bool:
    if folder.is_copy_of(holder.get("folder")):
        return False
    lock = _path(folder)

    def explain_wait() -> None:
        what = f"process {holder['pid']} on {holder['host']}"
        print(
            f"Watching {lock} for up to {_WATCH_LOCK_SECONDS} s, to see if {what} is alive", file=sys.stderr
        )

    return is_beating(lock, _WATCH_LOCK_SECONDS, explain_wait) if _is_remote(holder) else _is_running(holder)


def _path(folder: ResultsFolder) -> Path:
    return folder.work / "lock"


def owner(folder: ResultsFolder) -> dict[str, Any] | None:
    """Return the process that took the lock last, whether it is alive or not."""
    try:
        return json.loads(_path(folder).read_text())
    except (FileNotFoundError, ValueError):
        return None


def live_owner(folder: ResultsFolder) -> dict[str, Any] | None:
    holder = owner(folder)
    return holder if holder and _holds_lock(holder, folder) else None


class FolderLock:
    def __init__(self, folder: ResultsFolder) -> None:
        self._folder, self._path = folder, _path(folder)
        self.session = time.strftime("%Y%m%dT%H%M%S", time.gmtime()) + f"-{secrets.token_hex(3)}"
        self._released = threading.Event()

    def __enter__(self) -> "FolderLock":
        while not self._create():
            self._clear_if_abandoned()
        threading.Thread(target=self._send_heartbeats, daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._released.set()
        if (owner(self._folder) or {}).get("session") == self.session:
            self._path.unlink(missing_ok=True)

    def _create(self) -> bool:
        try:
            make_folder(self._path.parent)
            with contextlib.suppress(FileExistsError), self._path.open("x") as stream:
                json.dump(process_identity(self._folder) | {"session": self.session}, stream)
                return True
        except OSError as error:
            raise write_error(self._path, error) from None
        return False

    def _clear_if_abandoned(self) -> None:
        if (holder := owner(self._folder)) is None:
            time.sleep(0.5)  # its owner may be just writing it
            holder = owner(self._folder)
        if holder and _holds_lock(holder, self._folder):
            hint = f" If it has died, its lock lapses after {STALE_SECONDS} s." if _is_remote(holder) else ""
            raise KsatlabError(
                f"{self._folder.root} is in use: another ksatlab is already running there (process {holder['pid']} "
                f"on {holder['host']}). Wait for it, stop it, or choose another --out.{hint}"
            )
        # Of two that find the lock abandoned, only one can move it; the other may move the winner's by mistake.
        moved = self._path.with_name(f"lock-{self.session}")
        with contextlib.suppress(FileNotFoundError):
            self._path.rename(moved)
            with contextlib.suppress(ValueError):
                if json.loads(moved.read_text()) != holder:
                    moved.rename(self._path)
            moved.unlink()

    def _send_heartbeats(self) -> None:
        while not self._released.wait(HEARTBEAT_SECONDS):
            with contextlib.suppress(OSError):
                os.utime(self._path)


@dataclass
class _Observation:
    """This is what we know since the file last changed. All times but the file's own are monotonic."""

    file_time: float
    first_seen: float
    last_seen: float
    alive_until: float


_observations: dict[Path, _Observation] = {}


def is_beating(path: Path, watch_seconds: float, on_watch: Callable[[], None] = lambda: None) -> bool:
    """Return whether the file has been touched lately, or is touched within `watch_seconds` of our first look."""
    try:
        if _observe(path).alive_until > time.monotonic():
            return True
        if _observations[path].first_seen + watch_seconds <= time.monotonic():
            return False
        on_watch()
        # Its neighbours are watched meanwhile, so that a hundred dead jobs cost one wait.
        for neighbour in path.parent.glob(f"*{path.suffix}") if path.suffix else ():
            with contextlib.suppress(OSError):
                _observe(neighbour)
        while (seen := _observe(path)).alive_until <= time.monotonic():
            if seen.first_seen + watch_seconds <= seen.last_seen:
                return False
            time.sleep(_POLL_SECONDS)
        return True
    except FileNotFoundError:
        return False


def _observe(path: Path) -> _Observation:
    with path.open("rb") as stream:  # Opening it makes NFS ask the server for its time.
        file_time = os.fstat(stream.fileno()).st_mtime
    now, seen = time.monotonic(), _observations.get(path)
    if seen is None or seen.file_time != file_time:
        # A file that has changed since our last look is no older than that look.
        age = now - seen.last_seen if seen else STALE_SECONDS
        for clock in (time.time, lambda: _file_system_time(path.parent)):
            if age >= STALE_SECONDS:
                age = abs(clock() - file_time)
        seen = _observations[path] = _Observation(file_time, now, now, now + STALE_SECONDS - age)
    seen.last_seen = now
    return seen


def _file_system_time(folder: Path) -> float:
    """Return the time that a file gets if it is touched now, or ours if the folder cannot be written."""
    with contextlib.suppress(OSError), tempfile.TemporaryFile(dir=folder) as probe:
        return os.fstat(probe.fileno()).st_mtime
    return time.time()
