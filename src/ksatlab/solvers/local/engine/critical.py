"""Each variable's critical clauses, those it alone satisfies, kept up to date for rules that seldom flip.

One bit per entry of the occurrence lists marks them, so a step reads a word or two where a scan reads every
clause. To tell which bit a flip changes, `true_count` holds the sum of a clause's true entries above its count.
"""

from typing import NamedTuple

import numpy as np

from ksatlab.base.intrinsics import count_ones, keep_rolled, prefetch, select, signed, unsigned, wide_unsigned
from ksatlab.base.jit import inline
from ksatlab.base.types import Array
from ksatlab.formula.formula import Formula
from ksatlab.formula.occurrences import occurrence_lists
from ksatlab.solvers.local.engine.entries import false_entries, true_entries
from ksatlab.solvers.local.engine.moves import (
    add_violated,
    change_value,
    clause_length,
    remove_violated,
    variable_in,
)
from ksatlab.solvers.local.engine.state import State, longest_clause


class Critical(NamedTuple):
    count_bits: int  # how much of `true_count` is the count
    marks: Array
    variables: Array  # all that a step needs of one, side by side: where its true entries are, and its makes


def count_type(formula: Formula) -> type:
    """Wide enough for one entry. A sum of several may wrap around, and comes right again as they leave."""
    return np.uint32 if len(formula.literals) << longest_clause(formula).bit_length() <= 2**32 else np.int64


def new_critical(formula: Formula) -> Critical:
    most = np.diff(occurrence_lists(formula)[0]).max(initial=0)
    degree = np.uint16 if most < 2**16 else np.uint32
    return Critical(
        longest_clause(formula).bit_length(),
        np.zeros(len(formula.literals) // 64 + 2, np.int64),
        np.zeros(formula.n, [("first", np.uint32), ("length", degree), ("makes", degree)]),
    )


@inline
def makes(s: State, variable: int) -> int:
    return signed(s.memory.critical.variables[unsigned(variable)].makes)


@inline
def breaks(s: State, variable: int) -> int:
    known = s.memory.critical.variables[unsigned(variable)]
    count, first, end = 0, signed(known.first), signed(known.first) + known.length
    while first < end:
        keep_rolled()
        count += count_ones(_marks_between(s, first, end))
        first += 64
    return count


@inline
def critical_entry(s: State, variable: int, index: int) -> int:
    """Where in `s.occurrences` the variable's critical clause number `index` stands."""
    known = s.memory.critical.variables[unsigned(variable)]
    first, end = signed(known.first), signed(known.first) + known.length
    found, marks, skip = first, 0, 0
    while first < end:
        keep_rolled()
        word, is_reached = _marks_between(s, first, end), index >= 0
        found, marks = select(is_reached, first, found), select(is_reached, word, marks)
        skip = select(is_reached, index, skip)
        index -= count_ones(word)
        first += 64
    # Breaks are small, so a fixed number of rounds nearly always does, and no loop's end is mispredicted.
    for cleared in range(4):
        marks &= marks - (cleared < skip)
    for _ in range(4, skip):
        keep_rolled()
        marks &= marks - 1
    return found + count_ones(~marks & (marks - 1))


@inline
def _marks_between(s: State, first: int, end: int) -> int:
    """The first 64 of them at most."""
    marks, word, shift = s.memory.critical.marks, unsigned(first >> 6), first & 63
    window = _shifted_down(marks[word], shift) | marks[unsigned(word + 1)] << 1 << (63 - shift)
    return window & _shifted_down(-1, max(64 + first - end, 0))


@inline
def _shifted_down(bits: int, places: int) -> int:
    return signed(wide_unsigned(bits) >> wide_unsigned(places))


@inline
def fetch_makes(s: State, variable: int) -> None:
    prefetch(s.memory.critical.variables, variable)


@inline
def fetch_breaks(s: State, variable: int) -> None:
    known = s.memory.critical.variables[unsigned(variable)]
    prefetch(s.memory.critical.marks, known.first >> 6)
    prefetch(s.memory.critical.marks, (known.first + known.length >> 6) + 1)


@inline
def flip(s: State, variable: int) -> None:
    gained = _recount(s, false_entries(s, variable), 1, 0)
    touched = _recount(s, true_entries(s, variable), -1, gained)
    made = _move_marks(s, range(gained), True, 0)
    changed = _move_marks(s, range(gained, touched), False, made)
    for index in range(made):
        keep_rolled()
        remove_violated(s, s.listed[index])
        _add_makes(s, s.listed[index], -1)
    for index in range(made, changed):
        keep_rolled()
        add_violated(s, s.listed[unsigned(index)])
        _add_makes(s, s.listed[unsigned(index)], 1)
    change_value(s, variable)
    _note_true_entries(s, variable)


@inline
def _recount(s: State, entries: range, sign: int, listed: int) -> int:
    """Add or take away true literals. Lists the entries whose clauses have at most one other, with no branch."""
    two_or_more, entry = (1 << s.memory.critical.count_bits) - 2, entries.start
    while entry < entries.stop:
        keep_rolled()
        clause = s.occurrences[entry]
        before = signed(s.true_count[clause])
        after = before + sign * _term(s, signed(entry))
        s.true_count[clause] = after
        s.listed[wide_unsigned(listed)] = entry
        listed += (before if sign > 0 else after) & two_or_more == 0
        entry += wide_unsigned(1)
    return listed


@inline
def _move_marks(s: State, places: range, are_true: bool, listed: int) -> int:
    """For those places in `s.listed`. Overwrites it with the clauses that no other literal satisfies."""
    index = places.start
    while index < places.stop:
        keep_rolled()
        entry = signed(s.listed[wide_unsigned(index)])
        clause = s.occurrences[wide_unsigned(entry)]
        others = signed(s.true_count.dtype.type(s.true_count[clause] - are_true * _term(s, entry)))
        # The literal that is, or was, alone in satisfying the clause: another one, or else the flipped one.
        _toggle(s, select(others != 0, others >> s.memory.critical.count_bits, entry))
        s.listed[wide_unsigned(listed)] = clause
        listed += others == 0
        index += 1
    return listed


@inline
def _term(s: State, entry: int) -> int:
    return entry << s.memory.critical.count_bits | 1


@inline
def _toggle(s: State, entry: int) -> None:
    s.memory.critical.marks[unsigned(entry >> 6)] ^= 1 << (entry & 63)


@inline
def _add_makes(s: State, clause: int, change: int) -> None:
    for place in range(clause_length(s, clause)):
        keep_rolled()
        s.memory.critical.variables[variable_in(s, clause, place)].makes += change


@inline
def _note_true_entries(s: State, variable: int) -> None:
    known, code = s.memory.critical.variables[unsigned(variable)], unsigned(2 * variable + s.value[variable])
    known.first = s.occurrence_starts[code]
    known.length = s.occurrence_starts[code + 1] - known.first


@inline
def find_critical(s: State) -> None:
    """Derive everything from a new assignment."""
    critical = s.memory.critical
    s.true_count[:] = 0
    critical.marks[:] = 0
    for variable in range(s.n):
        critical.variables[variable].makes = 0
        _note_true_entries(s, variable)
        _recount(s, true_entries(s, variable), 1, 0)
    for clause in range(s.m):
        count = s.true_count[clause] & ((1 << critical.count_bits) - 1)
        if count == 0:
            _add_makes(s, clause, 1)
        elif count == 1:
            _toggle(s, signed(s.true_count[clause]) >> critical.count_bits)
