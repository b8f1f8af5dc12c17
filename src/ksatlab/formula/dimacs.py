"""Reading DIMACS CNF, and WCNF in its old and its 2022 style."""

import re
from collections.abc import Callable
from decimal import Decimal
from pathlib import Path
from typing import NoReturn

import numpy as np

from ksatlab.base.errors import InputError, warn
from ksatlab.base.types import Array
from ksatlab.formula.formula import HARD, Formula
from ksatlab.formula.limits import MAX_CLAUSES, MAX_VARIABLES, MAX_WEIGHT, check_size
from ksatlab.formula.normalise import normalise
from ksatlab.formula.scanner import CURSOR, scan
from ksatlab.formula.textfile import read_blocks

_TOKEN = re.compile(rb"\x00|[^\x00-\x20]+")
_INTEGER = re.compile(rb"[+-]?\d{1,40}")
_REAL = re.compile(rb"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,3})?")
_HEADER = "'p cnf VARIABLES CLAUSES' or 'p wcnf VARIABLES CLAUSES [TOP]'"

# Relatives of DIMACS, by how their lines begin.
_RELATIVES = {
    rb"x([+-]?\d+)?": "XOR clauses are",
    rb"[aer]": "quantifiers (QDIMACS) and assumptions are",
    rb"[kb]|>=": "cardinality constraints are",
    rb"\{\d+\}": "groups of clauses (GCNF) are",
}


def named_kind(path: Path) -> str | None:
    return next((kind for kind in ("wcnf", "cnf") if f".{kind}" in path.name.lower()), None)


def read_formula(path: Path, doubt: Callable[[str], object] = warn) -> Formula:
    reader = _Reader(path, doubt)
    for block in read_blocks(path):
        reader.feed(block)
    return reader.finish()


class _Reader:
    """Takes over wherever the scanner stops: comments, the header, unusual numbers and every error.

    Arrays grow with what the file holds, never with what its header claims.
    """

    def __init__(self, path: Path, doubt: Callable[[str], object]) -> None:
        self.path, self.doubt = path, doubt
        self.at = np.zeros(1, CURSOR).view(np.recarray)[0]
        self.at.line = 1
        self.last_line = 1
        self.begun = False
        self.n: int | None = None  # from the header, like the next two
        self.m: int | None = None
        self.top: Decimal | None = None
        self.ended_by_percent = False
        self.may_be_cnf = False  # nothing but the lack of a header says that it is WCNF
        self.real_weights: dict[int, float] = {}  # by clause
        self.clauses = self.literal_count = 0  # in the blocks before this one
        self.literals: list[Array] = [np.empty(0, np.int32)]
        self.lengths: list[Array] = [np.empty(0, np.int32)]
        self.weights: list[Array] = [np.empty(0, np.int64)]

    def feed(self, block: bytes) -> None:
        at = self.at
        text = np.frombuffer(block, np.uint8)
        most = len(block) // 2 + 1
        literals, lengths, weights = np.empty(most, np.int32), np.empty(most, np.int32), np.empty(most, int)
        at.position = at.literals = at.clauses = 0
        while True:
            scan(text, at, literals, lengths, weights)
            match = _TOKEN.match(block, at.position)
            if match is None:
                break
            self._take(block, match, literals)
        if content := len(block.rstrip()):
            self.last_line = at.line - block.count(b"\n", content)
        self.literals.append(literals[: at.literals].copy())
        self.lengths.append(lengths[: at.clauses].copy())
        if at.weighted:
            self.weights.append(weights[: at.clauses].copy())
        self.clauses += int(at.clauses)
        self.literal_count += int(at.literals)
        self._check_size(0, self.clauses, self.literal_count)

    def finish(self) -> Formula:
        at = self.at
        at.line = self.last_line
        if not self.begun:
            self._fail("no formula: the file holds neither a header nor a clause")
        stray_zero = self.m is None and at.length == at.weight == 0 and self.clauses not in self.real_weights
        if at.inside and not stray_zero:
            self._fail(f"the file ends inside clause {self.clauses + 1}, with no closing 0. Is it truncated?")
        if self.m is not None and self.clauses < self.m:
            self._fail(f"the file ends after {self.clauses} of {self.m} declared clauses. Is it truncated?")
        literals, lengths = np.concatenate(self.literals), np.concatenate(self.lengths)
        self.literals.clear()
        n = int(np.abs(literals).max(initial=0)) if self.n is None else self.n
        weights = self._all_weights() if at.weighted else None
        if self.may_be_cnf and weights is not None and not self.real_weights and (weights > 0).all():
            self.doubt(
                f"{self.path} has no header, so it is read as WCNF, with the first number of each clause as its "
                "weight. If it is a plain CNF, add the header 'p cnf VARIABLES CLAUSES'; if not, name it .wcnf"
            )
        return Formula(n, *normalise(n, literals, lengths, weights))

    def _all_weights(self) -> Array:
        weights = np.concatenate(self.weights)
        if self.top is not None and self.top <= MAX_WEIGHT:
            weights[weights >= int(self.top.to_integral_value("ROUND_CEILING"))] = HARD
        if self.real_weights:
            weights = weights.astype(float)
            weights[list(self.real_weights)] = list(self.real_weights.values())
        return weights

    def _take(self, block: bytes, match: re.Match[bytes], literals: Array) -> None:
        at, token = self.at, match[0]
        starts_line = not block[block.rfind(b"\n", 0, match.start()) + 1 : match.start()].strip()
        if token == b"c" or token[:1] in b"#%" or (starts_line and token[:1] in b"cC"):
            self._skip_line(block, ends_formula=token == b"%" and starts_line)
        elif token in (b"p", b"P"):
            self._take_header(block[match.end() : block.index(b"\n", match.end())].split())
            self._skip_line(block)
        elif starts_line and (
            kind := next((k for form, k in _RELATIVES.items() if re.fullmatch(form, token)), None)
        ):
            self._fail(f"{kind} not supported, and this line begins with {_show(token)}")
        elif not self.begun:
            self._begin_without_header(token)
        else:
            if at.room == 0 and not at.inside:
                self._take_trailer(token)
            elif at.weighted and not at.inside:
                self._take_weight(token)
            else:
                literals[at.literals] = self._literal(token)
                at.literals, at.length, at.inside = at.literals + 1, at.length + 1, 1
            at.position = match.end()

    def _skip_line(self, block: bytes, *, ends_formula: bool = False) -> None:
        at = self.at
        end = block.index(b"\n", at.position)
        # SATLIB's files end with a line holding only '%', and then a 0 that is no clause.
        if ends_formula and self.begun and block[at.position : end].strip() == b"%":
            self.ended_by_percent, at.room = True, 0
        at.position = end

    def _take_header(self, words: list[bytes]) -> None:
        if self.begun:
            self._fail("a header after the formula has begun. Are two files joined together?")
        if b"c" in words:
            words = words[: words.index(b"c")]
        kind, sizes, top = b"".join(words[:1]).lower(), words[1:3], words[3:]
        if (
            kind not in (b"cnf", b"wcnf")
            or [size.isdigit() and len(size) <= 40 for size in sizes] != [True, True]
            or len(top) > (kind == b"wcnf")
            or not all(_REAL.fullmatch(word) and not word.startswith(b"-") for word in top)
        ):
            self._fail(f"the header must read {_HEADER}, not {_show(b' '.join([b'p', *words]))}")
        self.n, self.m = int(sizes[0]), int(sizes[1])
        self._check_size(self.n, self.m, 0)
        self.top = Decimal(top[0].decode()) if top else None
        self._begin(kind == b"wcnf", self.n, self.m)

    def _begin_without_header(self, token: bytes) -> None:
        """Only 2022 WCNF has no header. Read as such, a CNF would silently lose each first literal."""
        self.may_be_cnf, named_cnf = named_kind(self.path) != "wcnf", named_kind(self.path) == "cnf"
        if token != b"h" and (named_cnf or token.startswith(b"-") or not _REAL.fullmatch(token)):
            self._fail(f"expected the header {_HEADER}, but found {_show(token)}")
        self._begin(True, MAX_VARIABLES, MAX_CLAUSES + 1)

    def _begin(self, weighted: bool, largest_variable: int, room: int) -> None:
        self.begun = True
        self.at.weighted, self.at.largest_variable, self.at.room = weighted, largest_variable, room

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
        self.at.weight, self.at.inside = 0, 1
        if self.top is not None and weight >= self.top:
            self.at.weight = HARD
        elif weight > MAX_WEIGHT:
            self._fail(f"the weight {_show(token)} is beyond the limit of 2^63 - 1")
        elif weight == int(weight):
            self.at.weight = int(weight)
        else:
            self.real_weights[self.clauses + int(self.at.clauses)] = float(weight)

    def _literal(self, token: bytes) -> int:
        if not _INTEGER.fullmatch(token) or int(token) == 0:
            self._fail(f"expected a literal or 0, but found {_show(token)}")
        variable = abs(int(token))
        self._check_size(variable if self.n is None else 0, 0, 0)
        if variable > self.at.largest_variable:
            self._fail(f"variable {variable} is beyond the {self.n} variables that the header declares")
        return int(token)

    def _check_size(self, n: int, m: int, literals: int) -> None:
        try:
            check_size(n, m, literals)
        except InputError as error:
            self._fail(str(error))

    def _fail(self, cause: str) -> NoReturn:
        raise InputError(f"{self.path}, line {self.at.line}: {cause}") from None


def _show(token: bytes) -> str:
    return repr(token[:40].decode(errors="replace") + "..." * (len(token) > 40))
