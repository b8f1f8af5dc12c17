"""How the steps to a solution are distributed, and how they grow with N and α."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ksatlab.analysis.figures.scaling import charts
from ksatlab.analysis.interface import Analysis
from ksatlab.analysis.runs import CELL, Runs, Tables, groups, name_of, with_interval, without
from ksatlab.analysis.statistics import censored_median, finished_by, interval

METHOD = """\
A step is one pass of a solver's main loop, whether or not it flips. Runs that reached the cutoff are censored:
distributions and medians are Kaplan-Meier estimates, and where half of the runs or more did not finish, the
median is a lower bound. The exponent is the least-squares slope of log median steps against log N, so 1 means
linear time. Sizes whose median is a bound are left out of it and counted, and make it an underestimate."""


def analyse(runs: Runs, summary: pd.DataFrame) -> Tables:
    frame = runs.frame[runs.frame["protocol"] == "solve"].dropna(subset="steps")
    if frame.empty or "median_steps_per_n" not in summary:
        return {}
    curves = []
    for cell, group in groups(frame, CELL):
        steps, shares = finished_by(group["steps_per_n"], group["finished"])
        curves.append(pd.DataFrame(cell | {"steps_per_n": steps, "finished_share": shares}))
    medians = summary[[*CELL, "runs", "solved", *summary.filter(like="median_steps_per_n")]]
    series = groups(frame, without(CELL, "n"))
    exponents = [keys | _exponent(group) for keys, group in series if group["n"].nunique() > 1]
    return {
        "distribution": pd.concat(curves, ignore_index=True),
        "scaling": medians.dropna(subset="median_steps_per_n"),
        "exponent": pd.DataFrame(exponents),
    }


def _exponent(runs: pd.DataFrame) -> dict[str, Any]:
    medians = {
        size["n"]: censored_median(
            group["steps"], group["finished"], group["instance_id"], seed=int(size["n"])
        )
        for size, group in groups(runs, ["n"])
    }
    usable = {n: median for n, median in medians.items() if not median.is_bound and median.value > 0}
    row: dict[str, Any] = {"sizes_used": len(usable), "sizes_left_out": len(medians) - len(usable)}
    row |= dict.fromkeys(["exponent", "exponent_low", "exponent_high"], np.nan)
    if len(usable) < 2:
        return row
    centred = np.log(list(usable)) - np.log(list(usable)).mean()
    leverage = centred / (centred @ centred)
    row["exponent"] = leverage @ np.log([median.value for median in usable.values()])
    if all(len(median.resampled) for median in usable.values()):
        slopes = leverage @ np.log([np.maximum(median.resampled, 0.5) for median in usable.values()])
        # A resampled median that is only a bound leaves the slope open on one side.
        bound = np.array([median.resampled_is_bound for median in usable.values()])
        row["exponent_low"] = interval(np.where(bound[leverage < 0].any(axis=0), -np.inf, slopes))[0]
        row["exponent_high"] = interval(np.where(bound[leverage > 0].any(axis=0), np.inf, slopes))[1]
    return row


def findings(tables: Tables) -> Iterator[str]:
    for keys, cells in groups(tables["scaling"], without(CELL, "n", "alpha", "alpha_over_sat")):
        along = "n" if cells["n"].nunique() > 1 else "alpha"
        for fixed, curve in groups(cells, ["alpha" if along == "n" else "n"]):
            medians = (
                f"{with_interval(row, 'median_steps_per_n')} at {name_of({along: row[along]})}"
                for row in curve.to_dict("records")
            )
            yield f"{name_of(keys | fixed)}: median steps/N {'; '.join(medians)}."
    for row in (
        tables["exponent"].dropna(subset="exponent").to_dict("records") if "exponent" in tables else ()
    ):
        yield f"{name_of(row)}: steps grow as N to the power {with_interval(row, 'exponent')}."


ANALYSIS = Analysis("scaling", METHOD, analyse, charts, findings)
