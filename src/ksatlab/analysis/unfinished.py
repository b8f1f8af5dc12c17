"""What the partly done runs of an unfinished experiment have reached, and whether their energy still falls."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ksatlab.analysis.chart import Chart
from ksatlab.analysis.finding import Finding
from ksatlab.analysis.formatting import cell_name, format_number
from ksatlab.analysis.grouping import groups, stacked
from ksatlab.analysis.interface import Analysis
from ksatlab.analysis.runs import CELL, Runs, Tables
from ksatlab.base.plurals import format_count
from ksatlab.base.rows import Row
from ksatlab.store.live.under_way import describe_trend, energy_at_half, history_of

_MAX_RUNS, _MAX_TRACES = 1000, 20  # of each cell
_DECADES = 3
_RUN_COLUMNS = ("run", "instance", "repeat", "steps", "cpu_seconds", "best_energy")
METHOD = f"""\
A partly done run is shown as far as its last checkpoint, or its result at a lower cutoff. If it has neither, it is
shown as its rank last reported it, and that energy is not recounted. The energy at half is the best at the last
sample within the first half of the run's steps so far, or of its seconds for an external program. The table has the
{_MAX_RUNS} longest runs of each cell, and the figure the last {_DECADES} decades of the {_MAX_TRACES} longest. Runs
that have finished are left out, so these runs are no fair sample of their cell."""


def analyse(runs: Runs, summary: pd.DataFrame) -> Tables:
    rows, traces = [], []
    for cell, group in groups(runs.paused(), CELL):
        longest = group.sort_values(["steps", "cpu_seconds"], ascending=False, kind="stable").head(_MAX_RUNS)
        drawn = set(longest.index[:_MAX_TRACES])
        for index, row in runs.paused_rows(longest):
            columns = {name: row.columns[name] for name in _RUN_COLUMNS}
            rows.append(cell | columns | {"best_energy_at_half": energy_at_half(row)})
            if index in drawn and (points := _points(row)):
                traces.append(pd.DataFrame(cell | {"run": row.columns["run"]} | points))
    table = pd.DataFrame(rows).astype({"steps": "Int64", "best_energy": float, "best_energy_at_half": float})
    return {"unfinished-runs": table, "unfinished-traces": stacked(traces)}


def _points(row: Row) -> dict[str, object]:
    if trace := row.series.get("trace"):
        # A trace without flips repeats the best energy in place of the present one.
        energy = np.where(trace["flips"] >= 0, trace["energy"], np.nan)
        return {
            "step": trace["step"],
            "seconds": np.nan,
            "best_energy": trace["best_energy"],
            "energy": energy,
        }
    if history := history_of(row.series):
        seconds, best = zip(*history, (row.columns["cpu_seconds"], history[-1][1]), strict=True)
        return {"step": np.nan, "seconds": seconds, "best_energy": best, "energy": np.nan}
    return {}


def charts(tables: Tables) -> Iterator[Chart]:
    traces = tables.get("unfinished-traces")
    for name, x, unit, y, what in (
        ("unfinished-traces", "step", "steps", "best_energy", "best energy so far"),
        ("unfinished-energies", "step", "steps", "energy", "current energy"),
        ("unfinished-programs", "seconds", "seconds", "best_energy", "best energy so far"),
    ):
        if traces is not None and len(table := traces.dropna(subset=[x, y])):
            # The last earlier point moves to the start of the range, or a long plateau would have no line.
            start = table.groupby("run")[x].transform("max") / 10**_DECADES
            table = table.assign(**{x: table[x].clip(lower=start)}).drop_duplicates(
                ["setting", "run", x], keep="last"
            )
            yield Chart(
                name,
                f"The {what} of each partly done run against its {unit}. A dot marks how far it has got.",
                table,
                x=x,
                y=y,
                x_label=unit,
                y_label=what,
                panels=["family", "k", "max_weight", "n", "alpha"],
                style="lines",
                log="xy",
                lines="run",
            )


def _trend(table: pd.DataFrame) -> str | None:
    if not len(known := table.dropna(subset=["best_energy", "best_energy_at_half"])):
        return None
    falling = int((known["best_energy"] < known["best_energy_at_half"]).sum())
    return describe_trend(falling, format_count(len(known), "partly done run"))


def conclusions(tables: Tables) -> Iterator[str]:
    for cell, table in groups(tables["unfinished-runs"], CELL):
        if trend := _trend(table):
            means = table[["best_energy_at_half", "best_energy"]].dropna().mean()
            before, now = (format_number(mean, 4) for mean in means)
            yield f"{cell_name(cell)}: in {trend}. Their mean was {before} then, and is {now} now."


def finding(tables: Tables) -> Finding:
    trend = _trend(tables["unfinished-runs"])
    return Finding(
        f"In {trend}." if trend else "", figure=next((chart.name for chart in charts(tables)), None)
    )


ANALYSIS = Analysis("unfinished_runs", METHOD, analyse, charts, conclusions, finding)
