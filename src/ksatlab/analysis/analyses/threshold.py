"""The algorithmic threshold: up to which α a solver succeeds as N grows."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ksatlab.analysis.chart import Chart, legend_without, varying
from ksatlab.analysis.crossings import bootstrap_half_points, has_enough_instances
from ksatlab.analysis.derived_columns import parameters, swept_values
from ksatlab.analysis.estimators.statistics import (
    MIN_FOR_RESAMPLING,
    RESAMPLES,
    Estimate,
    from_resamples,
    percentile_interval,
    share,
)
from ksatlab.analysis.finding import Finding, Priority, estimate, tabulate, word
from ksatlab.analysis.formatting import cell_name, format_estimate, format_list, format_number
from ksatlab.analysis.grouping import groups
from ksatlab.analysis.interface import Analysis
from ksatlab.analysis.runs import CELL, Runs, Tables, without
from ksatlab.base.parameters import KEY_ONLY_ENTRIES
from ksatlab.base.types import Array
from ksatlab.study.runs import setting_label

_MAX_LOST = 0.2
_LAWS = {
    "N^(-1/2)": lambda n: n**-0.5,
    "1/N": lambda n: 1 / n,
    "N^(-1/3)": lambda n: n ** (-1 / 3),
    "1/log N": lambda n: 1 / np.log(n + 1),
}
METHOD = f"""\
At each size, α½ is the density at which half of the runs finish with a solution before the cutoff; for a decimating
solver, solutions of local search alone do not count. The threshold is α½ extrapolated to infinite N along a line in
N^(-1/2). The law of that shift is not known, so the interval spans those of {", ".join(_LAWS)}, each from
{RESAMPLES} resamples of the instances. It needs two sizes whose densities enclose α½, and {MIN_FOR_RESAMPLING}
instances at each density. It is the threshold for this cutoff: give max_steps_per_n for one that means linear time."""


def analyse(runs: Runs, summary: pd.DataFrame) -> Tables:
    frame = runs.not_failed[(runs.not_failed["protocol"] == "solve") & runs.not_failed["is_random"]]
    frame = frame.assign(solved=frame["solved"] & (frame["solved_by"] != "local_search"))
    generator = np.random.default_rng(0)
    thresholds, halves = [], []
    for keys, group in groups(frame, without(CELL, "n", "alpha")):
        if group["alpha"].nunique() < 2:
            continue
        points = {
            n: bootstrap_half_points(same, "solved", generator)
            for n, same in group[["n", "alpha", "instance_id", "solved", "pending"]].groupby("n")
            if not same["pending"].any()
        }
        enclosed = {n: p for n, p in points.items() if not np.isnan(p[0]) and np.isnan(p).mean() <= _MAX_LOST}
        for n, point in enclosed.items():
            has_interval = has_enough_instances(group.loc[group["n"] == n, ["n", "alpha", "instance_id"]])
            half = from_resamples(point) if has_interval else Estimate(point[0])
            halves.append(keys | {"n": n} | half.columns("alpha_half"))
        row = {
            "sizes_used": len(enclosed),
            "cutoff": _describe_cutoff(group),
            "_left_out": format_list(sorted(set(group["n"]) - set(enclosed)), "{:,.0f}"),
            "_swept": group["_swept"].iloc[0],
        }
        thresholds.append(keys | row | _extrapolate(group, enclosed))
    if not thresholds:
        return {}
    shares = pd.DataFrame(
        cell
        | {"runs": int((~same["pending"]).sum())}
        | share(same["solved"], same["instance_id"], same["pending"].to_numpy()).columns("solved_share")
        for cell, same in groups(frame, CELL)
    )
    return {
        "threshold": pd.DataFrame(thresholds),
        "half-points": pd.DataFrame(halves),
        "solved-share": shares,
    }


def _extrapolate(runs: pd.DataFrame, points: dict[float, Array]) -> dict[str, Any]:
    """Extrapolate α½ to infinite N with a bootstrap interval, or say in `note` why that cannot be done."""
    if runs["pending"].any():
        return _no_estimate("the study is unfinished")
    if rise := _describe_rise(runs):
        return _no_estimate(f"the solved share is not monotonic{rise}")
    if not has_enough_instances(runs):
        return _no_estimate(f"it needs at least {MIN_FOR_RESAMPLING} instances at each density")
    if not points:
        return _no_estimate("the solved share does not pass one half within these densities")
    if len(points) < 2:
        return _no_estimate("the solved share passes one half at only one size")
    sizes, values = np.array(list(points)), np.array(list(points.values())).T
    values = values[~np.isnan(values).any(axis=1)]
    limits = [np.polyfit(law(sizes), values.T, 1)[1] for law in _LAWS.values()]
    lows, highs = zip(*(percentile_interval(each[1:]) for each in limits), strict=True)
    if highs[0] - lows[0] > runs["alpha"].max() - runs["alpha"].min():
        return _no_estimate("its interval would be wider than the densities studied")
    is_proportional = (
        runs["max_seconds"].isna().all() and (runs["max_steps"] / runs["n"]).round(3).nunique() <= 1
    )
    note = None if is_proportional else "the cutoff is not proportional to N"
    return {"threshold": limits[0][0], "threshold_low": min(lows), "threshold_high": max(highs), "note": note}


def _no_estimate(reason: str) -> dict[str, Any]:
    return Estimate(np.nan).columns("threshold") | {"note": f"no estimate: {reason}", "_reason": reason}


def _describe_cutoff(runs: pd.DataFrame) -> str:
    limits, steps = [], runs["max_steps"]
    per_n = (steps / runs["n"]).round(3)
    if per_n.nunique() == 1:
        limits.append(f"{format_number(per_n.iloc[0])} steps/N")
    elif steps.nunique() == 1:
        limits.append(f"{format_number(steps.iloc[0])} steps")
    elif steps.notna().any():
        limits.append(f"{format_number(steps.min())} to {format_number(steps.max())} steps")
    if runs["max_seconds"].notna().any():
        limits.append(f"{runs['max_seconds'].max():g} s")
    return " or ".join(limits)


def _describe_rise(runs: pd.DataFrame) -> str | None:
    """Describe the solved share at the largest size at which it rises with α beyond chance, if there is one."""
    for n, same in sorted(runs.groupby("n"), key=lambda item: -item[0]):
        cells = {alpha: share(cell["solved"], cell["instance_id"]) for alpha, cell in same.groupby("alpha")}
        alphas = np.array(list(cells))
        values, lows, highs = np.array([each[:3] for each in cells.values()]).T
        if (lows > np.minimum.accumulate(highs)).any():
            lowest, changes = values.argmin(), np.flatnonzero(np.diff(values > 0.5))
            text = f": at N = {n:,.0f} it is lowest at α = {alphas[lowest]:g}, with {values[lowest]:.0%}"
            crossings = [f"between α = {alphas[i]:g} and {alphas[i + 1]:g}" for i in changes]
            return f"{text}; it passes one half {format_list(crossings)}" if crossings else text
    return None


def charts(tables: Tables) -> Iterator[Chart]:
    if "half-points" not in tables:
        return
    yield Chart(
        "solved-share",
        "Share of runs solved before the cutoff against clause density. Bars are 95% intervals.",
        tables["solved-share"],
        x="alpha",
        y="solved_share",
        panels=legend_without("n", "alpha"),
        level=0.5,
    )
    halves = tables["half-points"]
    limits = tables["threshold"].rename(columns=lambda name: name.replace("threshold", "alpha_half"))
    measured = halves.assign(x=halves["n"] ** -0.5, kind="measured")
    points = pd.concat([measured, limits.assign(x=0.0, kind="extrapolated")], ignore_index=True)
    has_limit = limits["alpha_half"].notna().any()
    limit = ", with the extrapolated threshold at 0" if has_limit else ""
    yield Chart(
        "threshold",
        f"The density at which half of the runs are solved{limit}.",
        varying(points.dropna(subset="alpha_half"), "x", legend_without("n", "alpha")),
        marks="kind" if has_limit else None,
        x="x",
        y="alpha_half",
        x_label="$N^{-1/2}$",
        y_label="α at a solved share of ½",
        series=legend_without("n", "alpha", "k"),
        panels=["k"],
    )


def _describe_setting(row: dict[str, Any]) -> str:
    """Name a row by all its parameters and its cutoff, since a threshold depends on them."""
    values = parameters(row)
    shown = [
        name
        for name, value in values.items()
        if name not in KEY_ONLY_ENTRIES and isinstance(value, int | float | str)
    ]
    setting = setting_label(row["solver"], values, [*swept_values(row), *shown])
    return cell_name(row | {"setting": setting}) + (f", within {row['cutoff']}" if row["cutoff"] else "")


def _finding_of(row: dict[str, Any]) -> Finding:
    if pd.isna(row["threshold"]):
        return Finding(
            f"{_describe_setting(row)}: the threshold cannot be told from these data, as {row['_reason']}."
        )
    note = f"; {row['note']}" if pd.notna(row["note"]) else ""
    notes = [f"The value assumes a shift in N^(-1/2), and the interval any from 1/N to 1/log N{note}."]
    if row["_left_out"]:
        notes.append(f"The fit leaves out N = {row['_left_out']}, where these densities do not enclose α½.")
    return Finding(
        f"{_describe_setting(row)}: the threshold is {format_estimate(row, 'threshold', 4)}.",
        notes=tuple(notes),
    )


def conclusions(tables: Tables) -> Iterator[str]:
    for each in map(_finding_of, tables["threshold"].to_dict("records")):
        yield " ".join([each.sentence, *each.notes])


def finding(tables: Tables) -> Finding:
    table = tables["threshold"]
    lead = table.sort_values("threshold", ascending=False, kind="stable").to_dict("records")[0]
    rows = tabulate(table, {"threshold": estimate("threshold", 4), "N left out": word("_left_out")})
    if len(table) == 1:
        rows = (
            tabulate(tables["half-points"], {"α½": estimate("alpha_half", 4)})
            if "half-points" in tables
            else ()
        )
    priority = Priority.PRIMARY if table["threshold"].notna().all() else Priority.MINOR
    return _finding_of(lead)._replace(table=rows, figure="solved-share", priority=priority)


ANALYSIS = Analysis("threshold", METHOD, analyse, charts, conclusions, finding)
