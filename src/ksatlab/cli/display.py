"""What `ksatlab run` shows while it works."""

import time
from collections import Counter

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn

from ksatlab.cli.spelling import spell_bytes, spell_number
from ksatlab.runner.control.forecast import Forecast
from ksatlab.runner.orders import Job
from ksatlab.runner.progress import progress_line, spell_seconds

_LOG_SECONDS = 10


class RunDisplay:
    """A bar on a terminal; in a log, a line now and then, ever more seldom."""

    def __init__(self) -> None:
        self._console = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
        self._bar = Progress(
            BarColumn(), TextColumn("{task.description}"), console=self._console, auto_refresh=False
        )
        self._task = self._bar.add_task("", visible=False)
        self._began, self._next_line, self._last_line = time.monotonic(), 0.0, ""

    def __enter__(self) -> "RunDisplay":
        if self._console.is_terminal:
            self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._bar.update(self._task, visible=False)
        if self._console.is_terminal:
            self._bar.stop()

    def tell(self, message: str) -> None:
        self._console.print(message)

    def progress(self, done: int, total: int, seconds: float | None) -> None:
        line, now = progress_line(done, total, seconds), time.monotonic()
        if self._console.is_terminal:
            line = line if done < total else f"{done:,} runs done; gathering and drawing"
            self._bar.update(
                self._task, completed=done, total=total, description=line, visible=True, refresh=True
            )
        elif line != self._last_line and (now >= self._next_line or done == total):
            self._next_line, self._last_line = now + max(_LOG_SECONDS, (now - self._began) / 20), line
            self.tell(line)


def show_forecast(forecast: Forecast) -> None:
    missing = sum(forecast.missing.values())
    print(f"{forecast.planned:,} runs planned: {forecast.planned - missing:,} stored, {missing:,} remain")
    for name, count in forecast.missing.items():
        print(f"  {name}: {count:,} remain")
    hours = spell_number(forecast.core_hours)
    disk = spell_bytes(forecast.disk_bytes)
    print(
        f"At most {hours} core-hours and {disk} of disk, if every run reaches its cutoff at this machine's speed"
    )
    if jobs := [job for job in forecast.jobs if job.resources]:
        _show_bill(jobs, forecast.core_hours)
    for note in forecast.notes:
        print(note)


def _show_bill(jobs: list[Job], core_hours: float) -> None:
    for shape, count in Counter(map(_shape, jobs)).items():
        print(f"SLURM: {count:,} job(s) of {shape}")
    per_rank = max(job.billed_cpus / job.ranks for job in jobs)
    per_round = sum(job.billed_cpus * job.resources["runtime"] / 60 for job in jobs)
    print(
        f"Billed: at most {spell_number(per_round)} CPU-hours for these jobs, if they run to their time limit. "
        f"The core-hours above are billed as up to {spell_number(per_rank * core_hours)}, plus what ranks spend idle"
    )


def _shape(job: Job) -> str:
    asked = job.resources
    return (
        f"{job.ranks:,} rank(s) on {job.ranks * asked['cpus_per_task']:,} CPUs with {asked['mem_mb_per_cpu']:,} MB "
        f"per CPU, for {spell_seconds(60 * asked['runtime'])}, billed as {spell_number(job.billed_cpus)} CPUs"
    )
