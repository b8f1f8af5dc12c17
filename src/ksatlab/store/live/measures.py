"""Keeps the values of the user's measures. They lie beside the runs, so editing a measure touches no run."""

import json
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ksatlab.base.arrays import slices
from ksatlab.base.hashing import canonical, digest
from ksatlab.base.types import Array
from ksatlab.store.format.hdf5 import create, is_intact, open_file
from ksatlab.store.format.records import MEASURE_ERRORS, MEASURES
from ksatlab.store.format.rows import Block, Row, as_objects, as_stored
from ksatlab.store.format.table import Table, write_table
from ksatlab.store.live.folder import ResultsFolder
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
}
_TABLE = "measures"


def result_id(key: str, steps: int, cpu_seconds: float) -> str:
    """Return an id of one stored result. A run has another assignment at each cutoff, or if its code has changed."""
    return digest([key, steps, float(cpu_seconds)])


def measure_row(
    key: str, result: str, measure: PluginFunction, values: dict[str, Any], error: str | None
) -> Row:
    names = {
        "result": result,
        "run": key,
        "measure": measure.name,
        "version": measure.version,
    }
    return Row(names | {"values": json.dumps(values), "error": error}, {})


def write_measures(file: h5py.File, rows: Iterable[Row | Block]) -> None:
    write_table(file.create_group(_TABLE), _SCHEMA, rows)


def read_measures(path: Path) -> Iterator[Row]:
    """Yield the values in a file of measures or in an archive."""
    with open_file(path, "measures", "archive", "runs") as file:
        if _TABLE in file:
            yield from Table(file, _TABLE, _SCHEMA).rows()


class MeasureWriter(PartWriter):
    """This adds values to the store in small files that are merged later, as `PartWriter` does with runs."""

    def _write_file(self, name: str, rows: Iterable[Row | Block]) -> Path:
        with create(path := self._folder.measures / name, "measures", self._study, overwrite=False) as file:
            write_measures(file, rows)
        return path

    def _read_file(self, path: Path) -> Iterator[Row]:
        return read_measures(path)


class MeasureIndex:
    """The stored values of the measures of some experiments. The values in a damaged file are recomputed."""

    def __init__(self, folder: ResultsFolder, experiments: Iterable[ExperimentPlan]) -> None:
        self._experiments = [experiment for experiment in experiments if experiment.measures]
        versions = {measure.version for experiment in self._experiments for measure in experiment.measures}
        self._values: dict[tuple[str, str], tuple[str, str | None]] = {}
        self.used_files: set[Path] = set()
        while versions and not self._read(folder, versions):
            pass

    def _read(self, folder: ResultsFolder, versions: set[str]) -> bool:
        """Return False if a job has merged a file away meanwhile."""
        for path in sorted(folder.measures.glob("*.h5")):
            try:
                for columns, _ in read_measures(path) if is_intact(path) else ():
                    key = columns["result"], columns["version"]
                    if columns["version"] in versions and (key not in self._values or self._values[key][1]):
                        self._values[key] = columns["values"], columns["error"]
                        self.used_files.add(path)
            except FileNotFoundError:
                if not path.is_symlink():
                    return False
        return True

    def lacking(
        self, runs: RunList, index: StoreIndex, measures: Sequence[PluginFunction], *, retry: bool
    ) -> dict[int, tuple[StoredRun, tuple[PluginFunction, ...]]]:
        """Return the stored runs that have no value of some of the measures, by their index, with those measures.

        With `retry`, an error counts as no value.
        """
        entries, found = index.answers(runs), {}
        (answered,) = (entries != NONE).nonzero()
        for number, (_, result) in zip(answered.tolist(), _results(index, entries[answered]), strict=True):
            known = ((measure, self._values.get((result, measure.version))) for measure in measures)
            if lacking := tuple(measure for measure, value in known if value is None or (retry and value[1])):
                found[number] = index.stored(entries[number]), lacking
        return found

    def unmeasured(
        self, index: StoreIndex, *, retry: bool
    ) -> Iterator[tuple[ExperimentPlan, RunList, dict[int, tuple[StoredRun, tuple[PluginFunction, ...]]]]]:
        """Yield each experiment that lacks measures, with all its runs and what `lacking` gives for them."""
        for experiment in self._experiments:
            if lacking := self.lacking(runs := experiment.runs(), index, experiment.measures, retry=retry):
                yield experiment, runs, lacking

    def _rows(self, key: str, result: str, measures: Iterable[PluginFunction]) -> Iterator[Row]:
        for measure in measures:
            if known := self._values.get((result, measure.version)):
                yield measure_row(key, result, measure, json.loads(known[0]), known[1])

    def rows_of(self, experiment: ExperimentPlan, index: StoreIndex, entries: Array) -> Iterator[Row]:
        """Yield the values that the experiment's measures have for the results at those entries."""
        for key, result in _results(index, entries[entries != NONE]) if experiment.measures else ():
            yield from self._rows(key, result, experiment.measures)

    def all_rows(self, index: StoreIndex) -> Iterator[Row]:
        for experiment in self._experiments:
            yield from self.rows_of(experiment, index, index.answers(experiment.runs()))

    def in_details(
        self, block: Block, index: StoreIndex, entries: Array, measures: Sequence[PluginFunction]
    ) -> Array:
        """Return the block's column `details` with the values of those measures, and of no others."""
        details = block.columns["details"]
        if not measures and (np.strings.find(details, b'"measure') < 0).all():
            return details
        cells = zip(as_objects(details).tolist(), _results(index, entries), strict=True)
        return as_stored([with_measures(text, self._rows(*result, measures)) for text, result in cells], str)


def _results(index: StoreIndex, entries: Array) -> Iterator[tuple[str, str]]:
    """Yield the key and the `result_id` of each entry."""
    for part in (entries[each] for each in slices(len(entries))):
        columns = index.key[part], index.extents.steps[part], index.extents.cpu_seconds[part]
        for key, steps, seconds in zip(*(column.tolist() for column in columns), strict=True):
            yield key.hex(), result_id(key.hex(), steps, seconds)


def with_measures(details: str | None, rows: Iterable[Row]) -> str | None:
    """Return a run's `details` with those values in place of any that it had.

    If two measures give a column the same name, the second gets its own name as a prefix.
    """
    values: dict[str, Any] = {}
    errors = {}
    for columns, _ in rows:
        for name, value in json.loads(columns["values"]).items():
            values[f"{columns['measure']}_{name}" if name in values else name] = value
        if columns["error"]:
            errors[columns["measure"]] = columns["error"]
    if not (values or errors or '"measure' in (details or "")):
        return details
    merged = json.loads(details or "{}") | {MEASURES: values, MEASURE_ERRORS: errors}
    kept = {name: value for name, value in merged.items() if value != {}}
    return canonical(kept) if kept else None
