"""The noise at which a trapped search escapes."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ksatlab.analysis.chart import BOUNDS_CAPTION, Chart, legend_without, varying
from ksatlab.analysis.derived_columns import parameters
from ksatlab.analysis.estimators.statistics import mean
from ksatlab.analysis.finding import (
    Finding,
    Priority,
    about,
    count,
    count_if_any,
    estimate,
    span,
    tabulate,
    value_or_span,
)
from ksatlab.analysis.formatting import (
    cell_name,
    format_estimate,
)
from ksatlab.analysis.grouping import groups, stacked
from ksatlab.analysis.interface import Analysis
from ksatlab.analysis.runs import CELL, Runs, Tables

_MIN_STAGES = 4
METHOD = """\
After each heating the search is quenched, and its energy and its distance from the trap are recorded. A run's
escape noise is the first at which it has forgotten the trap: its distance reaches 90% of the median over the last
fifth of the heatings. If the distance is still rising there, the first noise of that fifth is a lower bound, and so
is the mean. The noise at which the distance rises most steeply stands beside it; that is lower, and erratic if the
trap is shallow. A run that finds a solution was not trapped: it stops there, and is left out and counted."""


def analyse(runs: Runs, summary: pd.DataFrame) -> Tables:
    escapes, curves, samples = [], [], []
    for cell, group in groups(runs.complete[runs.complete["protocol"] == "heating"], CELL):
        trapped = group[~group["solved"]]
        trajectories = {i: pd.DataFrame(series).iloc[1:] for i, series in runs.series("heating", trapped)}
        trajectories = {
            i: trajectory for i, trajectory in trajectories.items() if len(trajectory) >= _MIN_STAGES
        }
        instances = group["instance_id"][list(trajectories)]
        escape = np.array([_escape_noise(trajectory) for trajectory in trajectories.values()])
        row = cell | {"heat_steps_per_n": parameters(cell)["heat_steps_per_n"], "runs": len(group)}
        row |= {"solved": len(group) - len(trapped), "escaped": int(np.isfinite(escape).sum())}
        # For a run that has not escaped, the first noise of the plateau is a lower bound.
        lower_bounds = [
            trajectory["noise"].iloc[-_plateau_length(trajectory)] for trajectory in trajectories.values()
        ]
        noise = mean(np.where(np.isnan(escape), lower_bounds, escape), instances)
        is_bound = bool(np.isnan(escape).any())
        row |= noise._replace(high=np.inf if is_bound else noise.high, is_bound=is_bound).columns(
            "escape_noise"
        )
        escapes.append(
            row
            | mean([*map(_steepest_rise, trajectories.values())], instances).columns("steepest_rise_noise")
        )
        for index, series in runs.series("heating_course", group.head(1)):
            n = group["variables"][index]
            per_n = {"steps_per_n": series["step"] / n, "energy_per_n": series["energy"] / n}
            samples.append(pd.DataFrame(cell | series | per_n))
        if trajectories:
            curve = pd.concat(trajectories.values()).groupby("noise", as_index=False).mean()
            for name in ("hot_energy", "quenched_energy"):
                curve[f"{name}_per_n"] = curve.pop(name) / group["variables"].mean()
            curves.append(pd.DataFrame(cell | dict(curve.items())))
    return {"escape": pd.DataFrame(escapes), "heating": stacked(curves), "heating-course": stacked(samples)}


def _plateau_length(trajectory: pd.DataFrame) -> int:
    return max(len(trajectory) // 5, 2)


def _escape_noise(trajectory: pd.DataFrame) -> float:
    """Return the first noise at which the distance reaches 90% of its plateau, or NaN without a plateau."""
    distance, last = trajectory["distance"].to_numpy(), _plateau_length(trajectory)
    plateau = np.median(distance[-last:])
    is_level = plateau > 0 and np.median(distance[-2 * last : -last]) >= 0.9 * plateau
    return trajectory["noise"].iloc[(distance >= 0.9 * plateau).argmax()] if is_level else np.nan


def _steepest_rise(trajectory: pd.DataFrame) -> float:
    """Return the noise at which the central difference of the distance is largest."""
    distance = trajectory["distance"].to_numpy()
    return trajectory["noise"].iloc[(distance[2:] - distance[:-2]).argmax() + 1]


def charts(tables: Tables) -> Iterator[Chart]:
    if "heating" not in tables:
        return
    table = tables["heating"]
    panels = ["k", "alpha"]
    yield Chart(
        "heating-energy",
        "Mean energy after each quench; dashed, just before it.",
        table,
        x="noise",
        y="quenched_energy_per_n",
        y_label="energy / N",
        panels=panels,
        dashed="hot_energy_per_n",
        style="lines",
        log="y",
    )
    caption = "Mean distance from the trap after each quench."
    distance = "distance from the trap / N"
    yield Chart("heating-distance", caption, table, "noise", "distance", distance, panels=panels)
    yield Chart(
        "escape-against-k",
        "The escape noise against K. Bars are 95% intervals.",
        varying(tables["escape"], "k", ["solver"]),
        x="k",
        y="escape_noise",
        x_label="K",
        series=["solver", "n"],
        log="y",
    )
    series = ["solver", *legend_without("setting")]
    yield Chart(
        "escape-against-heating-time",
        f"The escape noise against the length of each heating. {BOUNDS_CAPTION}",
        varying(tables["escape"], "heat_steps_per_n", series),
        x="heat_steps_per_n",
        y="escape_noise",
        x_label="steps / N of each heating",
        series=series,
        log="x",
    )
    if (course := tables.get("heating-course")) is not None:
        caption = "The first run of each cell, through heatings and quenches at rising noise."
        for name, y, label in (
            ("heating-course", "distance", distance),
            ("heating-course-energy", "energy_per_n", "energy / N"),
        ):
            yield Chart(name, caption, course, "steps_per_n", y, label, panels=panels, style="lines")


def conclusions(tables: Tables) -> Iterator[str]:
    for row in tables["escape"].dropna(subset="escape_noise").to_dict("records"):
        yield (
            f"{cell_name(row)}: {row['escaped']} of {row['runs']} runs escaped, at "
            f"noise {format_estimate(row, 'escape_noise', 2)}; "
            f"the distance rose most steeply at {format_estimate(row, 'steepest_rise_noise', 2)}."
        )


def finding(tables: Tables) -> Finding:
    table = tables["escape"].dropna(subset="escape_noise")
    if table.empty:
        return Finding(
            "No run stayed trapped through four heatings; raise α or the cutoff.", priority=Priority.PRIMARY
        )
    columns = {
        "escaped": count("escaped"),
        "solved instead": count_if_any("solved"),
        "escape noise": estimate("escape_noise", 2),
    }
    sentence = about(table, f"the trap is forgotten at a noise of {value_or_span(table, 'escape_noise', 2)}")
    times = span(table["heat_steps_per_n"])
    figure = "heating-course" if "heating-course" in tables else "heating-distance"
    if table["heat_steps_per_n"].nunique() > 1:
        figure = "escape-against-heating-time"
    note = f"That is for heatings of {times} steps/N, on whose length it depends."
    return Finding(sentence, tabulate(tables["escape"], columns), (note,), figure, Priority.PRIMARY)


ANALYSIS = Analysis("heating", METHOD, analyse, charts, conclusions, finding)
