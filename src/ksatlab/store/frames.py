"""Runs as a DataFrame."""

import pandas as pd

from ksatlab.protocols.columns import COLUMNS
from ksatlab.protocols.stages import details_of
from ksatlab.store.results import ResultFiles

_DTYPES = {int: "Int64", float: "float64", str: "object"}


def run_frame(results: ResultFiles) -> pd.DataFrame:
    """The columns, then whatever details the solvers recorded."""
    frame = pd.DataFrame(
        {name: pd.Series(results.column(name), dtype=_DTYPES[kind]) for name, kind in COLUMNS.items()}
    )
    needed = {name: results.column(name) for name in ("details", "status", "setting", "steps", "n")}
    details = [details_of(dict(zip(needed, row, strict=True))) for row in zip(*needed.values(), strict=True)]
    for name in sorted({name for given in details for name in given}):
        known = frame[name] if name in frame else [None] * len(frame)
        values = pd.Series(
            [given.get(name, old) for given, old in zip(details, known, strict=True)], dtype=object
        )
        # An energy that overrides its column is too long for a double, and stays a Python int.
        frame[name] = values if name in frame else pd.Series(values.tolist())
    return frame
