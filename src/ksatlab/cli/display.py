"""What `ksatlab run` shows while it works."""

import time

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn

from ksatlab.runner.control.forecast import Forecast
from ksatlab.runner.progress import progress_line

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
    hours = f"{forecast.core_hours:,.0f}" if forecast.core_hours >= 100 else f"{forecast.core_hours:.3g}"
    disk = (
        f"{forecast.disk_bytes / 1e9:,.1f} GB"
        if forecast.disk_bytes >= 1e9
        else f"{forecast.disk_bytes / 1e6:.1f} MB"
    )
    print(
        f"At most {hours} core-hours and {disk} of disk, if every run reaches its cutoff at this machine's speed"
    )
