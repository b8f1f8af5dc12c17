"""One live study per results folder, without file locks, which fail on cluster file systems.

The lock is a file that names its owner. On the owner's host we ask whether that process lives; from any
other host, whether it has touched the file lately.
"""

import contextlib
import json
import os
import secrets
import socket
import sys
import threading
import time
from pathlib import Path
from typing import Any

import psutil

from ksatlab.base.errors import KsatlabError
from ksatlab.base.files import make_folder, write_error
from ksatlab.runner.heartbeats import STALE_SECONDS, is_beating
from ksatlab.store.live.folder import ResultsFolder

HEARTBEAT_SECONDS = 5
# For this long a heartbeat that looks old is watched. A job writes its progress every second.
_WATCH_LOCK_SECONDS = 3 * HEARTBEAT_SECONDS
_WATCH_JOB_SECONDS = 5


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
