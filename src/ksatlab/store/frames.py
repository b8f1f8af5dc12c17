"""Turns stored runs into a pandas DataFrame."""

import json
import shlex
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from ksatlab.base.arrays import compacted, constant, slices
from ksatlab.base.parameters import KEY_ONLY_ENTRIES
from ksatlab.base.rows import Block, as_objects, as_stored
from ksatlab.base.types import Array
from ksatlab.protocols.columns import COLUMNS, RUN_SCHEMA
from ksatlab.protocols.results import from_json_cell
from ksatlab.store.format.table import Table
from ksatlab.store.results import PREFIXES, ResultFiles, UserColumns


def run_frame(results: ResultFiles) -> pd.DataFrame:
    """Return a row per run, with the standard columns followed by the details that the solvers recorded."""
    builder = FrameBuilder(COLUMNS)
    for table in results.tables:
        builder.add_table(table)
    return builder.frame().copy()  # The user may write to the copy.


class FrameBuilder:
    """This builds a DataFrame of runs. A column with only one value is read-only, and takes no memory."""

    def __init__(self, names: Iterable[str]) -> None:
        self._parts: dict[str, list[Array]] = {name: [] for name in names}
        self._details: dict[str, dict[int, Any]] = defaultdict(dict)
        self.count = 0

    def add_table(self, table: Table, rows: Array | None = None) -> None:
        """Add the rows at those ascending indices, or all."""
        rows = np.arange(len(table)) if rows is None else rows
        for wanted in (rows[part] for part in slices(len(rows), 1 << 15)):
            span, first = slice(wanted[0], wanted[-1] + 1), self.count
            self.add(table.block(span, (), self._parts).take(wanted - wanted[0]))
            stored = table.block(span, (), ("details", "exact_energy")).take(wanted - wanted[0]).columns
            for number in np.flatnonzero(stored["details"] != b"").tolist():
                for name, value in from_json_cell(stored["details"][number].decode()).items():
                    self._details[name][first + number] = value
            for number in np.flatnonzero(stored["exact_energy"] != b"").tolist():
                self._details["best_energy"][first + number] = int(stored["exact_energy"][number])

    def add(self, block: Block) -> None:
        """Add rows without their details."""
        for name, parts in self._parts.items():
            values = compacted(block.columns[name])
            if values.dtype.kind == "S" and values.strides[0]:
                values = as_objects(values)
            elif values.dtype.kind == "S":
                values = constant(as_objects(values[:1])[0], len(values), object)
            parts.append(values)
        self.count += len(block)

    def frame(self) -> pd.DataFrame:
        """Return the frame. The builder is used up."""
        columns = {name: _series(self._parts.pop(name), RUN_SCHEMA[name]) for name in list(self._parts)}
        for name, given in sorted(self._details.items()):
            values = (
                columns[name].to_numpy(object, copy=True) if name in columns else np.full(self.count, None)
            )
            for number, value in given.items():
                values[number] = value
            # An energy that overrides its column is too long for a double, and stays a Python int.
            columns[name] = (
                pd.Series(values, dtype=object) if name in columns else _exact_series(values.tolist())
            )
        return pd.DataFrame(columns, copy=False)


def _series(parts: list[Array], kind: type) -> pd.Series:
    count, none = sum(map(len, parts)), np.empty(0, object) if kind is str else as_stored([], kind)
    firsts = np.concatenate([none, *(part[:1] for part in parts)])
    has_one_value = (
        count > 1 and not any(p.strides[0] for p in parts if len(p) > 1) and len(pd.unique(firsts)) == 1
    )
    values = firsts[:1] if has_one_value else np.concatenate([none, *parts])
    arrays = [values, values == -1] if kind is int else [values.astype(bool) if kind is bool else values]
    if has_one_value:
        arrays = [np.broadcast_to(array, count) for array in arrays]
    if kind is int:
        return pd.Series(pd.arrays.IntegerArray(*arrays), copy=False)
    return pd.Series(arrays[0], dtype=arrays[0].dtype, copy=False)


def _exact_series(values: list[Any], index: Any = None) -> pd.Series:
    """Left to itself, pandas rounds long integers to doubles as soon as one value is missing or real."""
    series = pd.Series(values, index)
    if series.dtype != float or not any(isinstance(value, int) and float(value) != value for value in values):
        return series
    is_whole = all(pd.isna(value) or (isinstance(value, int) and abs(value) < 2**63) for value in values)
    return pd.Series(values, index, "Int64" if is_whole else object)


def with_user_columns(runs: pd.DataFrame, results: ResultFiles) -> pd.DataFrame:
    """Return all the runs of `results` with the columns that the user's solvers and measures add, before `cpu`."""
    columns = UserColumns(results, runs.columns)
    cells = zip(*map(results.column, PREFIXES), strict=True) if columns.names else ()
    rows = [columns.of(dict(zip(PREFIXES, row, strict=True))) for row in cells]
    added = {
        name: _exact_series([row.get(name, np.nan) for row in rows], runs.index) for name in columns.names
    }
    return pd.concat([runs.drop(columns="cpu"), pd.DataFrame(added, runs.index), runs["cpu"]], axis=1)


def with_parameters(runs: pd.DataFrame) -> pd.DataFrame:
    """Return the runs with a column added for each parameter of the solvers and protocols."""
    columns: dict[str, pd.Series] = {}
    for source, prefix in (("params", "param_"), ("protocol_params", "protocol_")):
        texts = runs[source].fillna("{}")
        settings = {text: json.loads(text) for text in texts.unique()}
        chosen = [name for setting in settings.values() for name in setting if name not in KEY_ONLY_ENTRIES]
        for name in dict.fromkeys(chosen):
            cells = {text: _as_cell(setting.get(name)) for text, setting in settings.items()}
            column = prefix + name if name in runs or name in columns else name
            columns[column] = _exact_series([cells[text] for text in texts], runs.index)
    return runs.assign(**columns)


def _as_cell(value: Any) -> Any:
    """Return a parameter's value in a form that pandas can group by.

    A finisher's own parameters stay in `params`.
    """
    if isinstance(value, dict):
        return value["name"] if "revision" in value else json.dumps(value)
    return shlex.join(map(str, value)) if isinstance(value, list) else value
