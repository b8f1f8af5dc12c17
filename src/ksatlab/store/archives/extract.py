"""Writes the formulas and assignments of chosen runs as files that other programs read."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ksatlab.base.errors import InputError, suggest
from ksatlab.base.files import check_folder, replacing, write_text
from ksatlab.base.numbers import as_integer, as_real
from ksatlab.base.rows import Row
from ksatlab.base.types import Array
from ksatlab.formula.assignment import competition_answer, to_literals, value_lines
from ksatlab.formula.writer import suffix_of, write_formula
from ksatlab.protocols.results import assignment_of, public_columns
from ksatlab.store.export import RunsCsv
from ksatlab.store.frames import run_frame, with_parameters, with_user_columns
from ksatlab.store.results import ResultFiles

INDEX = "index.csv"
_FILE_COLUMNS = ("formula_file", "solution_file")
_MAX_VALUES_SHOWN = 12


class Extracted(NamedTuple):
    runs: int
    formulas: int
    assignments: int


def select_runs(results: ResultFiles, keys: Sequence[str], conditions: Sequence[str]) -> Array:
    """Mark the rows of the runs with those keys or prefixes, or of all runs, that meet the conditions.

    A condition is COLUMN=VALUE. Several values for one column are alternatives.
    """
    wanted: dict[str, list[str]] = defaultdict(list)
    for condition in conditions:
        column, equals, value = condition.partition("=")
        if not equals or not re.fullmatch(r"[^<>!]+", column):
            raise InputError(f"--where {condition}: write it as COLUMN=VALUE, such as status=solved")
        wanted[column.strip()].append(value.strip())
    is_chosen = np.ones(results.run_count(), bool)
    if not len(is_chosen):
        raise InputError(f"{results.path} holds no finished run yet")
    if keys:
        is_chosen = np.isin(results.keys(), [results.find(key)[0].columns["run"].encode() for key in keys])
    frame = with_user_columns(with_parameters(run_frame(results)), results) if wanted else None
    for column, values in wanted.items():
        is_chosen = _narrowed(is_chosen, frame, column, values)
    return is_chosen


def _narrowed(is_chosen: Array, frame: pd.DataFrame, column: str, values: list[str]) -> Array:
    if column not in frame:
        raise InputError(
            f"--where {column}={values[0]}: there is no column '{column}'; {suggest(column, frame)}"
        )
    codes, cells = pd.factorize(frame[column], use_na_sentinel=False)
    matching = np.zeros(len(cells), bool)
    for value in values:
        number = _as_number(value)
        found = np.array([_matches(cell, value, number) for cell in cells])
        if not found[codes[is_chosen]].any():
            present = [_as_text(cells[code]) or "(empty)" for code in np.unique(codes[is_chosen])]
            shown = ", ".join(present[:_MAX_VALUES_SHOWN]) + (", ..." if present[_MAX_VALUES_SHOWN:] else "")
            among = "run" if is_chosen.all() else "run that meets the other conditions"
            raise InputError(f"--where {column}={value}: no {among} has that value; the values are {shown}")
        matching |= found
    return is_chosen & matching[codes]


def _as_number(text: str) -> float:
    for parse in (as_integer, as_real):  # A seed is too long for a double.
        try:
            return parse(text)
        except ValueError:
            continue
    return math.nan


def _as_text(cell: Any) -> str:
    return "" if pd.isna(cell) else str(cell).removesuffix(".0") if isinstance(cell, float) else str(cell)


def _matches(cell: Any, text: str, number: float) -> bool:
    cell = cell.item() if isinstance(cell, np.generic) else cell
    if isinstance(cell, bool):
        return str(cell).lower() == text.lower()
    return _as_text(cell) == text or (isinstance(cell, int | float) and cell == number)


def extract_runs(results: ResultFiles, is_chosen: Array, folder: Path) -> Extracted:
    """Write each formula once, each assignment, and last the index that names them."""
    check_folder(folder)
    files = _Files(results, folder)
    with (
        replacing(folder / INDEX, sync=False) as temporary,
        temporary.open("w", encoding="utf-8", newline="") as stream,
    ):
        index = RunsCsv(results, stream, _FILE_COLUMNS)
        for row in _chosen_rows(results, is_chosen):
            formula = files.formula(row)
            index.write(row, formula, files.solution(row, formula))
    return Extracted(int(is_chosen.sum()), len(files.formulas), files.solution_count)


def _chosen_rows(results: ResultFiles, is_chosen: Array) -> Iterator[Row]:
    masks = np.split(is_chosen, np.cumsum(list(map(len, results.tables)))[:-1])
    for table, mask in zip(results.tables, masks, strict=True):
        yield from table.rows(mask.nonzero()[0], ["assignment"]) if mask.any() else ()


def _file_name(text: str) -> str:
    """The names become paths, and an archive may come from anywhere."""
    return re.sub(r"[^A-Za-z0-9.+-]+", "_", text)[-120:].lstrip("._+-")


class _Files:
    def __init__(self, results: ResultFiles, folder: Path) -> None:
        self._results, self._folder = results, folder
        self.formulas: dict[str, str] = {}  # the name of each file, by the id of its instance
        self._solutions: dict[str, list[int]] = defaultdict(list)  # hashes of a run's different assignments
        self.solution_count = 0

    def formula(self, row: Row) -> str:
        columns = row.columns
        if (instance := columns["instance_id"]) not in self.formulas:
            formula, label = self._results.formulas.formula(instance), columns["instance"] or ""
            if label.isdecimal():
                label = f"k{columns['k'] or ''}-n{columns['n']}-m{columns['m']}-{label}"
            label = re.sub(r"(?i)(\.w?cnf|\.dimacs)?(\.(gz|bz2|xz|lzma))?$", "", label, count=1)
            self.formulas[instance] = name = _file_name(f"{label}-{instance[:12]}") + suffix_of(formula)
            write_formula(formula, self._folder / name)
        return self.formulas[instance]

    def solution(self, row: Row, formula: str) -> str | None:
        """Experiments may share a run and yet cut it off at different assignments, which then get numbers."""
        if (values := assignment_of(row)) is None:
            return None
        columns = public_columns(row.columns)
        text = _solution_text(columns, values, is_weighted=formula.endswith(".wcnf"))
        known = self._solutions[columns["run"]]
        if is_new := hash(text) not in known:
            known.append(hash(text))
        number = known.index(hash(text)) + 1
        name = _file_name(columns["run"]) + (f"-{number}.sol" if number > 1 else ".sol")
        if is_new:
            write_text(self._folder / name, text, sync=False)
            self.solution_count += 1
        return name


def _solution_text(columns: dict[str, Any], values: Array, *, is_weighted: bool) -> str:
    """The values are literals for a weighted formula too, as suits the style of WCNF in which it is written."""
    answer = competition_answer(columns["status"], columns["hard_violated"], is_weighted=is_weighted)
    remark = ""
    if answer == "UNKNOWN":
        count, kind = (columns["hard_violated"], "hard ") if is_weighted else (columns["best_energy"], "")
        remark = f"c This is the run's best assignment. It violates {count} of the {kind}clauses.\n"
    elif is_weighted:
        remark = f"o {columns['best_energy']}\n"
    return f"{remark}s {answer}\n{''.join(value_lines(to_literals(values)))}"
