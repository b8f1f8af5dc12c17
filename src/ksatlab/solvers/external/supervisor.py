"""Runs one command under limits, passes on its output, ends all its descendants, and reports as JSON.

This is a separate program that imports only the standard library. As a subreaper it inherits even the children
that detach themselves, and it outlives a killed rank for just long enough to end them.
Usage: supervisor.py SECONDS CPU_SECONDS MEGABYTES RESULT_FILE COMMAND...

It writes frames, each a HEADER followed by its bytes. It does not read them, so that the command is not held up.
"""

import collections
import contextlib
import ctypes
import json
import math
import os
import resource
import select
import signal
import struct
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

HEADER = struct.Struct("<BdI")  # The fields are the frame's kind, its time in seconds, and its length.
STDOUT, STDERR, RESULT, LIMIT, REPORT, CLOCK = range(6)
# A CLOCK frame holds this, so that the times of the others can be converted.
CPU_SECONDS = struct.Struct("<d")

_PR_SET_CHILD_SUBREAPER = 36
_GRACE_SECONDS = 1.0  # This time between TERM and KILL lets a MaxSAT solver print its best assignment.
_POLL_SECONDS = 0.1
# Output makes the supervisor read the CPU clock, at most once in so many seconds or in that share of the time so far.
_CLOCK_SECONDS, _CLOCK_SHARE = 1e-3, 0.02
_MAX_OUTBOX_BYTES = 1 << 26
# Time in which the command waits for its output to be read is not charged, up to this many times its limit.
_MAX_CREDIT = 3
# A cancel signals all processes of a job, one after another. The command may have got its signal first.
_SIGNAL_SECONDS = 0.05
_OUTSIDE_SIGNALS = (signal.SIGTERM, signal.SIGINT, signal.SIGHUP, signal.SIGUSR1)
_FILTERS = (b"tee", b"cat", b"grep", b"sed", b"awk", b"gawk", b"mawk", b"tr", b"cut", b"tail", b"uniq", b"ts")
_received: list[int] = []


def descendants() -> dict[int, list[str]]:
    """Map the id of each descendant process to the fields of its /proc stat file, from the state on."""
    everyone = {}
    for entry in os.scandir("/proc"):
        if entry.name.isdigit():
            with contextlib.suppress(OSError):
                everyone[int(entry.name)] = (
                    Path(entry.path, "stat").read_bytes().rpartition(b")")[2].decode().split()
                )
    found: dict[int, list[str]] = {}
    parents = {os.getpid()}
    while children := {pid: stat for pid, stat in everyone.items() if stat and int(stat[1]) in parents}:
        found |= children
        parents = set(children)
    return found


def _children(pid: int) -> list[int]:
    """This is much faster than `descendants`, but it may miss a process, and some kernels lack these files."""
    with contextlib.suppress(OSError):
        tasks = Path(f"/proc/{pid}/task").iterdir()
        return [int(word) for task in tasks for word in (task / "children").read_bytes().split()]
    return []


def _exact_cpu_seconds(known: set[int]) -> float:
    """Return the descendants' CPU time from their own clocks, which are finer than the ticks in /proc."""
    seconds, left, seen = _cpu_seconds([]), {*known, *_children(os.getpid())}, set()
    while left:
        seen.add(pid := left.pop())
        with contextlib.suppress(OSError):
            seconds += time.clock_gettime(~pid << 3 | 2)  # This is the id that clock_getcpuclockid gives.
            stat = Path(f"/proc/{pid}/stat").read_bytes().rpartition(b")")[2].split()
            seconds += (int(stat[13]) + int(stat[14])) / os.sysconf("SC_CLK_TCK")  # its ended children
        left |= set(_children(pid)) - seen
    return seconds


def signal_all(number: int) -> None:
    for pid in descendants():
        with contextlib.suppress(ProcessLookupError):
            os.kill(pid, number)


def terminate_all() -> None:
    """Send TERM to all but the filters of a pipeline, such as `tee`. They end once they have passed the answer on."""
    for pid in descendants():
        with contextlib.suppress(OSError):
            is_filter = Path(f"/proc/{pid}/comm").read_bytes().strip() in _FILTERS
            if not (is_filter and Path(f"/proc/{pid}/fd/0").is_fifo()):
                os.kill(pid, signal.SIGTERM)


def end_all() -> None:
    with contextlib.suppress(ChildProcessError):
        while True:
            while os.waitpid(-1, os.WNOHANG)[0]:
                pass
            signal_all(signal.SIGKILL)
            time.sleep(0.005)


def _cpu_seconds(living: list[list[str]]) -> float:
    ended = resource.getrusage(resource.RUSAGE_CHILDREN)
    # These fields hold the CPU time of each living process and of its ended children.
    ticks = sum(int(field) for stat in living for field in stat[11:15])
    return ended.ru_utime + ended.ru_stime + ticks / os.sysconf("SC_CLK_TCK")


def _exceeds_memory(living: dict[int, list[str]], megabytes: float) -> bool:
    """Compare the proportional set size, in which shared pages count once. It is slow to read, unlike its bound."""
    sizes = {pid: int(stat[21]) * resource.getpagesize() for pid, stat in living.items()}
    if sum(sizes.values()) <= megabytes * 2**20:
        return False
    for pid in sizes:
        try:
            words = Path(f"/proc/{pid}/smaps_rollup").read_text().split()
            sizes[pid] = int(words[words.index("Pss:") + 1]) * 1024
        except (ProcessLookupError, ValueError):  # It has just ended.
            sizes[pid] = 0
        except OSError:
            sizes[pid] *= Path(f"/proc/{pid}").exists()
    return sum(sizes.values()) > megabytes * 2**20


class Outbox:
    """These frames wait until the process that started the supervisor reads them."""

    def __init__(self) -> None:
        self._frames: collections.deque[memoryview] = collections.deque()
        self.size = 0

    def add(self, kind: int, seconds: float, data: bytes = b"") -> None:
        self._frames.append(memoryview(HEADER.pack(kind, seconds, len(data)) + data))
        self.size += len(self._frames[-1])

    def send(self) -> None:
        with contextlib.suppress(BlockingIOError):
            while self._frames:
                sent = os.write(1, self._frames[0])
                self.size -= sent
                if rest := self._frames.popleft()[sent:]:
                    self._frames.appendleft(rest)


class Supervision:
    """One run of the command. Its times count from its start."""

    def __init__(self, seconds: float, cpu_seconds: float, megabytes: float) -> None:
        self._seconds, self._cpu_seconds, self._megabytes = seconds, cpu_seconds, megabytes
        self.outbox = Outbox()
        self._began, self._credit = time.monotonic(), 0.0
        self._next_poll = min(_POLL_SECONDS, cpu_seconds, seconds)
        self._exceeded: str | None = None
        self._in_time_until = self._next_clock = 0.0
        self._living: set[int] = set()
        self._stopped_at = self._cpu_at_limit = math.inf

    @property
    def now(self) -> float:
        return time.monotonic() - self._began - self._credit

    def run(self, command: list[str]) -> int | None:
        """Return the command's exit status, or None if the process that started the supervisor has gone."""
        pipe = subprocess.PIPE
        child = subprocess.Popen(
            command, stdin=subprocess.DEVNULL, stdout=pipe, stderr=pipe, start_new_session=True
        )
        self._living = {child.pid}
        streams = {
            stream.fileno(): kind
            for stream, kind in ((child.stdout, STDOUT), (child.stderr, STDERR))
            if stream
        }
        while not _received and (streams or child.poll() is None):
            is_full, before = self.outbox.size > _MAX_OUTBOX_BYTES, self.now
            timeout = max(self._next_poll - before, 0.002) if streams else 0.002
            readable, writable, _ = select.select(
                [0, *(() if is_full else streams)], [1][: self.outbox.size], [], timeout
            )
            if 0 in readable:  # Any input asks for the command to be stopped.
                if not os.read(0, 100):
                    return None
                readable.remove(0)
                self._in_time_until = self._in_time_until if self._exceeded else self.now
                self._stop("request", self.now, _cpu_seconds(list(descendants().values())))
                terminate_all()
            if writable:
                self.outbox.send()
            if is_full:
                self._credit = min(self._credit + self.now - before, _MAX_CREDIT * self._seconds)
            for descriptor in readable:
                data = os.read(descriptor, 1 << 16)
                # The newline completes a last line that has none.
                self.outbox.add(
                    streams[descriptor] if data else streams.pop(descriptor), self.now, data or b"\n"
                )
            if readable and self.now >= self._next_clock:
                self._read_clock()
            # After a limit, a solver may still be printing although its wrapper has ended.
            if child.poll() is not None and not self._exceeded:
                end_all()  # Orphaned descendants may hold the pipes open.
            elif self.now >= self._next_poll:
                self._poll()
        return child.returncode or 0

    def _read_clock(self) -> None:
        cpu_seconds, now = _exact_cpu_seconds(self._living), self.now
        self.outbox.add(CLOCK, now, CPU_SECONDS.pack(cpu_seconds))
        self._next_clock = now + max(_CLOCK_SECONDS, _CLOCK_SHARE * now)

    def _poll(self) -> None:
        now, living = self.now, descendants()
        self._living = set(living)
        cpu_seconds = _cpu_seconds(list(living.values()))
        left = min((self._cpu_seconds - cpu_seconds) / 2, self._seconds - now)
        self._next_poll = now + min(_POLL_SECONDS, max(left, _POLL_SECONDS / 10))
        if now >= self._stopped_at + _GRACE_SECONDS:
            signal_all(signal.SIGKILL)
        elif _exceeds_memory(living, self._megabytes):
            self._stop("memory", now, cpu_seconds)
            signal_all(signal.SIGKILL)
        elif not self._exceeded and self._check_time(now, cpu_seconds):
            terminate_all()

    def _check_time(self, now: float, cpu_seconds: float) -> bool:
        """Note how long the command is known to have kept its limits, and return whether it has reached one."""
        if cpu_seconds >= self._cpu_seconds:
            self._stop("budget", now, cpu_seconds)
        else:
            self._in_time_until = min(now, self._seconds)
            if now >= self._seconds:
                self._stop("timeout", now, cpu_seconds)
        return bool(self._exceeded)

    def _stop(self, limit: str, now: float, cpu_seconds: float) -> None:
        if not self._exceeded:
            self._exceeded, self._stopped_at, self._cpu_at_limit = limit, now, cpu_seconds
            self.outbox.add(LIMIT, now)

    def finish(self, status: int, result: Path) -> None:
        """Send the rest of the output, the result file and the report. All descendants have ended."""
        now, cpu_seconds = self.now, _cpu_seconds([])
        has_ended_in_time = not (self._exceeded or self._check_time(now, cpu_seconds))
        os.set_blocking(1, True)
        if result.is_file() and result.stat().st_size:
            with result.open("rb") as stream:
                while data := stream.read(1 << 16):
                    self.outbox.add(RESULT, now, data)
                    self.outbox.send()
            self.outbox.add(RESULT, now, b"\n")
        if status not in (10, 20):
            time.sleep(_SIGNAL_SECONDS)
        report: dict[str, Any] = {
            "exit": status,
            "exceeded": self._exceeded,
            "seconds": now,
            "cpu_seconds": cpu_seconds,
            "in_time_until": math.inf if has_ended_in_time else self._in_time_until,
            "stopped_at": self._stopped_at,
            "cpu_after_limit": cpu_seconds - self._cpu_at_limit,
            "signals": _received,
        }
        self.outbox.add(REPORT, now, json.dumps(report).encode())
        self.outbox.send()


def main(seconds: str, cpu_seconds: str, megabytes: str, result_file: str, *command: str) -> None:
    ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    for number in _OUTSIDE_SIGNALS:
        signal.signal(number, lambda number, _: _received.append(number))
    os.set_blocking(1, False)
    supervision = Supervision(float(seconds), float(cpu_seconds), float(megabytes))
    try:
        status = supervision.run(list(command))
    except OSError as error:
        status = 127
        supervision.outbox.add(STDERR, 0, str(error).encode())
    finally:
        end_all()
    if status is not None:
        with contextlib.suppress(BrokenPipeError):
            supervision.finish(status, Path(result_file))


if __name__ == "__main__":
    main(*sys.argv[1:])
