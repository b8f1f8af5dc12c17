"""A figure, described by which columns of a table go where."""

from dataclasses import dataclass, field
from typing import Literal

import pandas as pd

from ksatlab.analysis.runs import LEGEND

BOUNDS = "Bars are 95% intervals, faint where open upwards; hollow triangles are lower bounds."
AXIS_LABELS = {"n": "N", "alpha": "α", "alpha_over_sat": r"α / α$_\mathrm{sat}$", "steps_per_n": "steps / N"}


@dataclass(frozen=True)
class Chart:
    """Each combination of `panels` gets a panel, and in it each combination of `series` a curve.

    The columns `<y>_low` and `<y>_high` give intervals, and `<y>_is_bound` marks lower bounds.
    """

    name: str
    caption: str
    table: pd.DataFrame
    x: str
    y: str
    y_label: str
    x_label: str = ""
    series: list[str] = field(default_factory=lambda: list(LEGEND))
    panels: list[str] = field(default_factory=list)
    style: Literal["points", "lines", "path", "steps", "scatter"] = "points"
    log: str = ""  # the logarithmic axes, such as "xy"
    band: tuple[str, str] | None = None  # shaded, in place of the interval
    dashed: str | None = None  # a second column to draw beside y, such as a prediction
    level: float | str | None = None  # a horizontal line to compare with, or the column that holds it
    marks: str | None = None  # a column whose values choose the points' markers
    diagonal: bool = False


def legend_without(*axes: str) -> list[str]:
    return [column for column in LEGEND if column not in axes]


def varying(table: pd.DataFrame, column: str, within: list[str]) -> pd.DataFrame:
    """The rows of those curves along which `column` takes several values."""
    if table.empty:
        return table
    return table[table.groupby(within, dropna=False)[column].transform("nunique") > 1]
