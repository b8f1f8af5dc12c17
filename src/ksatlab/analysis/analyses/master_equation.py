"""A comparison of the rate equations with the simulated energy."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ksatlab.analysis.analyses import energy
from ksatlab.analysis.chart import Chart
from ksatlab.analysis.derived_columns import parameters
from ksatlab.analysis.finding import Finding, Priority, about, tabulate
from ksatlab.analysis.formatting import cell_name
from ksatlab.analysis.grouping import groups
from ksatlab.analysis.interface import Analysis
from ksatlab.analysis.runs import CELL, Runs, Tables, records

_UNTIL = 10.0
METHOD = f"""\
For the random walk and FMS on unweighted random 3-SAT, up to α = 4.5 and {_UNTIL:g} steps per variable. The equations
follow how many of a variable's clauses have 0, 1, 2 or 3 true literals and how many it alone satisfies, and
neglect correlations between neighbours. The gap
is the largest difference from the median simulated energy, as a share of the starting energy. Above the walk's
threshold its energy settles on a plateau; the threshold is where a line through the two lowest predicted plateaus
reaches zero."""


def analyse(runs: Runs, summary: pd.DataFrame) -> Tables:
    from ksatlab.measures.master_equation import MAX_ALPHA, SOLVED, MasterEquation, Trajectory

    frame = runs.complete
    fits = (
        frame["is_uniform"] & (frame["k"] == 3) & frame["max_weight"].isna() & (frame["alpha"] <= MAX_ALPHA)
    )
    simulated = energy.curves(runs, frame[fits & frame["algorithm"].isin(["random_walk", "fms"])])
    if simulated.empty:
        return {}
    curves, gaps = [], []
    trajectories: dict[tuple[float, float], Trajectory] = {}
    for cell, curve in groups(simulated, CELL):
        params, curve = parameters(cell), curve[curve["steps_per_n"] <= _UNTIL]
        if params["restart"]:
            continue
        key = cell["alpha"], params.get("eta", 1.0)
        trajectory = trajectories[key] = trajectories.get(key) or MasterEquation(*key).integrate(_UNTIL)
        if trajectory.energy_per_n[-1] > 2 * SOLVED:  # The integration may have stopped early.
            curve = curve[curve["steps_per_n"] <= trajectory.steps_per_n[-1]]
        predicted = np.interp(curve["steps_per_n"], trajectory.steps_per_n, trajectory.energy_per_n)
        gap = np.abs(predicted - curve["median_energy_per_n"]).max() / trajectory.energy_per_n[0]
        curves.append(curve.assign(predicted_energy_per_n=predicted))
        gaps.append(cell | {"gap": gap, "predicted_last_energy_per_n": trajectory.energy_per_n[-1]})
    plateaus = {
        alpha: c.energy_per_n[-1]
        for (alpha, eta), c in trajectories.items()
        if eta == 1 and c.steps_per_n[-1] >= _UNTIL
    }
    if not gaps:
        return {}
    return {
        "master-equation-gaps": pd.DataFrame(gaps),
        "master-equation-threshold": _threshold(plateaus),
        "master-equation": pd.concat(curves),
    }


def _threshold(plateaus: dict[float, float]) -> pd.DataFrame:
    """Extrapolate the plateau energies at the two lowest densities to zero."""
    if len(plateaus) < 2:
        return pd.DataFrame()
    (first, low), (second, high) = sorted(plateaus.items())[:2]
    row = {"solver": "random_walk", "from_alpha": first, "and_alpha": second}
    return pd.DataFrame([row | {"threshold": first - low * (second - first) / (high - low)}])


def charts(tables: Tables) -> Iterator[Chart]:
    table = tables["master-equation"]
    gaps = table.merge(tables["master-equation-gaps"][[*CELL, "gap"]], on=CELL)
    yield Chart(
        "master-equation",
        "Simulated energy, and dashed the rate equations. The legend gives the largest gap, as a share of the start.",
        gaps.assign(gap=gaps["gap"].map("gap {:.1%}".format)),
        x="steps_per_n",
        y="median_energy_per_n",
        series=["n", "alpha", "gap"],
        panels=["setting"],
        style="lines",
        dashed="predicted_energy_per_n",
    )


def conclusions(tables: Tables) -> Iterator[str]:
    for row in tables["master-equation-gaps"].to_dict("records"):
        yield f"{cell_name(row)}: the equations stay within {row['gap']:.1%} of the starting energy."
    yield from _describe_threshold(tables)


def _describe_threshold(tables: Tables) -> Iterator[str]:
    for row in records(tables, "master-equation-threshold"):
        yield f"They put the random walk's threshold at {row['threshold']:.2f}."


def finding(tables: Tables) -> Finding:
    gaps = tables["master-equation-gaps"]
    return Finding(
        about(gaps, f"the rate equations stay within {gaps['gap'].max():.1%} of the starting energy"),
        tabulate(gaps, {"largest gap": lambda row: f"{row['gap']:.1%}"}),
        tuple(_describe_threshold(tables)),
        "master-equation",
        Priority.PRIMARY,
    )


# Each curve takes seconds, or minutes at high density.
ANALYSIS = Analysis("master_equation", METHOD, analyse, charts, conclusions, finding, only_on_request=True)
