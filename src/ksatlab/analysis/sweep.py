"""Solved share and cost against each swept parameter."""

from collections.abc import Iterator

import pandas as pd

from ksatlab.analysis.figures.sweep import charts
from ksatlab.analysis.interface import Analysis
from ksatlab.analysis.runs import (
    Runs,
    Tables,
    groups,
    name_of,
    parameters,
    setting_label,
    swept_parameters,
    with_interval,
)

METHOD = """\
Each swept parameter is shown with the others held fixed. The interval of a solved share is Wilson's, on the
number of instances."""


def analyse(runs: Runs, summary: pd.DataFrame) -> Tables:
    if "solved_share" not in summary or (runs.frame["protocol"] != "solve").any():
        return {}
    rows = []
    for _, cells in groups(summary.dropna(subset="solved_share"), ["solver", "k"]):
        swept = swept_parameters(cells)
        for cell in cells.to_dict("records"):
            values = parameters(cell)
            for name in swept:
                if isinstance(values.get(name), int | float):
                    held = setting_label(cell["solver"], values, [other for other in swept if other != name])
                    rows.append({"parameter": name, "value": float(values[name])} | cell | {"setting": held})
    return {"sweep": pd.DataFrame(rows)}


def findings(tables: Tables) -> Iterator[str]:
    for keys, curve in groups(tables["sweep"], ["parameter", "setting", "k", "max_weight", "n", "alpha"]):
        by_cost = "median_steps_per_n" in curve and not curve["median_steps_per_n_is_bound"].all()
        name, words = (
            ("median_steps_per_n", "median steps/N") if by_cost else ("mean_best_energy", "mean best energy")
        )
        best = curve.sort_values(name).to_dict("records")[0]
        yield f"{name_of(keys)}: best at {keys['parameter']} = {best['value']:g}: {words} {with_interval(best, name)}."


ANALYSIS = Analysis("sweep", METHOD, analyse, charts, findings)
