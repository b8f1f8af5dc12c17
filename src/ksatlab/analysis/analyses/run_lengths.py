"""Run-length distributions on single instances, and whether restarts would pay."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ksatlab.analysis.chart import STOPPED_CAPTION, Chart, legend_without
from ksatlab.analysis.estimators.statistics import Estimate, finished_by, t_critical_value
from ksatlab.analysis.finding import Finding, about, count, estimate, tabulate, value_or_span
from ksatlab.analysis.formatting import cell_name, format_number
from ksatlab.analysis.grouping import group_numbers, groups
from ksatlab.analysis.interface import Analysis
from ksatlab.analysis.runs import CELL, Runs, Tables
from ksatlab.base.plurals import format_count
from ksatlab.base.types import Array

MIN_REPEATS = 10
_MIN_SUCCESSES = 5
METHOD = f"""\
Given {MIN_REPEATS} repeats or more on an instance. Restarting every t steps costs E[min(T, t)] / P(T ≤ t) steps
on average, where T is the run length. The best cutoff is the length that minimises this on one half of the repeats,
among those by which at least {_MIN_SUCCESSES} of them had finished. Its cost and its gain are measured on the
other half. The gain is against restarting only at the study's cutoff, which is never if all runs finished, and its
interval comes from the delta method. The mean without restarts is a lower bound if any run was cut off."""
_MAX_INSTANCES = 9


def analyse(runs: Runs, summary: pd.DataFrame) -> Tables:
    frame = runs.not_failed
    frame = frame[(frame["protocol"] == "solve") & ~frame["decimates"] & frame["steps"].notna()]
    place = group_numbers(frame, [*CELL, "instance_id"])
    frame = frame[((np.bincount(place) >= MIN_REPEATS) & (np.bincount(place, frame["pending"]) == 0))[place]]
    curves, rows = [], []
    for keys, group in groups(frame, [*CELL, "instance"]):
        steps, shares = finished_by(
            group["steps"].mask(group["gave_up"], group["steps"].max()), group["finished"]
        )
        curves.append(pd.DataFrame(keys | {"steps": steps, "finished_share": shares}))
        rows.append(keys | restarts(group["steps"].to_numpy(), group["finished"].to_numpy()))
    return {"restarts": pd.DataFrame(rows), "run-lengths": pd.concat(curves)} if curves else {}


def restarts(steps: Array, finished: Array) -> dict[str, Any]:
    """Choose a restart cutoff on half of one instance's repeats, and estimate its gain on the other half."""
    row: dict[str, Any] = {"runs": len(steps), "finished": int(finished.sum())}
    row |= {"mean_steps": steps.mean(), "mean_steps_is_bound": not finished.all()}
    # Cross-validation would not do: a lucky cluster of short runs is chosen by every fold, and scores in each.
    cutoff = _best_cutoff(steps[::2], finished[::2])
    row |= {"best_cutoff": min(cutoff, steps.max()) if finished[::2].sum() >= _MIN_SUCCESSES else np.nan}
    steps, finished = steps[1::2], finished[1::2]
    spent, successes = np.minimum(steps, cutoff), finished & (steps <= cutoff)
    is_scored = pd.notna(row["best_cutoff"]) and finished.any() and spent.any()
    cost = spent.sum() / max(successes.sum(), 1) if is_scored else np.nan
    row |= {"mean_steps_with_restarts": cost, "mean_steps_with_restarts_is_bound": not successes.any()}
    if not is_scored or not successes.any():
        return row | Estimate(0 if is_scored else np.nan).columns("gain")
    gain = steps.sum() / finished.sum() / cost
    # The delta method gives the standard error of the logarithm of the gain, a ratio of four means.
    parts = (1, steps), (-1, finished), (-1, spent), (1, successes)
    error = np.std(sum(sign * part / part.mean() for sign, part in parts), ddof=1) / np.sqrt(len(steps))
    factor = np.exp(t_critical_value(max(successes.sum() - 1, 1)) * error + 1e-12)
    return row | Estimate(gain, gain / factor, gain * factor).columns("gain")


def _best_cutoff(steps: Array, finished: Array) -> float:
    """Return the cutoff with the lowest expected cost, or infinity if none is better than not restarting."""
    ordered, successes = np.sort(steps), np.sort(steps[finished])
    cutoffs = successes[_MIN_SUCCESSES - 1 :]
    if not len(cutoffs):
        return np.inf
    within = np.searchsorted(ordered, cutoffs, "right")
    spent = np.cumsum(ordered)[within - 1] + cutoffs * (len(steps) - within)
    best = cutoffs[(spent / np.searchsorted(successes, cutoffs, "right")).argmin()]
    return best if best < ordered[-1] else np.inf


def charts(tables: Tables) -> Iterator[Chart]:
    table, panels = tables["run-lengths"], [*legend_without("setting"), "instance"]
    yield Chart(
        "run-lengths",
        f"Share of repeats finished against steps, on each of the first {_MAX_INSTANCES} instances at most. "
        + STOPPED_CAPTION,
        table[table.groupby(panels, dropna=False, sort=False).ngroup() < _MAX_INSTANCES],
        x="steps",
        y="finished_share",
        y_label="share of repeats finished",
        panels=panels,
        style="steps",
        log="x",
    )


def _gains(restarts: pd.DataFrame) -> pd.DataFrame:
    """Return the median gain of each cell, over the instances that have one."""
    return pd.DataFrame(
        cell
        | {
            "gain": rows["gain"].median(),
            "used": rows["gain"].count(),
            "clear": (rows["gain_low"] > 1).sum(),
            "instances": len(rows),
        }
        for cell, rows in groups(restarts, CELL)
    ).dropna(subset="gain")


def conclusions(tables: Tables) -> Iterator[str]:
    for row in _gains(tables["restarts"]).to_dict("records"):
        yield (
            f"{cell_name(row)}: restarts gain a factor of {format_number(row['gain'], 2)} on the median instance. "
            f"The interval lies above 1 on {row['clear']} of {format_count(row['used'], 'instance')}, "
            "which chance alone does for one in forty."
        )


def finding(tables: Tables) -> Finding | None:
    if (gains := _gains(tables["restarts"])).empty:
        return None
    columns = {
        "instances used": count("used", "instances"),
        "gain": estimate("gain", 2),
        "clearly above 1 on": count("clear", "used"),
    }
    notes = ["Chance alone puts one gain in forty clearly above 1."]
    if (gains["used"] < gains["instances"]).any():
        notes.append("An instance is left out if too few of its repeats finish to choose a cutoff.")
    sentence = about(
        gains, f"restarts multiply the speed by {value_or_span(gains, 'gain', 2)} on the median instance"
    )
    return Finding(
        sentence,
        tabulate(gains, columns),
        tuple(notes),
        "run-lengths",
    )


ANALYSIS = Analysis("run_lengths", METHOD, analyse, charts, conclusions, finding)
