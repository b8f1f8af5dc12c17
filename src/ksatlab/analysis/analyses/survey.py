"""What message passing says of an ensemble: Φ(y), y*, and the complexity with its zero."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ksatlab.analysis.chart import Chart, varying
from ksatlab.analysis.estimators.statistics import instance_means, zero_crossing
from ksatlab.analysis.finding import Finding, Priority, count, estimate, tabulate
from ksatlab.analysis.formatting import cell_name, format_estimate
from ksatlab.analysis.grouping import groups
from ksatlab.analysis.interface import Analysis
from ksatlab.analysis.runs import CELL, Runs, Tables, without
from ksatlab.analysis.summary import mean_columns

METHOD = """\
Φ, the energy and the complexity Σ are per variable, with energies in clauses. The maximum of Φ, at y*, estimates
the ground state. Means are over the runs whose messages converged to something other than the trivial fixed point,
and the tables count them. The zero of Σ comes from a straight line through the four densities nearest to it, and is
given only where the measured Σ changes sign. Its interval is Fieller's, from the scatter of the instances about
that line."""
_SIGNED = ("complexity", "phi", "ground_state_estimate")
_FITTED = 4


def analyse(runs: Runs, summary: pd.DataFrame) -> Tables:
    frame = runs.complete[runs.complete["protocol"] == "survey"]
    if frame.empty:
        return {}
    frame = frame.assign(
        **{name: frame.get(name, np.nan) for name in ("complexity", "y", "y_star", "ground_state_estimate")}
    )
    frame["usable"] = frame["converged"].astype(bool) & ~frame["trivial"].astype(bool)
    cells, curves = [], []
    for cell, group in groups(frame, CELL):
        row = cell | {
            "runs": len(group),
            "converged": int(group["converged"].sum()),
            "used": int(group["usable"].sum()),
        }
        cells.append(
            row
            | mean_columns(group[group["usable"]], ["complexity", "y_star", "ground_state_estimate"], _SIGNED)
        )
        curves += [cell | point for point in _curve(runs, group)]
    # At finite y the complexity's zero marks y*, not a threshold.
    at_infinite_y = frame[frame["y"].isna() & frame["usable"]].dropna(subset="complexity")
    zeros = [keys | _zero(group) for keys, group in groups(at_infinite_y, without(CELL, "alpha"))]
    return {
        "survey": pd.DataFrame(cells),
        "free-energy": pd.DataFrame(curves),
        "complexity-zero": pd.DataFrame(zeros),
    }


def _curve(runs: Runs, group: pd.DataFrame) -> list[dict[str, Any]]:
    """Average Φ, the energy and the complexity at each y, over the non-trivial fixed points of a cell."""
    scans = [
        pd.DataFrame(scan).assign(instance_id=group["instance_id"][i])
        for i, scan in runs.series("survey", group)
    ]
    points = pd.concat(scans).dropna(subset="phi")
    return [
        keys | {"used": len(same)} | mean_columns(same, ["phi", "energy_density", "complexity"], _SIGNED)
        for keys, same in groups(points[points["trivial"] == 0], ["y"])
    ]


def _zero(runs: pd.DataFrame) -> dict[str, Any]:
    """Estimate the density at which the complexity vanishes, with Fieller's interval."""
    means = runs.groupby("alpha")["complexity"].mean()
    if not means.min() < 0 < means.max():
        return {"alpha_zero": np.nan, "note": "the complexity does not change sign at these densities"}
    cells = [runs[runs["alpha"] == alpha] for alpha in means.abs().nsmallest(_FITTED).index]
    each = [instance_means(cell["complexity"], cell["instance_id"]) for cell in cells]
    alphas = np.repeat([cell["alpha"].iloc[0] for cell in cells], list(map(len, each)))
    return zero_crossing(alphas, np.concatenate(each)).columns("alpha_zero")


def charts(tables: Tables) -> Iterator[Chart]:
    if (curves := tables.get("free-energy")) is not None:
        curves = curves.assign(setting=curves["solver"])  # a sweep of y makes one curve, as a scan does
        caption = "Φ(y), whose maximum estimates the ground state."
        yield Chart("free-energy", caption, curves, "y", "phi", "Φ, clauses per variable", level=0)
        caption = "The complexity, which vanishes at y*."
        yield Chart("complexity-against-y", caption, curves, "y", "complexity", level=0)
    cells = tables["survey"]
    yield Chart(
        "complexity-against-alpha",
        "The complexity against clause density. That of survey propagation vanishes at the threshold.",
        varying(cells[cells["y_star"].isna()], "alpha"),
        x="alpha",
        y="complexity",
        panels=["k"],
        level=0,
    )


def conclusions(tables: Tables) -> Iterator[str]:
    if "complexity-zero" in tables:
        for row in tables["complexity-zero"].dropna(subset="alpha_zero").to_dict("records"):
            yield f"{cell_name(row)}: the complexity vanishes at α = {format_estimate(row, 'alpha_zero', 4)}."
    for row in tables["survey"].dropna(subset="y_star").to_dict("records"):
        phi = format_estimate(row, "ground_state_estimate", 2)
        yield f"{cell_name(row)}: y* is {format_estimate(row, 'y_star')}, where Φ is {phi}."


def finding(tables: Tables) -> Finding:
    table = tables["survey"]
    advice = "The complexity does not change sign here; widen the range of α or of y."
    if not table["used"].any():
        advice = "The messages are trivial, or do not converge, on every instance."
    columns = {
        "complexity": estimate("complexity", 2),
        "y*": estimate("y_star"),
        "Φ at y*": estimate("ground_state_estimate", 2),
    }
    sentence, *others = list(conclusions(tables)) or [advice]
    notes = [] if table["y_star"].notna().any() else others[:3]
    if (table["used"] < table["runs"]).any():
        notes.append("The means leave out runs whose messages are trivial or do not converge.")
    return Finding(
        sentence,
        tabulate(table, {"runs used": count("used")} | columns),
        tuple(notes),
        "free-energy" if table["y_star"].notna().any() else "complexity-against-alpha",
        Priority.PRIMARY,
    )


ANALYSIS = Analysis("survey", METHOD, analyse, charts, conclusions, finding)
