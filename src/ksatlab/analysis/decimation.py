"""The course of decimation, and why it stopped."""

from collections.abc import Iterator

import pandas as pd

from ksatlab.analysis.figures.decimation import charts
from ksatlab.analysis.interface import Analysis, Answer, Weight
from ksatlab.analysis.runs import CELL, Runs, Tables, groups
from ksatlab.analysis.wording import briefly, counted, listed, name_of
from ksatlab.protocols.stages import STAGES

_STAGE_WORDS = dict(zip(STAGES, ("decimation", "the finisher", "local search alone"), strict=True))
METHOD = """\
A round passes messages until they converge, then fixes or releases variables. Decimation stops when no variable is
biased (trivial), the messages do not converge, a clause that must hold is violated (contradiction), or no clause is
left (all decided). The curves follow the first run of each cell, round by round. A solution is due to decimation if
no step was needed after it; to the finisher if that found it on what decimation left; and to local search if
nothing was fixed, or the search had gone on over the whole formula."""


def analyse(runs: Runs, summary: pd.DataFrame) -> Tables:
    if "decimation_stop" not in runs.frame:
        return {}
    stops, courses = [], []
    for cell, group in groups(runs.frame.dropna(subset="decimation_stop"), CELL):
        for reason, same in groups(group, ["decimation_stop"]):
            fixed = same["variables_fixed"] / same["variables"]
            counts = {"runs": len(same), "solved": int(same["solved"].sum())}
            counts |= {f"solved_by_{stage}": int((same["solved_by"] == stage).sum()) for stage in STAGES}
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


def findings(tables: Tables) -> Iterator[str]:
    for keys, stops in groups(tables["decimation-stops"], ["setting", "family"]):
        total = stops.sum(numeric_only=True)
        fixed = (stops["mean_fixed_share"] * stops["runs"]).sum() / total["runs"]
        stages = [
            f"{total[f'solved_by_{stage}']:.0f} by {_STAGE_WORDS[stage]}"
            for stage in STAGES
            if total[f"solved_by_{stage}"]
        ]
        yield (
            f"{name_of(keys)}{',' * pd.notna(keys['family'])} fixes {fixed:.0%} of the variables on average, "
            f"and solves {total['solved']:.0f} of "
            f"{counted(int(total['runs']), 'run')}{': ' * bool(stages)}{listed(stages)}."
        )


def answer(tables: Tables) -> Answer:
    return Answer(briefly(findings(tables)), "decimation-sweeps", Weight.DEPTH)


ANALYSIS = Analysis("decimation", METHOD, analyse, charts, findings, answer)
