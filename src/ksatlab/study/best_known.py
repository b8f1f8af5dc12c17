"""Reads a user's table of best known costs, and matches its rows with an experiment's instances."""

import os
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

from ksatlab.base.errors import InputError, warn
from ksatlab.study.csvfile import CsvRow, read_rows
from ksatlab.study.ensembles import Ensemble, Instance

_UNKNOWN = ("", "-", "–", "—", "?", "na", "n/a", "#n/a", "nan", "none", "null", "unknown", "inf")
_COMPRESSION, _FORMAT = r"\.(gz|bz2|xz|lzma)$", r"\.(w?cnf|dimacs)$"

Spelling = tuple[str, ...]  # a file's name, after any number of the folders that lead to it


class _Match(NamedTuple):
    """A row that is about one of the experiment's instances."""

    line: int
    name: str
    cost: int | float | None


def best_known_costs(path: Path, ensembles: Iterable[Ensemble]) -> tuple[tuple[str, int | float], ...]:
    """Return the id and the cost of each instance that the table lists. Its rows for other instances are ignored."""
    instances = [instance for ensemble in ensembles for instance in ensemble.instances()]
    by_spelling = defaultdict(list)
    for instance in instances:
        for spelling in _spellings(instance):
            by_spelling[spelling].append(instance)
    rows = list(read_rows(path, ("instance", "cost")))
    if not rows:
        raise InputError(f"{path} gives no cost below its header")
    matches = defaultdict(list)
    for row in rows:
        name, typed = row.cells
        try:
            if not name and typed.lower() not in _UNKNOWN:
                raise ValueError(f"the cost {typed} has no instance")
            if candidates := by_spelling.get(_spelling(name)):
                cost = _cost(row)
                for id_ in _meant(name, candidates, must_be_one=cost is not None):
                    matches[id_].append(_Match(row.line, name, cost))
        except ValueError as error:
            raise InputError(f"{path}, line {row.line}: {error}") from None
    if not matches:
        raise InputError(
            f"{path} names none of the experiment's instances: line {rows[0].line} has {rows[0].cells[0]}, "
            f"and the instances have names such as {instances[0].name}{_namesake(instances[0], rows)}"
        )
    agreed = {id_: _agreed_cost(path, found) for id_, found in matches.items()}
    costs = {id_: cost for id_, cost in agreed.items() if cost is not None}
    if missing := [each for each in instances if each.id not in costs]:
        others = f" and {len(missing) - 1:,} more" if len(missing) > 1 else ""
        warn(
            f"{path} gives no cost for {missing[0].name}{others}, so the experiment's own best is the reference there"
            + ("" if missing[0].id in matches else _namesake(missing[0], rows))
        )
    return tuple(sorted(costs.items()))


def _spelling(name: str) -> Spelling:
    """Split a path from any system, without regard to case or compression."""
    text = re.sub(_COMPRESSION, "", unicodedata.normalize("NFC", name).lower())
    parts = os.path.normpath(text.replace("\\", "/")).split("/")
    return tuple(part for part in parts if part not in ("", ".."))


def _spellings(instance: Instance) -> set[Spelling]:
    """Return all that a row may call the instance: each end of its path, with and without its suffix."""
    paths = [instance.name]
    if instance.seed is None and instance.path:
        paths += [instance.path, os.path.realpath(instance.path)]
    return {
        (*folders[start:], name)
        for *folders, file in map(_spelling, paths)
        for name in (file, re.sub(_FORMAT, "", file))
        for start in range(len(folders) + 1)
    }


def _meant(name: str, candidates: list[Instance], *, must_be_one: bool) -> list[str]:
    """Return the ids of the candidates whose names are written most like the row's."""

    def likeness(instance: Instance) -> tuple[bool, bool]:
        bare = re.sub(_FORMAT, "", re.sub(_COMPRESSION, "", instance.name))
        return name in (instance.name, bare), (instance.path or "").endswith(name)

    best = max(map(likeness, candidates))
    meant = {each.id: each for each in candidates if likeness(each) == best}
    if must_be_one and len(meant) > 1:
        first, second, *_ = meant.values()
        if first.seed is not None:
            raise ValueError(
                f"{name} is an instance of several ensembles; give each ensemble an experiment of its own"
            )
        names = (first.name, second.name) if first.name != second.name else (first.path, second.path)
        raise ValueError(f"{name} may be {names[0]} or {names[1]}; give its folder too")
    return list(meant)


def _agreed_cost(path: Path, matches: list[_Match]) -> int | float | None:
    """Return the cost in those rows of one instance that give the most folders."""
    depth = max(len(_spelling(match.name)) for match in matches)
    known = [match for match in matches if len(_spelling(match.name)) == depth and match.cost is not None]
    for other in known[1:]:
        if other.cost != known[0].cost:
            raise InputError(
                f"{path}, line {other.line}: {other.name} has the cost {other.cost}, "
                f"but line {known[0].line} gives {known[0].cost} for the same formula"
            )
    return known[0].cost if known else None


def _namesake(instance: Instance, rows: list[CsvRow]) -> str:
    """Return the end of a message, which points out a row that differs from the instance only in its folders."""
    spellings = _spellings(instance)
    for row in rows:
        if instance.path and _spelling(row.cells[0])[-1:] in spellings:
            return f". Line {row.line} has {row.cells[0]}, but the instance is {instance.path}"
    return ""


def _cost(row: CsvRow) -> int | float | None:
    """Read a cost, with a decimal point or a decimal comma. Whole numbers stay exact."""
    typed = row.cells[1]
    if typed.lower() in _UNKNOWN:
        return None
    text = typed.removeprefix("'")  # as a spreadsheet marks text
    readings = [value for marks in (".,", ",.") if (value := _number(text, *marks)) is not None]
    if not readings:
        raise ValueError(f"the cost {typed[:60]!r} is not a number")
    # Only a spreadsheet, which then separates cells by semicolons or tabs, writes a thousand as 1.000.
    if len(set(readings)) > 1 and ("," in text or row.separator in ";\t"):
        raise ValueError(f"the cost {typed} has two readings; write {max(readings)} or {min(readings)}0")
    if re.fullmatch(r"\d[.,]\d{2,5}E\+(1[1-9]|[2-9]\d)", text):
        raise ValueError(f"a spreadsheet seems to have rounded the cost {typed}; give all its digits")
    value = readings[0]
    if value == -1:  # Tables of the MaxSAT Evaluation write this where no solution is known.
        return None
    if value < 0:
        raise ValueError(f"the cost {typed} is negative; leave the cell empty if no cost is known")
    return int(value) if value == int(value) else float(value)


def _number(text: str, point: str, thousands: str) -> Decimal | None:
    """Return the text's value if it is a number that is written with those two marks."""
    grouping = f"[{thousands} '’_\u2009]"
    whole = rf"\d*|[1-9]\d{{0,2}}({grouping}\d{{3}})+"
    if not re.fullmatch(rf"[-+]?(?=[{point}]?\d)({whole})([{point}]\d*)?([eE][-+]?\d{{1,2}})?", text):
        return None
    return Decimal(re.sub(grouping, "", text).replace(point, "."))
