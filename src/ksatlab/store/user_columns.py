"""Names the columns that come from a user's solvers and measures, apart from all others."""

from collections.abc import Collection
from typing import Any

from ksatlab.protocols.columns import distinct_names
from ksatlab.protocols.results import from_json_cell
from ksatlab.store.results import ResultFiles

PREFIXES = {"own_columns": "solver_", "measures": "measure_"}  # by the stored column that holds them


class UserColumns:
    def __init__(self, results: ResultFiles, built_in: Collection[str]) -> None:
        """`built_in` are the other columns that the runs have."""
        settings = [entry.setting for experiment in results.plan.experiments for entry in experiment.entries]
        taken = {
            *built_in,
            *(name for setting in settings for name in setting.params | setting.protocol_params),
        }
        self._columns: dict[str, dict[str, str]] = {}
        for stored, prefix in PREFIXES.items():
            self._columns[stored] = distinct_names(results.names_in(stored), taken, prefix)
            taken.update(self._columns[stored].values())
        self.names = [column for columns in self._columns.values() for column in columns.values()]

    def of(self, row: dict[str, Any]) -> dict[str, Any]:
        """Return the user's columns of one run."""
        return {
            columns[name]: value
            for stored, columns in self._columns.items()
            for name, value in from_json_cell(row[stored]).items()
        }
