"""At which noise a trapped search escapes."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ksatlab.analysis.runs import CELL, Runs, Tables, groups, name_of
from ksatlab.analysis.statistics import mean

_FEWEST_STAGES = 4
METHOD = """\
After each heating the search is quenched, and its energy and its distance from the trap are recorded. A run's
escape noise is where that distance rises most steeply, by central differences; there is none if that is at either
end of the range. The noise after which the quenched energy is lowest stands beside it. A run that finds a solution
was not trapped: it stops there, and is left out and counted."""


def analyse(runs: Runs, summary: pd.DataFrame) -> Tables:
    escapes, curves = [], []
    for cell, group in groups(runs.frame[runs.frame["protocol"] == "heating"], CELL):
        trapped = group[~group["solved"]]
        courses = {i: pd.DataFrame(series).iloc[1:] for i, series in runs.series("heating", trapped)}
        courses = {i: course for i, course in courses.items() if len(course) >= _FEWEST_STAGES}
        escape = pd.Series({i: _escape_noise(course) for i, course in courses.items()}, dtype=float).dropna()
        lowest = pd.Series(
            {i: c["noise"][c["quenched_energy"].idxmin()] for i, c in courses.items()}, dtype=float
        )
        row = cell | {"runs": len(group), "solved": len(group) - len(trapped), "escaped": len(escape)}
        row |= mean(escape, group["instance_id"][escape.index]).columns("escape_noise")
        escapes.append(
            row | mean(lowest, group["instance_id"][lowest.index]).columns("noise_of_lowest_energy")
        )
        if courses:
            curve = pd.concat(courses.values()).groupby("noise", as_index=False).mean()
            per_n = {
                f"{name}_per_n": curve.pop(name) / group["variables"].mean()
                for name in ("hot_energy", "quenched_energy")
            }
            curves.append(pd.DataFrame(cell | dict(curve.items()) | per_n))
    return {"escape": pd.DataFrame(escapes), "heating": pd.concat(curves) if curves else pd.DataFrame()}


def _escape_noise(course: pd.DataFrame) -> float:
    distance = course["distance"].to_numpy()
    steepest = int((distance[2:] - distance[:-2]).argmax()) + 1
    return course["noise"].iloc[steepest] if 1 < steepest < len(distance) - 2 else np.nan


def findings(tables: Tables) -> Iterator[str]:
    for row in tables["escape"].to_dict("records"):
        yield (
            f"{name_of(row)}: {row['escaped']} of {row['runs']} runs escaped, at a mean noise of {row['escape_noise']:.3g}; "
            f"the quenched energy was lowest after {row['noise_of_lowest_energy']:.3g}."
        )
