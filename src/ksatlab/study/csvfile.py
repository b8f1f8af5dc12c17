"""Reads a user's table, however a spreadsheet or a script saved it."""

import csv
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from ksatlab.base.errors import InputError
from ksatlab.formula.textfile import read_text

_MAX_BYTES = 1 << 28
_MAX_LINES_ABOVE_HEADER = 1000
# A heading may well contain a comma, so the others count first.
_SEPARATORS = "\t;|,"

# The name of each column that is wanted, and the headings that it may have. The earliest that a table has counts.
Columns = Mapping[str, Sequence[str]]


class CsvRow(NamedTuple):
    line: int
    cells: list[str]  # those of the wanted columns
    separator: str


class _Header(NamedTuple):
    line: int
    cells: list[str]
    separator: str
    places: list[int]  # of the wanted columns


def read_rows(path: Path, columns: Columns) -> Iterator[CsvRow]:
    """Yield the rows below the header. Titles above it, repeats of it, comments and empty rows are skipped."""
    lines = read_text(path, _MAX_BYTES).lines
    header = _find_header(path, lines, columns)
    separator, width = header.separator, len(header.cells)
    texts = (_unpadded(text, separator) for text in lines[header.line :])
    reader = csv.reader(texts, delimiter=separator, skipinitialspace=True, strict=True)
    line = header.line + 1
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            if any(cells) and cells != header.cells and not cells[0].startswith("#"):
                if any(cells[width:]):
                    raise InputError(
                        f"{path}, line {line}: the row has {len(cells)} cells, but the header has {width}; "
                        f"put quotes around a name that contains {separator!r}, and write numbers as in 1234.5"
                    )
                if len(cells) <= max(header.places):
                    raise InputError(
                        f"{path}, line {line}: the row {separator.join(cells)[:60]!r} has too few cells; "
                        f"separate them with {separator!r}, or begin a comment with #"
                    )
                yield CsvRow(line, [cells[place] for place in header.places], separator)
            line = header.line + reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"{path}, line {line}: a quotation mark is misplaced or never closed ({error})"
        ) from None


def _unpadded(line: str, separator: str) -> str:
    """Return the line without the spaces after a closing quote. A comment is left empty."""
    text = "" if line.lstrip().startswith("#") else line.strip(" ")
    return (text if separator == " " else re.sub(rf'" +(?={re.escape(separator)})', '"', text)) + "\n"


def _find_header(path: Path, lines: list[str], columns: Columns) -> _Header:
    sniffer = csv.Sniffer()
    sniffer.preferred = list(_SEPARATORS)
    top = [(number, line) for number, line in enumerate(lines[:_MAX_LINES_ABOVE_HEADER], 1) if line.strip()]
    if not top:
        raise InputError(f"{path} is empty; it needs the columns {_listed(columns)}")
    nearest = list(columns)  # what the line that is most like a header lacks
    for separators in (_SEPARATORS, " "):  # The words of a title must not pass for a header.
        for number, line in top:
            try:
                separator = sniffer.sniff(re.sub(r'"[^"]*"', "x", line), separators).delimiter
                cells = next(csv.reader([line.strip(" ")], delimiter=separator, skipinitialspace=True))
            except csv.Error:
                continue
            names = [re.sub(r"[\W_]", "", cell).lower() for cell in cells]
            found = {name: next((each for each in columns[name] if each in names), "") for name in columns}
            if lacking := [name for name in columns if not found[name]]:
                nearest = min(nearest, lacking, key=len)
                continue
            for heading in found.values():
                if names.count(heading) > 1:
                    raise InputError(f"{path}, line {number}: two columns are called {heading}")
            places = [names.index(heading) for heading in found.values()]
            return _Header(number, [cell.strip() for cell in cells], separator, places)
    number, line = top[0]
    raise InputError(
        f"{path}, line {number}: a header must name the columns {_listed(columns)}, "
        f"but there is no column {nearest[0]}; the file begins with {line[:60]!r}"
    )


def _listed(columns: Columns) -> str:
    *others, last = columns
    return f"{', '.join(others)} and {last}"
