"""The distances at which solutions were found from a reference solution, and the largest gap among them."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ksatlab.analysis.chart import Chart
from ksatlab.analysis.estimators.statistics import mean
from ksatlab.analysis.finding import Finding, Priority, about, count, estimate, tabulate
from ksatlab.analysis.formatting import (
    cell_name,
    format_estimate,
    format_number,
)
from ksatlab.analysis.grouping import groups
from ksatlab.analysis.interface import Analysis
from ksatlab.analysis.runs import ENSEMBLE, Runs, Tables

_WINDOW = 0.004
_MIN_IN_WINDOW = 10
_CURVE = ["solver", "setting", "params", *ENSEMBLE]
METHOD = f"""\
Each instance has one reference solution. A search starts at an exact Hamming distance from it, and the distance
of the solution it finds is recorded, both as shares of N. The largest gap is between neighbouring distances found
on one instance, so it cannot be much below the spacing of the starts. The typical distance is the median over the
farthest tenth of the starts. Percentiles pool the instances, in a moving window of {_WINDOW}, widened to hold
{_MIN_IN_WINDOW} searches where it can stay centred."""


def analyse(runs: Runs, summary: pd.DataFrame) -> Tables:
    frame = runs.complete[runs.complete["protocol"] == "x_satisfiability"]
    if frame.empty:
        return {}
    frame = frame.assign(**{name: frame.get(name, np.nan) for name in ("start_distance", "distance")})
    found = frame.dropna(subset="distance")
    gaps, cells, bands = [], [], []
    for cell, group in groups(frame, _CURVE):
        own = pd.DataFrame([cell | keys | _gap(searches) for keys, searches in groups(group, ["instance"])])
        known = own.dropna(subset="typical_distance")
        typical = mean(known["typical_distance"], known["instance"]).columns("typical_distance")
        counts = {"instances": len(own), "searches": len(group), "found": int(own["found"].sum())}
        cells.append(
            cell | counts | {"largest_gap": own["largest_gap"].max(), "spacing": _spacing(group)} | typical
        )
        gaps.append(own)
        bands += [cell | row for row in _percentiles(group.dropna(subset="distance"))]
    distances = found[[*_CURVE, "instance", "start_distance", "distance"]]
    return {
        "x-satisfiability": pd.DataFrame(cells),
        "gaps": pd.concat(gaps),
        "distances": distances,
        "distance-percentiles": pd.DataFrame(bands),
    }


def _spacing(searches: pd.DataFrame) -> float:
    """Return the mean spacing of the distances at which the searches start."""
    starts = searches["start_distance"].dropna().unique()
    return np.ptp(starts) / (len(starts) - 1) if len(starts) > 1 else np.nan


def _gap(searches: pd.DataFrame) -> dict[str, Any]:
    """Return the largest gap and the typical distance among the solutions found on one instance."""
    found = searches.dropna(subset="distance")
    distances = np.sort(found["distance"].to_numpy(float))
    row: dict[str, Any] = {"searches": len(searches), "found": len(found), "largest_gap": np.nan}
    if len(distances) > 1:
        widest = np.diff(distances).argmax()
        row |= {
            "largest_gap": np.diff(distances)[widest],
            "gap_from": distances[widest],
            "largest_distance": distances[-1],
        }
    farthest = found[found["start_distance"] >= 0.9 * searches["start_distance"].max()]
    return row | {"typical_distance": farthest["distance"].median() if len(farthest) else np.nan}


def _percentiles(found: pd.DataFrame) -> Iterator[dict[str, float]]:
    """Yield the 10th, 50th and 90th percentile of the distance, in a moving window around each start."""
    starts, distances = found["start_distance"].to_numpy(float), found["distance"].to_numpy(float)
    for start in np.unique(starts.round(3)):
        apart = np.abs(starts - start)
        to_edge = min(start - starts.min(), starts.max() - start)
        half_width = max(_WINDOW / 2, min(np.sort(apart)[:_MIN_IN_WINDOW][-1], to_edge))
        low, middle, high = np.percentile(distances[apart <= half_width + 1e-12], [10, 50, 90])
        yield {
            "start_distance": start,
            "percentile_10": low,
            "median_distance": middle,
            "percentile_90": high,
        }


def charts(tables: Tables) -> Iterator[Chart]:
    if "distances" not in tables:
        return
    axes: dict[str, Any] = {
        "x": "start_distance",
        "x_label": "distance of the start / N",
        "y_label": "distance of the solution / N",
    }
    caption = "The distance from the reference solution of each solution found, against that of the start."
    yield Chart("distances", caption, tables["distances"], y="distance", style="scatter", **axes)
    yield Chart(
        "distance-percentiles",
        "The median distance, with the 10th to 90th percentile shaded.",
        tables["distance-percentiles"],
        y="median_distance",
        style="lines",
        band=("percentile_10", "percentile_90"),
        **axes,
    )


def conclusions(tables: Tables) -> Iterator[str]:
    for row in tables["x-satisfiability"].to_dict("records"):
        yield (
            f"{cell_name(row)}: {row['found']} of {row['searches']} searches found a solution; typical distance "
            f"{format_estimate(row, 'typical_distance')}, largest gap {format_estimate(row, 'largest_gap', 2)}."
        )


def finding(tables: Tables) -> Finding:
    table = tables["x-satisfiability"].dropna(subset="largest_gap")
    if table.empty:
        return Finding(
            "Too few searches found a solution to show any distances; raise the cutoffs.",
            priority=Priority.PRIMARY,
        )
    gap, spacing = (format_number(table[name].max(), 2) for name in ("largest_gap", "spacing"))
    columns = {
        "found": count("found", "searches"),
        "typical distance": estimate("typical_distance"),
        "largest gap": estimate("largest_gap", 2),
    }
    return Finding(
        about(table, f"the distances between the solutions found leave no gap wider than {gap}"),
        tabulate(tables["x-satisfiability"], columns),
        (f"The starts are {spacing} apart; to rule out narrower gaps, add searches.",),
        "distances",
        Priority.PRIMARY,
    )


ANALYSIS = Analysis("x_satisfiability", METHOD, analyse, charts, conclusions, finding)
