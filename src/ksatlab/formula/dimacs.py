"""Reading DIMACS CNF, and WCNF in its old and its 2022 style."""

import re
from decimal import Decimal
from pathlib import Path
from typing import NoReturn

import numpy as np

from ksatlab.base.errors import InputError
from ksatlab.base.jit import kernel
from ksatlab.base.types import Array, Record
from ksatlab.formula.formula import HARD, Formula, normalise
from ksatlab.formula.limits import MAX_CLAUSES, MAX_VARIABLES, MAX_WEIGHT, check_size
from ksatlab.formula.textfile import read_blocks

_TOKEN = re.compile(rb"\x00|[^\x00-\x20]+")
_INTEGER = re.compile(rb"[+-]?\d{1,40}")
_REAL = re.compile(rb"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,3})?")
_HEADER = "'p cnf VARIABLES CLAUSES' or 'p wcnf VARIABLES CLAUSES [TOP]'"

# These extensions of DIMACS are recognised by the first word of a line, and refused.
_UNSUPPORTED = {
    rb"x([+-]?\d+)?": "XOR clauses are",
    rb"[aer]": "quantifiers (QDIMACS) and assumptions are",
    rb"[kb]|>=": "cardinality constraints are",
    rb"\{\d+\}": "groups of clauses (GCNF) are",
}
CURSOR = np.dtype(
    [
        (name, np.int64)
        for name in (
            "position",  # This is the offset in the current block of text.
            "line",
            "weighted",
            "largest_variable",  # The scanner stops at a larger variable, which the slow half then refuses.
            "clauses_left",  # This many more clauses may begin.
            "in_clause",  # This is 1 while a clause has begun and has not ended.
            "length",  # The current clause has this many literals so far.
            "weight",  # The current clause has this weight.
            "literals",  # These two count the entries that are filled in the output arrays.
            "clauses",
        )
    ]
)
_NEWLINE, _SPACE, _MINUS, _ZERO, _NINE, _H = b"\n -09h"
_SAFE_DIGITS = 18  # A number with this many digits always fits in 63 bits.


def format_from_name(path: Path) -> str | None:
    """Return "cnf" or "wcnf" if the file's name contains that suffix, or else None."""
    return next((kind for kind in ("wcnf", "cnf") if f".{kind}" in path.name.lower()), None)


def read_formula(path: Path) -> Formula:
    """Read a CNF or WCNF file, which may be compressed, or raise an InputError that names the faulty line."""
    reader = _Reader(path)
    for block in read_blocks(path):
        reader.feed(block)
    return reader.finish()


class _Reader:
    """The slow half of the reader, which takes over wherever the compiled scanner stops.

    It handles comments, the header, unusual numbers and every error. Its arrays grow with what the file holds, never
    with what the header claims.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.cursor = np.zeros(1, CURSOR).view(np.recarray)[0]
        self.cursor.line = 1
        self.last_line = 1
        self.begun = False
        self.n: int | None = None  # The header gives n, m and top.
        self.m: int | None = None
        self.top: Decimal | None = None
        self.ended_by_percent = False
        self.first_clause_line = 1  # This is kept only for a file with no header.
        self.real_weights: dict[int, float] = {}  # This maps a clause's index to its fractional weight.
        self.clauses = self.literal_count = 0  # These count what the earlier blocks held.
        self.literals: list[Array] = [np.empty(0, np.int32)]
        self.lengths: list[Array] = [np.empty(0, np.int32)]
        self.weights: list[Array] = [np.empty(0, np.int64)]

    def feed(self, block: bytes) -> None:
        cursor = self.cursor
        text = np.frombuffer(block, np.uint8)
        capacity = len(block) // 2 + 1
        literals = np.empty(capacity, np.int32)
        lengths = np.empty(capacity, np.int32)
        weights = np.empty(capacity, int)
        cursor.position = cursor.literals = cursor.clauses = 0
        while True:
            scan(text, cursor, literals, lengths, weights)
            match = _TOKEN.match(block, cursor.position)
            if match is None:
                break
            self._take(block, match, literals)
        if content := len(block.rstrip()):
            self.last_line = cursor.line - block.count(b"\n", content)
        self.literals.append(literals[: cursor.literals].copy())
        self.lengths.append(lengths[: cursor.clauses].copy())
        if cursor.weighted:
            self.weights.append(weights[: cursor.clauses].copy())
        self.clauses += int(cursor.clauses)
        self.literal_count += int(cursor.literals)
        self._check_size(0, self.clauses, self.literal_count)

    def finish(self) -> Formula:
        cursor = self.cursor
        cursor.line = self.last_line
        if not self.begun:
            self._fail("no formula: the file holds neither a header nor a clause")
        stray_zero = (
            self.m is None and cursor.length == cursor.weight == 0 and self.clauses not in self.real_weights
        )
        if cursor.in_clause and not stray_zero:
            self._fail(f"the file ends inside clause {self.clauses + 1}, with no closing 0. Is it truncated?")
        if self.m is not None and self.clauses < self.m:
            self._fail(f"the file ends after {self.clauses} of {self.m} declared clauses. Is it truncated?")
        literals, lengths = np.concatenate(self.literals), np.concatenate(self.lengths)
        self.literals.clear()
        n = int(np.abs(literals).max(initial=0)) if self.n is None else self.n
        weights = self._all_weights() if cursor.weighted else None
        if weights is not None and self._may_be_cnf(weights):
            cursor.line = self.first_clause_line
            self._fail(
                "there is no header and no 'h' line, so each clause may begin with a literal or with its weight. "
                "If this is a plain CNF, add the header 'p cnf VARIABLES CLAUSES'; if not, name the file .wcnf"
            )
        return Formula(n, *normalise(n, literals, lengths, weights))

    def _may_be_cnf(self, weights: Array) -> bool:
        """Return whether only the lack of a header suggests WCNF. A CNF would lose each clause's first literal."""
        is_declared = self.m is not None or format_from_name(self.path) == "wcnf"
        return not (is_declared or self.real_weights or (weights == HARD).any())

    def _all_weights(self) -> Array:
        weights = np.concatenate(self.weights)
        if self.top is not None and self.top <= MAX_WEIGHT:
            weights[weights >= int(self.top.to_integral_value("ROUND_CEILING"))] = HARD
        if self.real_weights:
            weights = weights.astype(float)
            weights[list(self.real_weights)] = list(self.real_weights.values())
        return weights

    def _take(self, block: bytes, match: re.Match[bytes], literals: Array) -> None:
        cursor, token = self.cursor, match[0]
        starts_line = not block[block.rfind(b"\n", 0, match.start()) + 1 : match.start()].strip()
        if token == b"c" or token[:1] in b"#%" or (starts_line and token[:1] in b"cC"):
            self._skip_line(block, ends_formula=token == b"%" and starts_line)
        elif token in (b"p", b"P"):
            self._take_header(block[match.end() : block.index(b"\n", match.end())].split())
            self._skip_line(block)
        elif starts_line and (
            kind := next((k for form, k in _UNSUPPORTED.items() if re.fullmatch(form, token)), None)
        ):
            self._fail(f"{kind} not supported, and this line begins with {_show(token)}")
        elif not self.begun:
            self._begin_without_header(token)
        else:
            if cursor.clauses_left == 0 and not cursor.in_clause:
                self._take_trailer(token)
            elif cursor.weighted and not cursor.in_clause:
                self._take_weight(token)
            else:
                literals[cursor.literals] = self._literal(token)
                cursor.literals, cursor.length, cursor.in_clause = cursor.literals + 1, cursor.length + 1, 1
            cursor.position = match.end()

    def _skip_line(self, block: bytes, *, ends_formula: bool = False) -> None:
        cursor = self.cursor
        end = block.index(b"\n", cursor.position)
        # SATLIB's files end with a line holding only '%', and then a 0 that is no clause.
        if ends_formula and self.begun and block[cursor.position : end].strip() == b"%":
            self.ended_by_percent, cursor.clauses_left = True, 0
        cursor.position = end

    def _take_header(self, words: list[bytes]) -> None:
        if self.begun:
            self._fail("a header after the formula has begun. Are two files joined together?")
        if b"c" in words:
            words = words[: words.index(b"c")]
        kind, sizes, top = b"".join(words[:1]).lower(), words[1:3], words[3:]
        has_sizes = len(sizes) == 2 and all(size.isdigit() and len(size) <= 40 for size in sizes)
        max_top_words = 1 if kind == b"wcnf" else 0
        is_top_valid = all(_REAL.fullmatch(word) and not word.startswith(b"-") for word in top)
        if kind not in (b"cnf", b"wcnf") or not has_sizes or len(top) > max_top_words or not is_top_valid:
            self._fail(f"the header must read {_HEADER}, not {_show(b' '.join([b'p', *words]))}")
        self.n, self.m = int(sizes[0]), int(sizes[1])
        self._check_size(self.n, self.m, 0)
        self.top = Decimal(top[0].decode()) if top else None
        self._begin(kind == b"wcnf", self.n, self.m)

    def _begin_without_header(self, token: bytes) -> None:
        """Begin a file that has no header, which only the 2022 WCNF format allows."""
        self.first_clause_line = int(self.cursor.line)
        named_cnf = format_from_name(self.path) == "cnf"
        if token != b"h" and (named_cnf or token.startswith(b"-") or not _REAL.fullmatch(token)):
            self._fail(f"expected the header {_HEADER}, but found {_show(token)}")
        self._begin(True, MAX_VARIABLES, MAX_CLAUSES + 1)

    def _begin(self, weighted: bool, largest_variable: int, clauses_left: int) -> None:
        self.begun = True
        self.cursor.weighted = weighted
        self.cursor.largest_variable = largest_variable
        self.cursor.clauses_left = clauses_left

    def _take_trailer(self, token: bytes) -> None:
        if token == b"0":
            return
        if self.ended_by_percent:
            self._fail(f"{_show(token)} follows the '%' that ends the formula")
        if token != b"h" and not _REAL.fullmatch(token):
            self._fail(f"{_show(token)} follows the last clause; a comment must start with 'c'")
        self._fail(f"there are more clauses than the {self.m} that the header declares")

    def _take_weight(self, token: bytes) -> None:
        if not _REAL.fullmatch(token):
            self._fail(f"expected a weight or 'h', but found {_show(token)}")
        weight = Decimal(token.decode())
        if weight < 0:
            hint = "" if self.m is not None else f". If this is a plain CNF, it lacks the header {_HEADER}"
            self._fail(f"the weight {_show(token)} is negative{hint}")
        self.cursor.weight, self.cursor.in_clause = 0, 1
        if self.top is not None and weight >= self.top:
            self.cursor.weight = HARD
        elif weight > MAX_WEIGHT:
            self._fail(f"the weight {_show(token)} is beyond the limit of 2^63 - 1")
        elif weight == int(weight):
            self.cursor.weight = int(weight)
        else:
            self.real_weights[self.clauses + int(self.cursor.clauses)] = float(weight)

    def _literal(self, token: bytes) -> int:
        if not _INTEGER.fullmatch(token) or int(token) == 0:
            self._fail(f"expected a literal or 0, but found {_show(token)}")
        variable = abs(int(token))
        self._check_size(variable if self.n is None else 0, 0, 0)
        if variable > self.cursor.largest_variable:
            self._fail(f"variable {variable} is beyond the {self.n} variables that the header declares")
        return int(token)

    def _check_size(self, n: int, m: int, literals: int) -> None:
        try:
            check_size(n, m, literals)
        except InputError as error:
            self._fail(str(error))

    def _fail(self, cause: str) -> NoReturn:
        raise InputError(f"{self.path}, line {self.cursor.line}: {cause}") from None


def _show(token: bytes) -> str:
    text = token[:40].decode(errors="replace")
    return repr(text + "..." if len(token) > 40 else text)


@kernel
def scan(text: Array, cursor: Record, literals: Array, lengths: Array, weights: Array) -> None:
    """Parse up to the end of `text`, which must end in a newline, or up to a token that needs the slow half."""
    position = cursor.position
    while position < len(text):
        character = text[position]
        if character <= _SPACE and character != 0:
            cursor.line += character == _NEWLINE
            position += 1
            continue
        if not cursor.in_clause and cursor.clauses_left == 0:
            break
        wants_weight = cursor.weighted and not cursor.in_clause
        if wants_weight and character == _H and text[position + 1] <= _SPACE:
            cursor.weight, cursor.in_clause = HARD, 1
            position += 1
            continue
        negative = character == _MINUS
        first = end = position + negative
        number = 0
        while _ZERO <= text[end] <= _NINE and end - first < _SAFE_DIGITS:
            number = 10 * number + text[end] - _ZERO
            end += 1
        if end == first or text[end] > _SPACE or (negative and number == 0):
            break
        if wants_weight:
            if negative:
                break
            cursor.weight, cursor.in_clause = number, 1
        elif number > cursor.largest_variable:
            break
        elif number:
            literals[cursor.literals] = number * (1 - 2 * negative)
            cursor.literals += 1
            cursor.length += 1
            cursor.in_clause = 1
        else:
            lengths[cursor.clauses] = cursor.length
            weights[cursor.clauses] = cursor.weight
            cursor.clauses += 1
            cursor.clauses_left -= 1
            cursor.in_clause = cursor.length = 0
        position = end
    cursor.position = position
