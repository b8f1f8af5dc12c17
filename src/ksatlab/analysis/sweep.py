"""Solved share and cost against each swept parameter."""

import pandas as pd

from ksatlab.analysis.runs import Runs, Tables, groups, parameters, setting_label, swept_parameters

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
