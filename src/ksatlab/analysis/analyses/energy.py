"""How the energy falls during a search."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ksatlab.analysis.chart import Chart
from ksatlab.analysis.finding import (
    Finding,
    Priority,
    about,
    count_if_any,
    estimate,
    tabulate,
    value_or_span,
    word,
)
from ksatlab.analysis.formatting import cell_name, format_list, format_number
from ksatlab.analysis.grouping import groups, stacked
from ksatlab.analysis.interface import Analysis, Reading
from ksatlab.analysis.runs import CELL, Runs, Tables, records
from ksatlab.base.plurals import format_count
from ksatlab.base.types import Array

MAX_TRACES = 1000
METHOD = f"""\
Energy is the number, or total weight, of violated clauses. Curves are the median and quartiles over the first
{MAX_TRACES} runs of each complete cell, sampled on a logarithmic grid. A run that has ended keeps its last energy, so
the curves are not those of the unsolved runs alone."""


def analyse(runs: Runs, summary: pd.DataFrame) -> Tables:
    frame = runs.complete[runs.complete["protocol"] == "solve"]
    if (table := curves(runs, frame)).empty:
        return {}
    others = frame[~frame["setting"].isin(table["setting"])]
    return {"energy": table, "without-trace": others[["solver", "setting", "family"]].drop_duplicates()}


def curves(runs: Runs, frame: pd.DataFrame) -> pd.DataFrame:
    """Return the median and quartiles of the energy per variable against steps, for each cell of `frame`."""
    found = []
    for cell, group in groups(frame, CELL):
        traces = dict(runs.series("trace", group.head(MAX_TRACES)))
        if not traces:
            continue
        steps = max((trace["step"] for trace in traces.values()), key=lambda steps: steps[-1])
        variables = group["variables"][list(traces)].to_numpy()[:, None]
        energy, best = (
            np.array([_value_at(trace, column, steps) for trace in traces.values()]) / variables
            for column in ("energy", "best_energy")
        )
        low, median, high = np.quantile(energy, [0.25, 0.5, 0.75], axis=0)
        columns = {
            "pooled": _describe_files(group, runs.only_family),
            "runs": len(traces),
            "infeasible": int((~group["feasible"][list(traces)]).sum()),
            "step": steps,
            "steps_per_n": steps / np.median(variables),
            "median_energy_per_n": median,
            "lower_quartile": low,
            "upper_quartile": high,
            "median_best_energy_per_n": np.median(best, axis=0),
        }
        found.append(pd.DataFrame(cell | columns))
    return stacked(found)


def _describe_files(runs: pd.DataFrame, family: str | None) -> str | None:
    """Name the files of mixed clause lengths that one curve pools, or its only file if that is weighted.

    A family that the cell has is named with that.
    """
    if runs["n"].notna().all():
        is_one_file = not runs["is_random"].any() and runs["instance_id"].nunique() == 1
        return runs["instance"].iloc[0] if is_one_file and runs["hard_violated"].notna().any() else None
    return ", ".join(
        filter(None, [family, "mixed lengths", format_count(runs["instance_id"].nunique(), "file")])
    )


def _value_at(trace: dict[str, Array], column: str, steps: Array) -> Array:
    """Return the last value that the trace recorded at or before each of `steps`."""
    return trace[column][np.maximum(np.searchsorted(trace["step"], steps, "right") - 1, 0)]


def without_start(table: pd.DataFrame) -> pd.DataFrame:
    """Leave out the first steps of `curves`, in which the energy has hardly moved."""
    return table[(table["steps_per_n"] >= 0.01) | (table["step"] >= table["step"].max() / 100)]


def charts(tables: Tables) -> Iterator[Chart]:
    table = without_start(tables["energy"])
    # Within a panel, compare settings or sizes where there are several, and else densities.
    is_crowded = table["setting"].nunique() > 1 or table["n"].nunique() > 1
    panels = ["pooled", "k", "max_weight", *(["alpha"] if is_crowded else [])]
    yield Chart(
        "energy",
        "Median energy per variable against steps / N, with the quartiles shaded; dashed, the best so far.",
        table,
        x="steps_per_n",
        y="median_energy_per_n",
        panels=panels,
        style="lines",
        log="xy",
        dashed="median_best_energy_per_n",
        band=("lower_quartile", "upper_quartile"),
    )


def conclusions(tables: Tables) -> Iterator[str]:
    for cell, curve in groups(tables["energy"], CELL):
        medians = curve["median_energy_per_n"].to_numpy()
        first, last = (format_number(value, 2) for value in medians[[0, -1]])
        # The curve goes on until the slowest run ends, long after the median has reached zero.
        steps = format_number(curve["steps_per_n"].iloc[np.argmax(medians == 0) if medians[-1] == 0 else -1])
        name = ", ".join([cell_name(cell), *curve["pooled"].dropna()[:1]])
        text = f"{name}: the median energy per variable goes from {first} to {last} within {steps} steps/N."
        if infeasible := curve["infeasible"].iloc[0]:
            text += f" That includes the penalty for hard clauses in {format_count(infeasible, 'run')}."
        yield text if infeasible else Reading(text)
    yield from _without_trace(tables)


def _without_trace(tables: Tables) -> list[str]:
    names = [cell_name(row) for row in records(tables, "without-trace")]
    return [f"There is no trace of {format_list(names)}."] if names else []


def finding(tables: Tables) -> Finding:
    last = tables["energy"].drop_duplicates(CELL, keep="last")
    columns = {"files": word("pooled"), "last median energy/N": estimate("median_energy_per_n", 2)}
    rows = tabulate(last, columns | {"runs with a penalty for hard clauses": count_if_any("infeasible")})
    sentence = about(
        last, f"the median energy per variable ends at {value_or_span(last, 'median_energy_per_n', 2)}"
    )
    if len(last) == 1:
        sentence = str(next(conclusions(tables)))
    notes = _without_trace(tables)
    if (last["planned"] > MAX_TRACES).any():
        notes.append(f"The medians are over the first {MAX_TRACES:,} runs of each cell.")
    return Finding(sentence, rows, tuple(notes), "energy", Priority.MINOR)


ANALYSIS = Analysis("energy", METHOD, analyse, charts, conclusions, finding)
