"""Stored results in a notebook."""

from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from ksatlab.api.arguments import PathLike
from ksatlab.base.errors import InputError, suggest
from ksatlab.formula.assignment import to_literals
from ksatlab.formula.formula import Formula
from ksatlab.store.frames import run_frame
from ksatlab.store.records import STATE, assignment_of
from ksatlab.store.results import ResultFiles
from ksatlab.store.table import Row


class Results:
    """The runs of a study. `run` is a key from the `run` column, or the start of one.

    Where experiments carry one run to different cutoffs, `experiment` chooses; by default the furthest.
    """

    def __init__(self, path: Path) -> None:
        self._files = ResultFiles(path)

    @cached_property
    def runs(self) -> pd.DataFrame:
        return run_frame(self._files)

    @property
    def study(self) -> dict[str, Any]:
        return self._files.plan.study

    def trace(self, run: str, *, experiment: str | None = None) -> pd.DataFrame:
        """Step, energy, best energy, flips and chain starts, on a logarithmic grid."""
        return pd.DataFrame(self._row(run, experiment).series.get("trace", {}))

    def series(self, run: str, name: str, *, experiment: str | None = None) -> pd.DataFrame:
        """Any other series that a solver, protocol or probe recorded."""
        series = self._row(run, experiment).series
        if name not in (names := [key for key in series if key not in (STATE, "assignment")]):
            raise InputError(f"run {run} has no series '{name}'; {suggest(name, names)}")
        return pd.DataFrame(series[name])

    def assignment(self, run: str, *, experiment: str | None = None) -> list[int] | None:
        """The best assignment, as signed literals."""
        values = assignment_of(self._row(run, experiment))
        return None if values is None else to_literals(values)

    def formula(self, run: str) -> Formula:
        return self._files.formulas.formula(self._row(run, None).columns["instance_id"])

    def _row(self, run: str, experiment: str | None) -> Row:
        return max(self._files.find(run, experiment), key=lambda row: row.columns["max_steps"])

    def __repr__(self) -> str:
        return f"<Results of {sum(map(len, self._files.tables)):,} runs in {self._files.path}>"


def load(path: PathLike) -> Results:
    """Open a results folder, even while its study runs, or an archive, or one experiment's runs.h5."""
    return Results(Path(path))
