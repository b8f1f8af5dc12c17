"""At which noise a trapped search escapes."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ksatlab.analysis.figures.heating import charts
from ksatlab.analysis.interface import Analysis
from ksatlab.analysis.runs import CELL, Runs, Tables, groups, name_of
from ksatlab.analysis.statistics import mean

_FEWEST_STAGES = 4
METHOD = """\
After each heating the search is quenched, and its energy and its distance from the trap are recorded. A run's
escape noise is the first at which it has forgotten the trap: its distance reaches 90% of the median over the last
fifth of the heatings. There is none if the distance is still rising there. The noise at which the distance rises
most steeply stands beside it; that is lower, and erratic if the trap is shallow. A run that finds a solution was
not trapped: it stops there, and is left out and counted."""


def analyse(runs: Runs, summary: pd.DataFrame) -> Tables:
    escapes, curves = [], []
    for cell, group in groups(runs.frame[runs.frame["protocol"] == "heating"], CELL):
        trapped = group[~group["solved"]]
        courses = {i: pd.DataFrame(series).iloc[1:] for i, series in runs.series("heating", trapped)}
        courses = {i: course for i, course in courses.items() if len(course) >= _FEWEST_STAGES}
        escape = pd.Series({i: _escape_noise(course) for i, course in courses.items()}, dtype=float).dropna()
        steepest = pd.Series({i: _steepest_rise(course) for i, course in courses.items()}, dtype=float)
        row = cell | {"runs": len(group), "solved": len(group) - len(trapped), "escaped": len(escape)}
        row |= mean(escape, group["instance_id"][escape.index]).columns("escape_noise")
        escapes.append(
            row | mean(steepest, group["instance_id"][steepest.index]).columns("steepest_rise_noise")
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
    distance, last = course["distance"].to_numpy(), max(len(course) // 5, 2)
    plateau = np.median(distance[-last:])
    is_level = plateau > 0 and np.median(distance[-2 * last : -last]) >= 0.9 * plateau
    return course["noise"].iloc[(distance >= 0.9 * plateau).argmax()] if is_level else np.nan


def _steepest_rise(course: pd.DataFrame) -> float:
    distance = course["distance"].to_numpy()
    return course["noise"].iloc[(distance[2:] - distance[:-2]).argmax() + 1]


def findings(tables: Tables) -> Iterator[str]:
    for row in tables["escape"].to_dict("records"):
        yield (
            f"{name_of(row)}: {row['escaped']} of {row['runs']} runs escaped, at noise {row['escape_noise']:.3g}; "
            f"the distance rose most steeply at {row['steepest_rise_noise']:.3g}."
        )


ANALYSIS = Analysis("heating", METHOD, analyse, charts, findings)
