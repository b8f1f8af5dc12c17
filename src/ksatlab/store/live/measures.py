"""Keeps the values of the user's measures. They lie beside the runs, so editing a measure touches no run."""

import functools
import json
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import h5py

from ksatlab.base.arrays import slices
from ksatlab.base.hashing import canonical, digest
from ksatlab.base.rows import Block, Row, as_stored
from ksatlab.base.types import Array, Code
from ksatlab.protocols.results import as_json_cell, from_json_cell
from ksatlab.store.format.hdf5 import create, is_intact, open_file
from ksatlab.store.format.table import write_table
from ksatlab.store.format.upgrade import open_table
from ksatlab.store.live.index import NONE, StoredRun, StoreIndex
from ksatlab.store.live.parts import PartWriter
from ksatlab.study.plan import ExperimentPlan, PluginFunction
from ksatlab.study.runs import RunList

_SCHEMA: dict[str, type] = {
    "result": str,
    "run": str,
    "measure": str,
    "version": str,
    "values": str,
    "error": str,
    "reads": str,
}
_TABLE = "measures"
# This has stored runs by their index, each with the measures that it lacks.
Lacking = dict[int, tuple[StoredRun, tuple[PluginFunction, ...]]]


def result_id(key: str, steps: int, cpu_seconds: float) -> str:
    """Return an id of one stored result. A run has another assignment at each cutoff, or if its code has changed."""
    return digest([key, steps, float(cpu_seconds)])


def measure_row(
    key: str, result: str, measure: PluginFunction, values: dict[str, Any], error: str | None, read: Code
) -> Row:
    names = {
        "result": result,
        "run": key,
        "measure": measure.name,
        "version": measure.version,
    }
    return Row(
        names | {"values": json.dumps(values), "error": error, "reads": canonical({measure.version: read})},
        {},
    )


def write_measures(file: h5py.File, rows: Iterable[Row | Block]) -> None:
    write_table(file.create_group(_TABLE), _SCHEMA, rows)


def read_measures(path: Path) -> Iterator[Row]:
    """Yield the values in a file of measures or in an archive."""
    with open_file(path, "measures", "archive", "runs") as file:
        if _TABLE in file:
            yield from open_table(file, _TABLE, _SCHEMA).rows()


class MeasureWriter(PartWriter):
    """This adds values to the store in small files that are merged later, as `PartWriter` does with runs."""

    def _write_file(self, name: str, rows: Iterable[Row | Block]) -> Path:
        with create(path := self._folder.measures / name, "measures", self._study, overwrite=False) as file:
            write_measures(file, rows)
        return path

    def _read_file(self, path: Path) -> Iterator[Row]:
        return read_measures(path)


class MeasureIndex:
    """The stored values of the measures of some experiments. The values in a damaged file are recomputed.

    Attributes:
        edited: This has, for the name of a measure, the files for whose sake some of its values no longer count.
    """

    def __init__(self, index: StoreIndex, experiments: Iterable[ExperimentPlan]) -> None:
        self._index, self._experiments = (
            index,
            [experiment for experiment in experiments if experiment.measures],
        )
        self._values: dict[tuple[str, str], dict[str, Any]] = {}
        self.used_files: set[Path] = set()
        self.edited: dict[str, list[str]] = {}
        while self._experiments and not self._read():
            pass

    def _read(self) -> bool:
        """Return False if a job has merged a file away meanwhile."""
        wanted = {measure.version for experiment in self._experiments for measure in experiment.measures}

        @functools.cache
        def changed(reads: str | None, version: str) -> list[str]:
            self._index.versions.meet(from_json_cell(reads))
            return self._index.versions.changed(from_json_cell(reads), {version: {}})

        for path in sorted(self._index.folder.measures.glob("*.h5")):
            try:
                rows = (
                    [row for row, _ in read_measures(path) if row["version"] in wanted]
                    if is_intact(path)
                    else []
                )
            except FileNotFoundError:
                if path.is_symlink():
                    continue
                return False
            for row in rows:
                key = row["result"], row["version"]
                if files := changed(row["reads"], row["version"]):
                    self.edited[row["measure"]] = files
                elif key not in self._values or self._values[key]["error"]:
                    self._values[key] = row
                    self.used_files.add(path)
        return True

    def lacking(self, runs: RunList, measures: Sequence[PluginFunction], *, retry: bool) -> Lacking:
        """Return the stored runs that have no value of some of the measures. With `retry`, an error counts as none."""
        entries, found = self._index.answers(runs), {}
        (answered,) = (entries != NONE).nonzero()
        for number, result in zip(answered.tolist(), _results(self._index, entries[answered]), strict=True):
            known = ((measure, self._values.get((result, measure.version))) for measure in measures)
            if lacking := tuple(measure for measure, row in known if row is None or (retry and row["error"])):
                found[number] = self._index.stored(entries[number]), lacking
        return found

    def unmeasured(self, *, retry: bool) -> Iterator[tuple[ExperimentPlan, RunList, Lacking]]:
        """Yield each experiment that lacks measures, with all its runs and what `lacking` gives for them."""
        for experiment in self._experiments:
            if lacking := self.lacking(runs := experiment.runs(), experiment.measures, retry=retry):
                yield experiment, runs, lacking

    def _rows(self, result: str, measures: Iterable[PluginFunction]) -> Iterator[dict[str, Any]]:
        return filter(None, (self._values.get((result, measure.version)) for measure in measures))

    def rows_of(self, experiment: ExperimentPlan, entries: Array) -> Iterator[Row]:
        """Yield the values that the experiment's measures have for the results at those entries."""
        for result in _results(self._index, entries[entries != NONE]) if experiment.measures else ():
            yield from (Row(row, {}) for row in self._rows(result, experiment.measures))

    def all_rows(self) -> Iterator[Row]:
        for experiment in self._experiments:
            yield from self.rows_of(experiment, self._index.answers(experiment.runs()))

    def columns(self, entries: Array, measures: Sequence[PluginFunction]) -> dict[str, Array]:
        """Return the columns `measures` and `measure_errors` of the results at those entries, if there are measures.

        If two measures give a column the same name, the second gets its own name as a prefix.
        """
        cells: dict[str, list[str | None]] = defaultdict(list)
        for result in _results(self._index, entries) if measures else ():
            values: dict[str, Any] = {}
            errors = {}
            for row in self._rows(result, measures):
                for name, value in json.loads(row["values"]).items():
                    values[f"{row['measure']}_{name}" if name in values else name] = value
                if row["error"]:
                    errors[row["measure"]] = row["error"]
            cells["measures"].append(as_json_cell(values))
            cells["measure_errors"].append(as_json_cell(errors))
        return {name: as_stored(texts, str) for name, texts in cells.items()}


def _results(index: StoreIndex, entries: Array) -> Iterator[str]:
    """Yield the `result_id` of each entry."""
    for part in (entries[each] for each in slices(len(entries))):
        columns = index.key[part], index.extents.steps[part], index.extents.cpu_seconds[part]
        for key, steps, seconds in zip(*(column.tolist() for column in columns), strict=True):
            yield result_id(key.hex(), steps, seconds)
