"""How the steps to a solution are distributed, and how they grow with N and α."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ksatlab.analysis.chart import BOUNDS_CAPTION, STOPPED_CAPTION, Chart, legend_without, varying
from ksatlab.analysis.estimators.statistics import finished_by
from ksatlab.analysis.formatting import (
    cell_name,
    format_curve,
    format_estimate,
    format_list,
    format_number,
    join_sentences,
)
from ksatlab.analysis.grouping import groups
from ksatlab.analysis.interface import Analysis, Finding, Priority, Reading
from ksatlab.analysis.linearity import (
    ABOVE_ONE,
    ADD_INSTANCES,
    FINISH,
    LINEAR,
    MIN_SPAN,
    NEAR_ONE,
    NOT_LINEAR,
    UNDECIDED,
    exponent_columns,
)
from ksatlab.analysis.phases import describe_phase
from ksatlab.analysis.runs import CELL, Runs, Tables, records, without

METHOD = f"""\
A step is one pass of a solver's main loop, whether or not it flips. Runs that reached the cutoff are censored:
distributions and medians are Kaplan-Meier estimates, and where half of the runs or more did not finish, the median
is a lower bound. The exponent is the least-squares slope of log median steps against log N, over the sizes whose
median is no bound. Small sizes can dominate it, so linearity is judged from the late exponent, between the largest
size and the next that is {MIN_SPAN} times smaller or more. The time is called not linear if the whole interval of
that exponent lies above {ABOVE_ONE}. Otherwise it is called linear if the whole interval lies below {NEAR_ONE}, and the
ratio of the quartiles is smaller at the largest size than at the smallest one that is fitted. Either holds for these
sizes only, and a verdict of linear does not rule out N log N."""
_NARROW_PASS = 0.02  # A finding says so if the interval ends this close to its limit.
_CURVE = without(CELL, "n", "alpha")


def analyse(runs: Runs, summary: pd.DataFrame) -> Tables:
    frame = runs.not_failed[runs.not_failed["protocol"] == "solve"].dropna(subset="steps")
    if frame.empty or "median_steps_per_n" not in summary:
        return {}
    curves = []
    for cell, group in groups(frame, CELL):
        # A pending run is censored at the longest length, because short runs finish first.
        lengths = group["reach_per_n"].mask(group["pending"], group["reach_per_n"].max())
        steps, shares = finished_by(lengths, group["finished"])
        columns = {"finished_share": shares, "finished_share_is_bound": group["pending"].any()}
        curves.append(pd.DataFrame(cell | {"steps_per_n": steps} | columns))
    counts = ["planned", "runs", *summary.filter(regex="^solved($|_by)")]
    steps = summary.filter(regex="^(median|mean)_steps_per_n(_low|_high|_is_bound)?$")
    medians = summary.loc[summary["protocol"] == "solve", [*CELL, *counts, *steps]]
    series = groups(frame, without(CELL, "n"))
    return {
        "distribution": pd.concat(curves, ignore_index=True),
        "scaling": medians.dropna(subset="median_steps_per_n"),
        "exponent": pd.DataFrame(
            [keys | exponent_columns(group) for keys, group in series if group["n"].nunique() > 1]
        ),
    }


def charts(tables: Tables) -> Iterator[Chart]:
    distribution, medians = tables["distribution"], tables["scaling"]
    by_size = varying(distribution, "n")
    others = distribution.drop(by_size.index)
    share, note = "share of runs finished", ""
    if distribution["finished_share_is_bound"].any():
        share = "share of the planned runs that has finished so far"
        note = " Runs that are still to be done count as unfinished, so the curves may yet rise."
    for name, table, curves, hint in (
        ("distribution", by_size, "n", " Curves that steepen with N around one point mean linear time."),
        ("distribution-at-one-size", others, "setting" if others["setting"].nunique() > 1 else "alpha", ""),
    ):
        yield Chart(
            name if len(by_size) else "distribution",
            f"Share of runs finished against steps / N.{hint} {STOPPED_CAPTION}{note}",
            table,
            x="steps_per_n",
            y="finished_share",
            y_label=share,
            panels=legend_without(curves),
            style="steps",
            only_on_request=not distribution["finished_share"].any(),
            log="x",
        )
    yield Chart(
        "steps-against-n",
        f"Median steps / N against N; a level curve means linear time. {BOUNDS_CAPTION}",
        varying(medians, "n"),
        x="n",
        y="median_steps_per_n",
        log="xy",
    )
    by_alpha = varying(medians, "alpha")
    for name, x, panels in (
        ("steps-against-alpha", "alpha", ["k"]),
        ("steps-against-alpha-ratio", "alpha_over_sat", []),
    ):
        scale = "" if panels else ", as a share of the threshold"
        yield Chart(
            name,
            f"Median steps / N against clause density{scale}. {BOUNDS_CAPTION}",
            by_alpha,
            x=x,
            y="median_steps_per_n",
            panels=panels,
            log="y",
            only_on_request=not panels and by_alpha["k"].nunique() < 2,
        )
    if "exponent" in tables:
        yield Chart(
            "exponent",
            "Exponent of median steps against N between the largest sizes, with "
            "its 95% interval. The grey line is linear time.",
            tables["exponent"],
            x="alpha",
            y="late_exponent",
            y_label="exponent of steps against N",
            panels=["k"],
            level=1,
            only_on_request=varying(tables["exponent"], "alpha", legend_without("n", "alpha")).empty,
        )


def _late_exponent(row: dict[str, Any]) -> str:
    """Give the exponent on which the verdict rests, or an empty string if there is none."""
    sizes = f"from N = {row['late_from_n']:,.0f} to {row['late_to_n']:,.0f}"
    if pd.notna(row["late_exponent"]):
        # An end that rounds to a limit of the verdict would seem to contradict it.
        ends = {round(row["late_exponent_low"], 2), round(row["late_exponent_high"], 2)}
        is_close = ABOVE_ONE in ends or NEAR_ONE in ends
        return f"{format_estimate(row, 'late_exponent', 4 if is_close else 3)} {sizes}"
    return (
        f"at least {format_number(row['late_exponent_low'])} {sizes}" if row["verdict"] == NOT_LINEAR else ""
    )


def _instances_needed(row: dict[str, Any]) -> str:
    """Say why the late exponent's interval does not decide, and what would."""
    text = ""
    if row["advice"] == ADD_INSTANCES and np.isinf(row["late_exponent_high"] - row["late_exponent_low"]):
        text = " The interval is open because too few runs finish within the cutoff to bound the medians."
    if pd.notna(needed := row["instances_needed"]):
        held = "the time is in fact linear" if row["late_exponent"] < 1 else "that estimate holds"
        text += f" If {held}, about {needed:,.0f} instances at each of these two sizes would probably decide."
    return text


def _narrowing(row: dict[str, Any]) -> str:
    """Give the other numbers on which a verdict of linear time rests."""
    if row["verdict"] != LINEAR:
        return ""
    first, last = (format_estimate(row, f"spread_at_{size}") for size in ("smallest", "largest"))
    fall = f"from {first} at N = {row['spread_from_n']:,.0f} to {last} at {row['late_to_n']:,.0f}"
    text = f" The distribution narrows: the ratio of its quartiles falls {fall}."
    if row["late_exponent_high"] > NEAR_ONE - _NARROW_PASS:
        return f" That is only just within the limit of {NEAR_ONE} for linear time.{text}"
    return text


def _censoring(row: dict[str, Any]) -> str:
    if pd.isna(row["censored_sizes"]) or row["advice"] == FINISH:
        return ""
    return f" The median is censored at N = {row['censored_sizes']}, which no fit includes."


def _describe_exponent(row: dict[str, Any]) -> str:
    advice = f" ({row['advice']})" if pd.notna(row["advice"]) else ""
    text, late = f"{cell_name(row)}: {row['verdict']}{advice}.", _late_exponent(row)
    if late:
        text += f" The exponent is {late}.{_instances_needed(row)}"
    # With two sizes, the exponent over all sizes would repeat the late one.
    if pd.notna(row["exponent"]) and (row["sizes_used"] > 2 or not late):
        text += f" Over {row['sizes_used']} sizes it is {format_estimate(row, 'exponent')}"
        if not late:
            text += "."
        elif row["exponent_low"] > max(row["late_exponent"], 1):
            text += ", which is higher because steps/N grows faster at the small sizes; only the largest are judged."
        else:
            text += ", but small sizes can dominate that fit, so only the largest are judged."
    return text + _censoring(row)


def conclusions(tables: Tables) -> Iterator[str]:
    yield from map(_describe_exponent, records(tables, "exponent"))
    for keys, cells in groups(tables["scaling"], _CURVE):
        along = "n" if cells["n"].nunique() > 1 else "alpha"
        for fixed, curve in groups(cells, ["alpha" if along == "n" else "n"]):
            medians = format_curve(curve, "median_steps_per_n", along)
            yield Reading(f"{cell_name(keys | fixed)}: median steps/N {medians}.")


def finding(tables: Tables) -> Finding | None:
    if "exponent" in tables:
        curves = groups(tables["exponent"], _CURVE)
        # At one density the distributions fit into one panel, and show the narrowing as well as the medians.
        has_curves = len(tables["exponent"]) > 1 and tables["exponent"]["exponent"].notna().any()
        figure = "steps-against-n" if has_curves else "distribution"
        return Finding(
            join_sentences(_linearity(cell_name(keys), rows) for keys, rows in curves),
            figure,
            Priority.MINOR if (tables["exponent"]["alpha_over_sat"] > 1).all() else Priority.SCALING,
        )
    spans = []
    for keys, curve in groups(tables["scaling"].sort_values("alpha", kind="stable"), [*_CURVE, "n"]):
        if len(curve) > 1:
            low, high = curve.iloc[[0, -1]].to_dict("records")
            first, last = (format_estimate(row, "median_steps_per_n") for row in (low, high))
            spans.append(
                f"{cell_name(keys)}: the median steps/N are {first} at α = {low['alpha']:.4g}, "
                f"and {last} at {_density(high)}."
            )
    return Finding(join_sentences(spans), "steps-against-alpha") if spans else None


def _linearity(name: str, rows: pd.DataFrame) -> str:
    """Say at which densities a setting runs in linear time, and give the exponent at the highest ones."""
    parts = []
    for conclusion in (LINEAR, NOT_LINEAR, UNDECIDED):
        for keys, same in groups(rows[rows["verdict"] == conclusion], ["advice"]):
            advice = f" ({keys['advice']})" if pd.notna(keys["advice"]) else ""
            parts.append(f"{conclusion} at α = {format_list(same['alpha'], '{:.4g}')}{advice}")
    text = f"{name}: the time to a solution is {'; '.join(parts)}, up to N = {rows['late_to_n'].max():,.0f}."
    rising = rows.sort_values("alpha", kind="stable").to_dict("records")
    highest_linear = [row for row in rising if row["verdict"] == LINEAR][-1:]
    for row in highest_linear if rising[-1]["verdict"] == LINEAR else [*highest_linear, rising[-1]]:
        if late := _late_exponent(row):
            text += f" At {_density(row)}, the exponent of steps against N is {late}.{_instances_needed(row)}"
            text += _narrowing(row) + _censoring(row)
        elif phase := _phase(row):
            text += f" The density {row['alpha']:.4g} is {phase}."
    return text


def _phase(row: dict[str, Any]) -> str:
    return describe_phase(row["k"], row["alpha"]) if pd.notna(row["alpha_over_sat"]) else ""


def _density(row: dict[str, Any]) -> str:
    """Name a row's density, with its side of the transitions."""
    phase = _phase(row)
    return f"α = {row['alpha']:.4g}" + (f", which is {phase}" if phase else "")


ANALYSIS = Analysis("scaling", METHOD, analyse, charts, conclusions, finding)
