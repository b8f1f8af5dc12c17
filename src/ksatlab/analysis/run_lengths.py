"""Run-length distributions on single instances, and the restart cutoff that they favour."""

from typing import Any

import numpy as np
import pandas as pd

from ksatlab.analysis.figures.run_lengths import charts
from ksatlab.analysis.interface import Analysis
from ksatlab.analysis.runs import CELL, Runs, Tables, groups
from ksatlab.analysis.statistics import finished_by

FEWEST_REPEATS = 10
_FEWEST_SUCCESSES = 5
METHOD = f"""\
Given {FEWEST_REPEATS} repeats or more on an instance. Restarting every t steps costs E[min(T, t)] / P(T ≤ t) steps
on average, where T is the run length. The best cutoff is the observed length that minimises this, among those by
which at least {_FEWEST_SUCCESSES} runs had finished. It is chosen and scored on the same runs, so its gain is
optimistic. The mean without restarts is a lower bound if any run was cut off."""


def analyse(runs: Runs, summary: pd.DataFrame) -> Tables:
    frame = runs.frame[runs.frame["protocol"] == "solve"].dropna(subset="steps")
    frame = frame[
        frame.groupby([*CELL, "instance_id"], dropna=False)["steps"].transform("size") >= FEWEST_REPEATS
    ]
    curves, restarts = [], []
    for keys, group in groups(frame, [*CELL, "instance"]):
        steps, shares = finished_by(group["steps"], group["finished"])
        curves.append(pd.DataFrame(keys | {"steps": steps, "finished_share": shares}))
        restarts.append(keys | _best_restart(group["steps"].to_numpy(), group["finished"].to_numpy()))
    return {"restarts": pd.DataFrame(restarts), "run-lengths": pd.concat(curves)} if curves else {}


def _best_restart(steps: Any, finished: Any) -> dict[str, Any]:
    row = {"runs": len(steps), "finished": int(finished.sum())}
    row |= {"mean_steps": steps.mean(), "mean_steps_is_bound": not finished.all()}
    ordered, successes = np.sort(steps), np.sort(steps[finished])
    cutoffs = successes[_FEWEST_SUCCESSES - 1 :]
    if not len(cutoffs):
        return row | {"best_cutoff": np.nan, "mean_steps_with_restarts": np.nan}
    within = np.searchsorted(ordered, cutoffs, "right")
    spent = np.cumsum(ordered)[within - 1] + cutoffs * (len(steps) - within)
    expected = spent / np.searchsorted(successes, cutoffs, "right")
    return row | {"best_cutoff": cutoffs[expected.argmin()], "mean_steps_with_restarts": expected.min()}


ANALYSIS = Analysis("run_lengths", METHOD, analyse, charts)
