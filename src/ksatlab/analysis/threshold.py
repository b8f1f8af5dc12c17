"""The algorithmic threshold: up to which α a solver succeeds as N grows."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ksatlab.analysis.crossings import half_points, resampled_shares
from ksatlab.analysis.figures.threshold import charts
from ksatlab.analysis.interface import Analysis
from ksatlab.analysis.runs import CELL, Runs, Tables, groups, name_of, with_interval, without
from ksatlab.analysis.statistics import interval
from ksatlab.base.types import Array

_MOST_LOST = 0.2
_EXPONENT, _EXPONENT_RANGE = 0.5, (1 / 3, 1.0)
METHOD = """\
At each size, α½ is the density at which half of the runs finish with a solution before the cutoff. The threshold
is α½ extrapolated to infinite N along a line in N^(-1/2). Its interval resamples the instances, and also lets that
exponent vary from 1/3 to 1, since it is not known. It needs two sizes whose densities enclose α½. It is the
threshold for this cutoff: give max_steps_per_n for one that means linear time."""


def analyse(runs: Runs, summary: pd.DataFrame) -> Tables:
    frame = runs.frame[(runs.frame["protocol"] == "solve") & runs.frame["is_random"]]
    generator = np.random.default_rng(0)
    thresholds, halves = [], []
    for keys, group in groups(frame, without(CELL, "n", "alpha", "alpha_over_sat")):
        if group["alpha"].nunique() < 2:
            continue
        points = {
            n: half_points(resampled_shares(same, "solved", generator), generator)
            for n, same in group.groupby("n")
        }
        enclosed = {
            n: p for n, p in points.items() if not np.isnan(p[0]) and np.isnan(p).mean() <= _MOST_LOST
        }
        for n, point in enclosed.items():
            low, high = interval(point[1:][~np.isnan(point[1:])])
            halves.append(
                keys | {"n": n, "alpha_half": point[0], "alpha_half_low": low, "alpha_half_high": high}
            )
        thresholds.append(keys | {"sizes_used": len(enclosed)} | _extrapolate(group, enclosed, generator))
    if not thresholds:
        return {}
    shares = summary[[*CELL, "runs", *summary.filter(like="solved_share")]]
    return {
        "threshold": pd.DataFrame(thresholds),
        "half-points": pd.DataFrame(halves),
        "solved-share": shares,
    }


def _extrapolate(runs: pd.DataFrame, points: dict[float, Array], generator: Any) -> dict[str, Any]:
    row: dict[str, Any] = dict.fromkeys(["threshold", "threshold_low", "threshold_high"], np.nan)
    if runs.groupby(["n", "alpha"])["instance_id"].nunique().median() < 3:
        return row | {"note": "no estimate: it needs at least three instances at each density"}
    if not points:
        return row | {"note": "no estimate: the solved share does not pass one half within these densities"}
    if len(points) < 2:
        return row | {"note": "no estimate: the solved share passes one half at only one size"}
    sizes, values = np.array(list(points)), np.array(list(points.values())).T
    values = values[~np.isnan(values).any(axis=1)]
    exponents = np.append(_EXPONENT, generator.uniform(*_EXPONENT_RANGE, len(values) - 1))
    x = sizes ** -exponents[:, None]
    centred = x - x.mean(axis=1, keepdims=True)
    limits = values.mean(axis=1) - x.mean(axis=1) * (centred * values).sum(axis=1) / (centred**2).sum(axis=1)
    low, high = interval(limits[1:])
    if high - low > runs["alpha"].max() - runs["alpha"].min():
        return row | {"note": "no estimate: its interval would be wider than the densities studied"}
    note = (
        "the cutoff is not proportional to N"
        if (runs["max_steps"] / runs["n"]).round(3).nunique() > 1
        else None
    )
    return {"threshold": limits[0], "threshold_low": low, "threshold_high": high, "note": note}


def findings(tables: Tables) -> Iterator[str]:
    for row in tables["threshold"].dropna(subset="threshold").to_dict("records"):
        yield f"{name_of(row)}: the threshold is {with_interval(row, 'threshold')}."


ANALYSIS = Analysis("threshold", METHOD, analyse, charts, findings)
