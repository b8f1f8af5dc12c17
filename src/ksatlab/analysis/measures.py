"""The means of the user's measures, for each cell. An experiment with `measures` always gets this analysis."""

import re
from collections.abc import Iterator

import pandas as pd

from ksatlab.analysis.chart import Chart, varying
from ksatlab.analysis.formatting import cell_name, format_curve
from ksatlab.analysis.grouping import groups
from ksatlab.analysis.interface import Analysis
from ksatlab.analysis.runs import CELL, MEASURE_PREFIX, Runs, Tables, without
from ksatlab.analysis.summary import measure_means
from ksatlab.base.plurals import format_count

METHOD = """\
A measure is computed from each run's best assignment, whether or not that is a solution. Its mean is over the
instances of a complete cell, and leaves out runs for which the measure has no value."""


def analyse(runs: Runs, summary: pd.DataFrame) -> Tables:
    rows = []
    for cell, group in groups(runs.complete, CELL):
        for name, estimate in measure_means(group, runs.signed_measures).items():
            counts = {"measure": name, "runs": int(group[MEASURE_PREFIX + name].notna().sum())}
            rows.append(cell | counts | estimate.columns("mean"))
    return {"measures": pd.DataFrame(rows)}


def _curves(table: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Return the rows to plot against α and against N. If neither varies, the points are plotted against α."""
    found = {axis: varying(table, axis, without(CELL, axis)) for axis in ("alpha", "n")}
    return {axis: rows for axis, rows in found.items() if len(rows)} or {"alpha": table}


def charts(tables: Tables) -> Iterator[Chart]:
    stems: list[str] = []
    for keys, table in groups(tables["measures"], ["measure"]):
        name = keys["measure"]
        stem = re.sub(r"[^\w-]", "_", name)[:80]
        stems.append(stem := f"{stem}-{len(stems) + 1}" if stem in stems else stem)
        for axis, rows in _curves(table).items():
            yield Chart(
                f"measure-{stem}-against-{axis}",
                f"Mean {name} of the best assignments, with 95% intervals.",
                rows,
                x=axis,
                y="mean",
                y_label=name.replace("$", r"\$"),
                panels=["k"],
                log="x" if axis == "n" else "",
            )


def conclusions(tables: Tables) -> Iterator[str]:
    for keys, table in groups(tables["measures"], ["measure"]):
        along = "alpha" if "alpha" in _curves(table) else "n"
        for cell, curve in groups(table, without(CELL, along)):
            text = f"{cell_name(cell)}: the mean {keys['measure']} is {format_curve(curve, 'mean', along)}."
            lacking = int((curve["planned"] - curve["runs"]).sum())
            yield (
                f"{text} That leaves out {format_count(lacking, 'run')} without a value." if lacking else text
            )


ANALYSIS = Analysis("measures", METHOD, analyse, charts, conclusions)
