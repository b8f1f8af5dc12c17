"""Reading, converting and writing assignments. They are boolean arrays in the project, and literals for users."""

import json
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ksatlab.base.errors import InputError
from ksatlab.base.types import Array
from ksatlab.formula.formula import Formula
from ksatlab.formula.textfile import read_blocks

_LITERAL = re.compile(rb"[+-]?\d{1,18}")
_BARE_ANSWERS = (b"sat", b"satisfiable")
_LITERALS_PER_LINE = 10


def to_literals(values: Array) -> list[int]:
    """Convert a boolean array to signed DIMACS literals."""
    variables = np.arange(1, len(values) + 1)
    return np.where(values, variables, -variables).tolist()


def as_values(assignment: Iterable[int] | Array, formula: Formula, *, may_be_partial: bool = False) -> Array:
    """Convert a user's assignment to a boolean array, or raise InputError.

    The assignment is one boolean, 0/1 or ±1 per variable, or a list of signed literals. The literals may leave out a
    variable that occurs in no clause, and with `may_be_partial` any variable. Such a variable is set to false.
    """
    given, n = _as_array(assignment), formula.n
    if given.shape == (n,) and given.dtype.kind in "if" and np.isin(given, (-1, 1)).all():
        return given > 0
    if given.shape == (n,) and given.dtype.kind == "f" and np.isin(given, (0, 1)).all():
        given = given > 0
    if given.ndim != 1 or (len(given) and given.dtype.kind not in "biu"):
        message = "an assignment is a list of signed literals, or one boolean for each variable"
        if given.dtype.kind == "f":
            message += "; turn probabilities into booleans, as by `> 0.5`"
        raise InputError(message)
    if given.dtype == bool or (len(given) == n and np.isin(given, (0, 1)).all()):
        if len(given) != n:
            raise InputError(f"the assignment has {len(given)} values, but the formula has {n} variables")
        return given.astype(bool)
    literals = given[given != 0].astype(np.int64)
    variables = np.abs(literals) - 1
    if len(literals) and variables.max() >= n:
        raise InputError(f"variable {variables.max() + 1} is beyond the formula's {n} variables")
    values, missing = np.zeros(n, bool), np.ones(n, bool)
    values[variables], missing[variables] = literals > 0, False
    if (conflicting := values[variables] != (literals > 0)).any():
        raise InputError(f"variable {variables[conflicting][0] + 1} is given both signs")
    if missing.any() and not may_be_partial and (needed := missing[np.abs(formula.literals) - 1]).any():
        raise InputError(f"variable {np.abs(formula.literals[needed]).min()} has no value")
    return values


def _as_array(assignment: Any) -> Array:
    is_array = hasattr(assignment, "__array__") or not isinstance(assignment, Iterable)
    return np.asarray(assignment if is_array else list(assignment))


def read_assignment(path: Path, formula: Formula) -> Array:
    """Read a file of `v` lines, bare literals, the MaxSAT Evaluation's bits, or `ksatlab solve --json`."""
    text = b"".join(read_blocks(path))
    is_json = text.lstrip()[:1] in (b"{", b"[")
    words = [] if is_json else _value_words(path, text)
    try:
        return as_values(_from_json(text), formula) if is_json else values_from_words(words, formula)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def values_from_words(words: list[bytes], formula: Formula, *, may_be_partial: bool = False) -> Array:
    """Convert the words that follow the `v` on a solver's output lines to a boolean array."""
    joined = b"".join(words)
    if not joined.strip(b"01") and (len(joined) == formula.n or not _are_literals(words, formula.n)):
        bits = np.frombuffer(joined, np.uint8) == ord("1")
        if len(bits) < formula.n:  # The 2022 WCNF format does not record unused variables at the end.
            return as_values(to_literals(bits), formula)
        return as_values(bits, formula)
    for word in words:
        if not _LITERAL.fullmatch(word):
            raise InputError(f"expected a literal, but found {word[:40].decode(errors='replace')!r}")
    literals = [literal for word in words if (literal := int(word))]
    return as_values(literals, formula, may_be_partial=may_be_partial)


def _are_literals(words: list[bytes], n: int) -> bool:
    """Return whether words of only 0s and 1s are different variables and a closing 0, as "1 10 0" is."""
    variables = words[:-1]
    return (
        words[-1:] == [b"0"]
        and all(word.startswith(b"1") and _LITERAL.fullmatch(word) and int(word) <= n for word in variables)
        and len(set(variables)) == len(variables)
    )


def _value_words(path: Path, text: bytes) -> list[bytes]:
    found: list[bytes] = []
    for number, line in enumerate(text.split(b"\n"), 1):
        words = line.replace(b"\x1a", b"").split()
        if not words or words[0][:1] in b"cC#" or words[0].lower() in (b"s", b"o", *_BARE_ANSWERS):
            continue
        if words[0].lower() == b"v":
            words = words[1:]
        for word in words:
            if word == b"c":
                break
            if not _LITERAL.fullmatch(word) and word.strip(b"01"):
                shown = word[:40].decode(errors="replace")
                raise InputError(f"{path}, line {number}: expected a literal, but found {shown!r}")
            found.append(word)
    if not found:
        raise InputError(f"{path}: no assignment: the file has no 'v' line and no literals")
    return found


def _from_json(text: bytes) -> list[int]:
    try:
        content = json.loads(text)
    except ValueError as error:
        raise InputError(f"not valid JSON: {error}") from None
    literals = content.get("assignment") if isinstance(content, dict) else content
    if not isinstance(literals, list) or not all(isinstance(literal, int) for literal in literals):
        raise InputError("the JSON holds no 'assignment' list of literals")
    return literals


def competition_answer(status: str, hard_violated: int | None, *, is_weighted: bool) -> str:
    """Return what follows the `s` for a run with those columns."""
    if status == "unsat":
        return "UNSATISFIABLE"
    if status == "solved" or (status == "optimum" and is_weighted):
        return "OPTIMUM FOUND" if is_weighted else "SATISFIABLE"
    return "SATISFIABLE" if hard_violated == 0 else "UNKNOWN"


def value_lines(literals: Sequence[int]) -> Iterator[str]:
    """Yield the `v` lines of an assignment, each with its line end."""
    words = [*map(str, literals), "0"]
    for first in range(0, len(words), _LITERALS_PER_LINE):
        yield f"v {' '.join(words[first : first + _LITERALS_PER_LINE])}\n"
