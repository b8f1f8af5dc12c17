"""This module formats cells, numbers and estimates for use in sentences."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from ksatlab.analysis.runs import LEGEND

_MAX_LISTED = 8
# Extending a study until a test passes doubles its false conclusions.
MORE_INSTANCES = "run more instances with a fresh seed"


def cell_name(cell: dict[str, Any]) -> str:
    """Name a cell by the legend's columns that it has, as in "fms, K = 3, N = 1,000"."""
    parts = [form.format(cell[key]) for key, form in LEGEND.items() if not pd.isna(cell.get(key))]
    return ", ".join(parts)


def format_number(value: float, digits: int = 3) -> str:
    """Format a number with `digits` significant digits, or in full if it is a large one below 10^9."""
    if np.isinf(value):
        return "∞" if value > 0 else "−∞"
    return f"{value:,.0f}" if 10 ** (digits - 1) <= abs(value) < 1e9 else f"{value:.{digits}g}"


def round_up(count: float, least_lead: int) -> int:
    """Round up to the largest power of ten that goes into the count at least `least_lead` times, or else to one."""
    grain = 10 ** max(math.floor(math.log10(count / least_lead)), 0)
    return math.ceil(count / grain) * grain


def format_estimate(row: dict[str, Any], name: str, digits: int = 3) -> str:
    """Format the estimate `name` of a row as "value [low, high]", as "at least value", or as "unknown"."""
    value, low, high = (row.get(name + part, np.nan) for part in ("", "_low", "_high"))
    if pd.isna(value) or (low, high) == (-np.inf, np.inf):
        return "unknown"
    if row.get(f"{name}_is_bound") in (True, np.True_):
        return f"at least {format_number(value, digits)}" if value else "unknown"
    if pd.isna(low):
        return format_number(value, digits)
    return f"{format_number(value, digits)} [{format_number(low, digits)}, {format_number(high, digits)}]"


def format_curve(curve: pd.DataFrame, name: str, along: str) -> str:
    """List the estimate `name` at each value of the column `along`, as in "3 at N = 100; 4 at N = 200"."""
    points = []
    for row in curve.to_dict("records"):
        point = format_estimate(row, name)
        if pd.notna(row[along]):
            point += f" at {cell_name({along: row[along]})}"
        points.append(point)
    return "; ".join(points)


def format_list(items: Iterable[Any], form: str = "{}") -> str:
    """Join items as in "a, b and c". A long list ends in "and 5 more"."""
    words = [form.format(item) for item in items]
    if len(words) > _MAX_LISTED:
        words[_MAX_LISTED - 1 :] = [f"{len(words) - _MAX_LISTED + 1} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def family_suffix(cell: dict[str, Any]) -> str:
    """Return " of FAMILY", or an empty string if the cell has no family."""
    return f" of {cell.get('family')}" if pd.notna(cell.get("family")) else ""


def differing_keys(table: pd.DataFrame, keys: Iterable[str]) -> list[str]:
    """Return those of `keys` in which the rows of `table` differ."""
    return [key for key in keys if key in table and table[key].nunique(dropna=False) > 1]


def row_names(table: pd.DataFrame, keys: list[str]) -> list[str]:
    """Name each row of `table` by `keys` alone."""
    return [cell_name({key: row[key] for key in keys}) for row in table.to_dict("records")]


def digits_apart(values: Iterable[float], level: float, least: int = 3) -> int:
    """Return so many significant digits that none of the values is rounded to `level`."""
    others = [value for value in values if abs(value - level) > 1e-9]
    return next(
        digits
        for digits in range(least, 17)
        if all(float(f"{value:.{digits}g}") != level for value in others)
    )
