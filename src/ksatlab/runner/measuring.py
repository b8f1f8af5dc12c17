"""Computes the user's measures from assignments. Both the controller and the ranks do this."""

import copy
import functools
from collections.abc import Iterable
from typing import Any

from ksatlab.base.errors import InputError, KsatlabError
from ksatlab.base.rows import Row
from ksatlab.formula.formula import Formula
from ksatlab.protocols.results import assignment_of
from ksatlab.solvers.user.columns import as_column_value, as_columns
from ksatlab.store.format.hdf5 import DamagedError, open_file
from ksatlab.store.format.instance_files import formula_of, instance_table, stored_reads
from ksatlab.store.format.run_files import KINDS, read_row, run_table
from ksatlab.store.live.folder import ResultsFolder
from ksatlab.store.live.index import StoredRun
from ksatlab.store.live.integrity import distrust
from ksatlab.store.live.measures import measure_row, result_id
from ksatlab.study.plan import PluginFunction
from ksatlab.study.plugins import call, loaded_for


class FolderReader:
    """This reads formulas and stored runs, and keeps the last files open since the next is usually in the same."""

    def __init__(self, folder: ResultsFolder) -> None:
        self._folder = folder
        instances = functools.lru_cache(maxsize=1)(
            lambda name: instance_table(open_file(folder.ensemble(name), "ensemble"))
        )
        self._runs = functools.lru_cache(maxsize=4)(lambda path: run_table(open_file(path, *KINDS)))
        self.ensemble_reads = functools.cache(lambda name: stored_reads(folder.ensemble(name)))
        self._formula = functools.lru_cache(maxsize=1)(
            lambda name, position: formula_of(instances(name).row(position), instances(name).path)
        )

    def formula(self, ensemble: str, position: int) -> Formula:
        try:
            return self._formula(ensemble, position)
        except DamagedError:
            distrust(self._folder)
            raise

    def row(self, stored: StoredRun) -> Row:
        if stored.path.parent == self._folder.checkpoints:  # It is replaced under the same name.
            return read_row(stored.path, stored.row)
        return self._runs(stored.path).row(stored.row)


def measured(formula: Formula, row: Row, measures: Iterable[PluginFunction]) -> list[Row]:
    """Return a row of the table of measures for each measure. One that raises an error gets that as its row."""
    rows, assignment, key = [], assignment_of(row), row.columns["run"]
    result = result_id(key, row.columns["steps"] or 0, row.columns["cpu_seconds"] or 0)
    for measure in measures:
        values: dict[str, Any] = {}
        error, plugin = None, None
        try:
            if assignment is not None:
                plugin = loaded_for(measure)
                # The measure gets copies, which it may modify.
                given = call(plugin, "measure", measure.name, copy.deepcopy(formula), assignment.copy())
                values = _as_values(measure.name, given)
        except InputError as raised:
            error = str(raised)[:1000]
        rows.append(
            measure_row(key, result, measure, values, error, plugin.project.reads.code() if plugin else {})
        )
    return rows


def _as_values(name: str, result: Any) -> dict[str, Any]:
    try:
        values = as_columns(result) if hasattr(result, "keys") else {name: as_column_value(result, name)}
        if not any(isinstance(value, str) for value in values.values()):
            return values
    except KsatlabError:
        pass
    raise InputError(f"{name} must return a number or a dict of numbers, not {result!r:.80}")
