"""How low each solver gets where it finds no solution."""

from collections.abc import Iterator

import pandas as pd

from ksatlab.analysis.figures.best_energy import charts
from ksatlab.analysis.interface import Analysis
from ksatlab.analysis.runs import CELL, Runs, Tables, groups, name_of, without
from ksatlab.analysis.statistics import mean

METHOD = """\
The best energy of a run is the least number, or weight, of violated clauses that it met before its cutoff. Means
are over all runs with an assignment, solved or not. CPU time stands beside them, as solvers' budgets differ."""


def analyse(runs: Runs, summary: pd.DataFrame) -> Tables:
    frame = runs.frame[runs.frame["protocol"] == "solve"].dropna(subset="energy")
    if not frame["energy"].any():
        return {}
    rows = [
        cell
        | {"runs": len(group), "lowest_best_energy": group["energy"].min()}
        | mean(group["energy"], group["instance_id"]).columns("mean_best_energy")
        | {"mean_cpu_seconds": group["cpu_seconds"].mean()}
        for cell, group in groups(frame, CELL)
    ]
    return {"best-energy": pd.DataFrame(rows)}


def findings(tables: Tables) -> Iterator[str]:
    for keys, curve in groups(tables["best-energy"], without(CELL, "alpha", "alpha_over_sat")):
        energies = (f"{row.mean_best_energy:.4g} at α = {row.alpha:.4g}" for row in curve.itertuples())
        yield f"{name_of(keys)}: mean best energy {', '.join(energies)}."


ANALYSIS = Analysis("best_energy", METHOD, analyse, charts, findings)
