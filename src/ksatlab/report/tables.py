"""This module formats tables for CSV files and for the report."""

import math
from typing import Any

import pandas as pd

from ksatlab.analysis.column_names import WHOLE_NUMBERS, is_internal

_MAX_ROWS = 60
_NOT_SHOWN = ("params", "protocol_params")  # The setting names what varies, and the study holds the rest.


def tidy(table: pd.DataFrame, only_family: str | None) -> pd.DataFrame:
    """Drop the internal columns, restore the name of the only family, and make whole numbers integers."""
    table = table.drop(columns=[column for column in table if is_internal(column)])
    if only_family and "family" in table:
        table = table.assign(family=only_family)
    types = {column: "Int64" for column in WHOLE_NUMBERS if column in table}
    return table.astype(types).reset_index(drop=True)


def page_table(table: pd.DataFrame) -> dict[str, Any]:
    """Format the first rows as text, with each estimate and its interval in one cell."""
    hidden = {*_folded(table), *_NOT_SHOWN, *(["solver"] if "setting" in table else [])}
    hidden |= {name for name in ("protocol", "family") if name in table and table[name].nunique() == 1}
    columns = [column for column in table if column not in hidden and table[column].notna().any()]
    rows = [[_cell(row, column) for column in columns] for row in table.head(_MAX_ROWS).to_dict("records")]
    return {"columns": [column.replace("_", " ") for column in columns], "rows": rows, "length": len(table)}


def _folded(table: pd.DataFrame) -> set[str]:
    """Return the columns that are shown in the cell of their estimate."""
    folded: set[str] = set()
    for column in sorted(table, key=len):
        if column not in folded:
            folded.add(f"{column}_is_bound")
            if f"{column}_low" in table and f"{column}_high" in table:
                folded |= {f"{column}_low", f"{column}_high"}
    return folded


def _cell(row: dict[str, Any], column: str) -> str:
    value, low, high = (format_value(row.get(column + part)) for part in ("", "_low", "_high"))
    if row.get(f"{column}_is_bound") is True:
        return f"≥ {value}"
    return f"{value} [{low}, {high}]".strip() if low and high else value


def format_value(value: Any) -> str:
    if pd.isna(value):
        return ""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if not isinstance(value, float):
        return str(value)
    if math.isinf(value):
        return "∞" if value > 0 else "−∞"
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e12 else f"{value:.4g}"
