"""Exports results as CSV, with one row per run."""

import csv
from collections.abc import Sequence
from typing import TextIO

from ksatlab.base.csv_cells import as_cell
from ksatlab.base.rows import Row
from ksatlab.protocols.columns import COLUMNS
from ksatlab.protocols.results import public_columns
from ksatlab.store.results import ResultFiles, UserColumns


class RunsCsv:
    """Writes the standard columns of runs, those of solvers and protocols, the user's, the CPU, and any `more`."""

    def __init__(self, results: ResultFiles, stream: TextIO, more: Sequence[str] = ()) -> None:
        details = [name for name in results.names_in("details") if name not in COLUMNS]
        self._user_columns, self._more = UserColumns(results, {*details, *more}), more
        standard = [name for name in COLUMNS if name != "cpu"]
        names = [*standard, *details, *self._user_columns.names, "cpu", *more]
        self._writer = csv.DictWriter(stream, names, lineterminator="\n")
        self._writer.writerow({name: as_cell(name) for name in names})

    def write(self, row: Row, *more: object) -> None:
        columns = public_columns(row.columns) | self._user_columns.of(row.columns)
        columns.update(zip(self._more, more, strict=True))
        self._writer.writerow({name: as_cell(value) for name, value in columns.items()})


def export_csv(results: ResultFiles, stream: TextIO) -> None:
    table = RunsCsv(results, stream)
    for row in results.rows(series=()):
        table.write(row)
