"""An experiment's finding: one short sentence with the answer, a small table, and then any notes."""

from collections.abc import Callable, Iterable, Mapping
from enum import IntEnum, auto
from typing import Any, NamedTuple

import pandas as pd

from ksatlab.analysis.formatting import cell_name, differing_keys, format_estimate, format_number
from ksatlab.analysis.runs import LEGEND
from ksatlab.base.plurals import format_count

MAX_ROWS = 8
TextTable = tuple[tuple[str, ...], ...]  # Its first row is the heading.
Column = Callable[[dict[str, Any]], str]


class Priority(IntEnum):
    """How likely a finding is to be what the experiment asks. If a study names no analyses, the highest wins."""

    MINOR = auto()  # The experiment is probably about something else.
    DESCRIPTIVE = auto()  # The finding only describes the runs.
    ENERGY = auto()  # It compares the best energies.
    DIAGNOSTIC = auto()  # It concerns the inner workings of a solver, such as its decimation or its chains.
    SCALING = auto()  # It says how the cost grows with N.
    TUNING = auto()  # It names the best value of a parameter.
    COMPARISON = auto()  # It compares several solvers.
    PRIMARY = auto()  # It needs a protocol, probe or grid that the study would not have for any other reason.


class Finding(NamedTuple):
    """The headline of an experiment, or an analysis's proposal for it."""

    sentence: str
    table: TextTable = ()
    notes: tuple[str, ...] = ()
    figure: str | None = None  # This names the chart that shows the finding.
    priority: Priority = Priority.DESCRIPTIVE
    in_seconds: bool = False  # A finding that rests on timings gets a caveat if CPU models are mixed.
    counts_solved: bool = False  # Unless its sentence says how many runs were solved, a note does.
    whole_ranking: TextTable = ()  # If it ranks settings, this is its table with every row.

    @property
    def text(self) -> str:
        """This is the whole finding, with the columns of its table aligned."""
        widths = [max(map(len, column)) for column in zip(*self.table, strict=True)]
        rows = ("  ".join(map(str.ljust, row, widths)).rstrip() for row in self.table)
        return "\n  ".join([self.sentence, *rows, *self.notes])


def tabulate(
    rows: pd.DataFrame, columns: Mapping[str, Column], keys: Iterable[str] = LEGEND, max_rows: int = MAX_ROWS
) -> TextTable:
    """Return a small table that begins with the keys in which the rows differ. Empty columns are left out.

    Of too many rows it keeps those with the highest α and N, or else the first.
    """
    rows = rows.reset_index(drop=True)
    named = {
        LEGEND[key].partition(" = ")[0].replace("{}", key): _key_column(key)
        for key in differing_keys(rows, keys)
    }
    hardest = rows.sort_values([key for key in ("alpha", "n") if key in rows], ascending=False, kind="stable")
    records = hardest.head(max_rows).sort_index().to_dict("records")
    cells = {heading: list(map(column, records)) for heading, column in {**named, **columns}.items()}
    table = tuple(zip(*([heading, *texts] for heading, texts in cells.items() if any(texts)), strict=True))
    if table and (more := len(rows) - len(records)):
        table += ((f"and {more:,} more", *[""] * (len(table[0]) - 1)),)
    return table


def _key_column(key: str) -> Column:
    return lambda row: LEGEND[key].rpartition(" = ")[2].format(row[key]) if pd.notna(row[key]) else ""


def estimate(name: str, digits: int = 3) -> Column:
    return lambda row: format_estimate(row, name, digits).replace("at least", "≥").replace("unknown", "")


def count(name: str, whole: str = "runs") -> Column:
    return lambda row: f"{row[name]:,.0f} of {row[whole]:,.0f}"


def count_if_any(name: str) -> Column:
    return lambda row: f"{row[name]:,.0f}" if row.get(name, 0) > 0 else ""


def word(name: str) -> Column:
    return lambda row: str(row[name]) if pd.notna(row.get(name)) else ""


def about(rows: pd.DataFrame, statement: str) -> str:
    """Return the statement as a sentence, after the keys that all the rows share and that `tabulate` leaves out."""
    varied = differing_keys(rows, LEGEND)
    name = cell_name({key: rows[key].iloc[0] for key in LEGEND if key in rows and key not in varied})
    return f"{name}: {statement}." if name else f"{statement[0].upper()}{statement[1:]}."


def span(values: Iterable[float], form: Callable[[float], str] = format_number) -> str:
    """Format the lowest and the highest of the known values, as in "3 to 5"."""
    known = pd.Series(list(values), dtype=float)
    return " to ".join(dict.fromkeys(map(form, (known.min(), known.max()))))


def value_or_span(rows: pd.DataFrame, name: str, digits: int = 3) -> str:
    """Format the estimate of the only row, or else the range of the estimates."""
    if len(rows) == 1:
        return format_estimate(rows.to_dict("records")[0], name, digits)
    return span(rows[name], lambda value: format_number(value, digits))


def describe_solved(solved: int, runs: int) -> str:
    return f"{solved:,} of {format_count(runs, 'run')} solved"
