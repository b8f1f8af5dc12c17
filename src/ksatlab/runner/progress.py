"""Each solve job publishes its progress in a file, which the controller and `ksatlab status` read."""

import contextlib
import json
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from ksatlab.base.files import WriteError, write_text
from ksatlab.base.plurals import format_count
from ksatlab.runner.lock import is_alive, process_identity
from ksatlab.store.live.folder import ResultsFolder


@dataclass
class Progress:
    job: str
    total: int
    seconds_left: float | None = None  # unknown before the first run is done
    done: int = 0
    failed: int = 0
    running: int = 0
    has_ended: bool = False
    is_complete: bool = False  # it has stored all that it could compute
    is_out_of_time: bool = False  # it stopped at its own deadline
    attempt: str = ""  # the ID of this attempt of the job
    process: dict[str, Any] = field(default_factory=dict)

    def publish(self, folder: ResultsFolder) -> None:
        self.process = self.process or process_identity(folder)
        with contextlib.suppress(WriteError):
            write_text(_progress_folder(folder) / f"{self.job}.json", json.dumps(asdict(self)), sync=False)


def _progress_folder(folder: ResultsFolder) -> Path:
    return folder.work / "progress"


def read_progress(folder: ResultsFolder, job: str = "*", *, as_written: bool = False) -> list[Progress]:
    """A job that was killed counts as ended, unless `as_written`."""
    found = []
    for path in sorted(_progress_folder(folder).glob(f"{job}.json")):
        with contextlib.suppress(OSError, ValueError, TypeError):
            progress = Progress(**json.loads(path.read_text()))
            progress.has_ended |= folder.is_copy_of(progress.process.get("folder"))
            progress.has_ended = progress.has_ended or not (as_written or is_alive(progress.process, path))
            found.append(progress)
    return found


def live_jobs(folder: ResultsFolder) -> list[Progress]:
    return [progress for progress in read_progress(folder) if not progress.has_ended]


def seconds_left(jobs: list[Progress]) -> float | None:
    estimates = [job.seconds_left for job in jobs if not job.has_ended]
    return max((estimate for estimate in estimates if estimate is not None), default=None)


def format_seconds(seconds: float | None) -> str:
    if seconds is None:
        return "unknown"
    for unit, size in (("d", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 1.5 * size:
            return f"{seconds / size:.1f} {unit}"
    return f"{seconds:.0f} s"


def done_of(done: int, total: int) -> str:
    return f"{done:,} of {format_count(total, 'run')} done"


def progress_line(done: int, total: int, left: float | None) -> str:
    return f"{done_of(done, total)}, time left: {format_seconds(left if done < total else 0)}"
