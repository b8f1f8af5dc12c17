"""The course of decimation, and why it stopped."""

import pandas as pd

from ksatlab.analysis.figures.decimation import charts
from ksatlab.analysis.interface import Analysis
from ksatlab.analysis.runs import CELL, Runs, Tables, groups

METHOD = """\
A round passes messages until they converge, then fixes or releases variables. Decimation stops when no variable
is biased (trivial), the messages do not converge, a clause that must hold is violated (contradiction), or no
clause is left (all decided). The curves follow the first run of each cell, round by round."""


def analyse(runs: Runs, summary: pd.DataFrame) -> Tables:
    if "decimation_stop" not in runs.frame:
        return {}
    stops, courses = [], []
    for cell, group in groups(runs.frame.dropna(subset="decimation_stop"), CELL):
        for reason, same in groups(group, ["decimation_stop"]):
            fixed = same["variables_fixed"] / same["variables"]
            counts = {"runs": len(same), "solved": int(same["solved"].sum())}
            stops.append(
                cell
                | reason
                | counts
                | {"mean_fixed_share": fixed.mean(), "mean_sweeps": same["sweeps"].mean()}
            )
        for index, rounds in runs.series("decimation", group.head(1)):
            course = pd.DataFrame(
                cell | {"run": group["run"][index], "round": range(len(rounds["fixed"]))} | rounds
            )
            courses.append(course.assign(fixed_share=course["fixed"] / group["variables"][index]))
    return {
        "decimation-stops": pd.DataFrame(stops),
        "decimation": pd.concat(courses) if courses else pd.DataFrame(),
    }


ANALYSIS = Analysis("decimation", METHOD, analyse, charts)
