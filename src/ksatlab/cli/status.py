"""The output of `ksatlab status`."""

from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any

from ksatlab.base.plurals import agreeing, format_count
from ksatlab.formula.ensembles.interface import UNIFORM
from ksatlab.runner.control.status import Status
from ksatlab.runner.control.status_details import Record
from ksatlab.runner.progress import format_seconds
from ksatlab.store.live.under_way import describe_trend

_MAX_CELLS, _MAX_RUNS = 30, 15
_KEY_DIGITS = 10
_NAMES = ("experiment", "setting", "protocol", "family", "k", "max_weight", "n", "alpha")
_COUNTS = ("planned", "done", "solved", "cutoff", "unsat", "optimum", "failed", "running")
_PROGRESS = ("instance", "repeat", "steps", "seconds", "reached", "best_energy", "best_energy_at_half")
_HEADINGS = {
    "k": "K",
    "n": "N",
    "max_weight": "W",
    "cutoff": "cut off",
    "seconds": "time",
    "reached": "of cutoff",
    "best_energy_at_half": "at half",
}
# A column is left out if it has only this value, or none.
_USUAL: dict[str, Any] = {"protocol": "solve", "family": UNIFORM}
_USUAL |= dict.fromkeys(("repeat", "unsat", "optimum", "failed", "running"), 0)
_FORMATS: dict[str, Callable[[Any], str]] = {
    "run": lambda key: key[:_KEY_DIGITS],
    "alpha": "{:.4g}".format,
    "seconds": format_seconds,
    "reached": "{:.0%}".format,
}


def status_lines(status: Status, *, show_all: bool) -> Iterator[str]:
    yield from _totals(status)
    cells = status.cells
    if not show_all and len(cells) > _MAX_CELLS:
        order = sorted(range(len(cells)), key=lambda number: _urgency(cells[number]))
        cells = [cells[number] for number in sorted(order[:_MAX_CELLS])]
    yield ""
    yield from _table(cells, (*_NAMES, *_COUNTS))
    yield from _omitted(len(status.cells) - len(cells), "cell")
    for state, runs in (("running", status.running_runs), ("paused", status.paused_runs)):
        if runs:
            shown = runs if show_all else _spread(runs)
            yield ""
            yield f"{format_count(len(runs), 'run')} {state}{_trend(runs)}"
            rows = [run | {"reached": _reached(run), "note": _note(run, state)} for run in shown]
            yield from _table(rows, ("run", *_NAMES, *_PROGRESS, "note"))
            yield from _omitted(len(runs) - len(shown), "run")


def _totals(status: Status) -> Iterator[str]:
    yield f"planned {status.planned:,}, done {status.done:,}, running {status.running:,}, failed {status.failed:,}"
    for name, counts in status.experiments.items():
        solved, cut = (
            sum(c[key] for c in status.cells if c["experiment"] == name) for key in ("solved", "cutoff")
        )
        yield (
            f"  {name}: {counts['done']:,} of {counts['planned']:,} done, {counts['failed']:,} failed, "
            f"{solved:,} solved, {cut:,} cut off"
        )
    if status.distinct_planned < status.planned:
        yield (
            f"experiments share runs, and each is computed once: {status.distinct_done:,} of "
            f"{format_count(status.distinct_planned, 'distinct run')} done"
        )
    yield from (f"failed: {failure}" for failure in status.failures)
    if status.active:
        yield f"time left: {format_seconds(status.seconds_left)}"
        yield f"controlled by {status.controller or 'nobody: the jobs go on alone'}"
        if status.slurm_name:
            yield from (f"SLURM knows the jobs as {status.slurm_name}", *status.waiting)
    elif count := status.remaining:
        remain = f"{format_count(count, 'run')} {agreeing(count, 'remains', 'remain')}"
        yield f"not running; {remain}, {status.checkpointed:,} of them partly done"


def _urgency(cell: Record) -> tuple[bool, ...]:
    """Cells that are under way come first, and then those with failed or cut-off runs."""
    return (
        not cell["running"],
        not (cell["done"] and cell["remaining"]),
        not cell["failed"],
        not cell["cutoff"],
    )


def _spread(runs: list[Record]) -> list[Record]:
    """Choose the runs to show, taking them from the cells in turn."""
    seen, turns = Counter[tuple[Any, ...]](), []
    for cell in (tuple(run[name] for name in _NAMES) for run in runs):
        turns.append(seen[cell])
        seen[cell] += 1
    return [runs[number] for number in sorted(sorted(range(len(runs)), key=turns.__getitem__)[:_MAX_RUNS])]


def _trend(runs: list[Record]) -> str:
    if not (known := [run for run in runs if None not in (run["best_energy"], run["best_energy_at_half"])]):
        return ""
    falling = sum(run["best_energy"] < run["best_energy_at_half"] for run in known)
    return "; in " + describe_trend(falling, f"{len(known):,}")


def _reached(run: Record) -> float | None:
    limits = ((run["steps"], run["max_steps"]), (run["seconds"], run["max_seconds"]))
    return max((value / limit for value, limit in limits if limit and value is not None), default=None)


def _note(run: Record, state: str) -> str | None:
    if state == "paused" and not run["has_checkpoint"]:
        return "no checkpoint: it will start again"
    return "wall time" if run["steps"] is None else None


def _omitted(count: int, noun: str) -> Iterator[str]:
    if count:
        yield f"  and {format_count(count, f'more {noun}')}, which --all shows"


def _table(records: list[Record], names: tuple[str, ...]) -> Iterator[str]:
    columns = []
    for name in names:
        values = [record[name] for record in records]
        if any(value not in (None, _USUAL.get(name)) for value in values):
            texts = [_HEADINGS.get(name, name.replace("_", " ")), *(_format(name, value) for value in values)]
            align = str.ljust if any(isinstance(value, str) for value in values) else str.rjust
            width = max(map(len, texts))
            columns.append([align(text, width) for text in texts])
    return (f"  {'  '.join(row)}".rstrip() for row in zip(*columns, strict=True))


def _format(name: str, value: Any) -> str:
    if value is None:
        return "-"
    if name in _FORMATS:
        return _FORMATS[name](value)
    return value if isinstance(value, str) else f"{value:,.6g}" if isinstance(value, float) else f"{value:,}"
