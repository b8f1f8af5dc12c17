"""This layout stores, in a row for each literal, the other literals of its clauses. It stores no counts.

It suits large formulas with K of 3 or 4, whose counts would be read at random from an array that no CPU cache
holds. Here a step reads one row, which is prefetched, and the assignment as bits, which stay in the cache. Clauses
have no numbers: a violated clause is identified by its slot in the `violated_table`.
"""

from typing import NamedTuple

import numpy as np

from ksatlab.base.blocks import WORDS, aligned_words
from ksatlab.base.intrinsics import (
    by_pointer,
    no_unroll,
    popcount,
    prefetch,
    scale,
    select,
    shift_right,
    signed,
    trailing_zeros,
    unsigned,
    wide_unsigned,
)
from ksatlab.base.jit import inline, kernel
from ksatlab.base.types import Array
from ksatlab.formula.occurrences import code_of
from ksatlab.solvers.local.engine.layouts import violated_table
from ksatlab.solvers.local.engine.layouts.interface import Layout
from ksatlab.solvers.local.engine.layouts.neighbour_sizes import CODE_BITS, HEADER_WORDS, stride_for
from ksatlab.solvers.local.engine.layouts.violated_table import ViolatedTable, code_at
from ksatlab.solvers.local.engine.state import CLAUSE_LEAD, RING_LENGTH, Graph, State, ring_index

_SCANS = 64
_TRUE_LEAD, _FALSE_LEAD, _BATCH = 8, 3, 4  # These are numbers of picks.


class Neighbours(NamedTuple):
    stride: int  # All rows have this length, so that no offset has to be read.
    lines: int  # This many cache lines of a row are prefetched.
    rows: Array  # A row has a word for each clause, with the codes of its other literals in cyclic order.
    is_false: Array  # This has a bit for each literal code.
    # This caches what `breaks` has found since the last flip, so that the flip need not scan again.
    scans: Array
    violated: ViolatedTable


def new_layout(graph: Graph) -> Neighbours | None:
    """Build the layout, or return None if two clauses are identical, because it could not tell them apart."""
    formula, degrees = graph.formula, np.diff(graph.occurrence_starts)
    stride = stride_for(graph.degree)
    rows = aligned_words(2 * formula.n * stride)
    if not _fill(formula.literals, formula.k or 0, graph.occurrence_starts, graph.occurrences, stride, rows):
        return None
    lines = stride_for(degrees.mean() + 1.3 * degrees.std()) // WORDS
    is_false = np.zeros(formula.n // 16 + 1, np.uint32)
    return Neighbours(
        stride, lines, rows, is_false, np.zeros(2 * _SCANS, np.int64), violated_table.new_table(formula)
    )


@kernel
def _fill(literals: Array, k: int, starts: Array, clauses: Array, stride: int, rows: Array) -> bool:
    """Fill the rows. Return False as soon as two clauses turn out to be identical."""
    for code in range(len(starts) - 1):
        row, length = code * stride, signed(starts[code + 1]) - starts[code]
        rows[row] = length
        for index in range(length):
            prefetch(literals, k * signed(clauses[min(starts[code] + index + 32, len(clauses) - 1)]))
            first, place, entry = k * signed(clauses[starts[code] + index]), 0, 0
            for other in range(1, k):
                place = select(code_of(literals[unsigned(first + other)]) == code, other, place)
            for other in range(k - 1):
                literal = literals[unsigned(first + violated_table.cyclic_place(place, other, k))]
                entry |= code_of(literal) << CODE_BITS * other
            rows[row + HEADER_WORDS + index] = entry
            rows[row + (index + 4 >> 5)] |= place << 2 * (index + 4 & 31)
            for earlier in range(index if place == 0 else 0):
                if rows[row + HEADER_WORDS + earlier] == entry and _place(rows, row, earlier) == 0:
                    return False
    return True


@inline
def _place(rows: Array, row: int, index: int) -> int:
    """Return the place of the row's own literal in its clause number `index`."""
    return rows[wide_unsigned(row + (index + 4 >> 5))] >> 2 * (index + 4 & 31) & 3


@inline
def _other(entry: int, index: int) -> int:
    """Return one of the literal codes that are packed in a word."""
    return entry >> CODE_BITS * index & 2**CODE_BITS - 1


@inline
def _false_bit(s: State, code: int) -> int:
    """Return a word whose lowest bit says whether the literal is false. The higher bits are arbitrary."""
    return shift_right(s.layout.is_false[unsigned(code >> 5)], code)


@inline
def _true_code(s: State, variable: int) -> int:
    return 2 * signed(variable) + (_false_bit(s, 2 * signed(variable)) & 1)


@inline
def _scan_others(s: State, code: int, others: int) -> int:
    rows, row, found = s.layout.rows, code * s.layout.stride, 0
    at = row + HEADER_WORDS + (rows[wide_unsigned(row)] & 255)
    while at > row + HEADER_WORDS:
        no_unroll()
        at -= 1
        entry, all_false = rows[wide_unsigned(at)], 1
        for other in range(others):
            all_false &= _false_bit(s, _other(entry, other))
        found = 2 * found + all_false
    return found


@inline
def _scan(s: State, code: int) -> int:
    """Return a bit for each of the literal's clauses, which is 1 if no other literal in it is true."""
    # The loop is compiled for each K.
    return _scan_others(s, code, 3) if s.k == 4 else _scan_others(s, code, 2)


@inline
def _scan_key(s: State, code: int) -> tuple[int, int]:
    """Return where `scans` caches this literal's scan, and the stamp that a valid scan has."""
    return unsigned(code & 2 * _SCANS - 2), s.now.flips + 1 << CODE_BITS | code


@inline
def breaks(s: State, variable: int) -> float:
    code = _true_code(s, variable)
    (at, stamp), found = _scan_key(s, code), _scan(s, code)
    s.layout.scans[at], s.layout.scans[unsigned(at + 1)] = stamp, found
    return float(popcount(found))


@inline
def makes(s: State, variable: int) -> float:
    violated_table.index_pending(s)
    return float(s.layout.violated.makes[unsigned(variable)])


@inline
def clause_at(s: State, slot: int) -> int:
    s.layout.violated.now.drawn = slot
    return unsigned(slot)


@inline
def variable_in(s: State, clause: int, place: int) -> int:
    return unsigned(code_at(s, clause, place) >> 1)


@inline
def _unpack_clause(s: State, code: int, index: int) -> None:
    """Write the literal's clause number `index` to the table's scratch slot."""
    row = code * s.layout.stride
    entry, place = s.layout.rows[wide_unsigned(row + HEADER_WORDS + index)], _place(s.layout.rows, row, index)
    violated_table.write_scratch(s, place, code)
    for other in range(s.k - 1):
        no_unroll()
        violated_table.write_scratch(s, violated_table.cyclic_place(place, other, s.k), _other(entry, other))


@inline
def update_violated(s: State, variable: int) -> None:
    code = _true_code(s, variable)
    violated_table.index_pending(s)
    # This is the usual case, and it saves reading the second row.
    if violated_table.is_only_drawn(s, code ^ 1):
        violated_table.remove(s, s.layout.violated.now.drawn)
    else:
        made = _scan(s, code ^ 1)
        while made:
            _unpack_clause(s, code ^ 1, trailing_zeros(made))
            violated_table.prefetch_index(s, s.now.soft)
            violated_table.remove(s, violated_table.find_scratch(s))
            made &= made - 1
    at, stamp = _scan_key(s, code)
    broken = s.layout.scans[unsigned(at + 1)] if s.layout.scans[at] == stamp else _scan(s, code)
    while broken:
        _unpack_clause(s, code, trailing_zeros(broken))
        violated_table.append_scratch(s)
        broken &= broken - 1
    s.layout.is_false[unsigned(code >> 5)] ^= 3 << (code & 30)
    violated_table.resize_if_needed(s)


@inline
def _prefetch_row(s: State, code: int) -> None:
    for line in range(s.layout.lines):
        no_unroll()
        prefetch(s.layout.rows, code * s.layout.stride + line * WORDS)


@inline
def _prefetch_false_row(s: State, code: int) -> None:
    """Prefetch the false literal's row if a flip will need it. Otherwise prefetch the true one's again, to avoid a
    branch.
    """
    _prefetch_row(s, code ^ (s.layout.violated.makes[unsigned(code >> 1)] < 2))


@inline
def prefetch_for_variable(s: State, slot: int, bits: int) -> None:
    # The first ring buffer holds slots with places, and the second holds the literal codes at them.
    predictions, pick = s.predictions, s.now.picks
    violated_table.prefetch_slot(s, slot)
    predictions[ring_index(pick + CLAUSE_LEAD)] = 4 * slot + scale(bits, s.k)
    predicted = predictions[ring_index(pick + _TRUE_LEAD)]
    code = predictions[RING_LENGTH + ring_index(pick + _TRUE_LEAD)] = code_at(
        s, predicted >> 2, predicted & 3
    )
    violated_table.prefetch_index(s, predicted >> 2)
    prefetch(s.value, code >> 1)
    # A prefetch stalls the core until its page has been looked up. In a batch, those waits overlap.
    if not pick % _BATCH:
        for earlier in range(_BATCH):
            _prefetch_row(s, signed(predictions[RING_LENGTH + ring_index(pick + _TRUE_LEAD - earlier)]) ^ 1)
    _prefetch_false_row(s, signed(predictions[RING_LENGTH + ring_index(pick + _FALSE_LEAD)]))


@inline
def prefetch_for_clause(s: State, slot: int) -> None:
    predictions, pick = s.predictions, s.now.picks
    violated_table.prefetch_slot(s, slot)
    predictions[ring_index(pick + CLAUSE_LEAD)] = slot
    far, near = (
        predictions[ring_index(pick + _TRUE_LEAD // 2)],
        predictions[ring_index(pick + _FALSE_LEAD // 2)],
    )
    violated_table.prefetch_index(s, far)
    for place in range(s.k):
        no_unroll()
        _prefetch_row(s, code_at(s, far, place) ^ 1)
        prefetch(s.value, code_at(s, far, place) >> 1)
        _prefetch_false_row(s, code_at(s, near, place))


@inline
def rebuild(s: State) -> None:
    layout = s.layout
    layout.is_false[:], layout.scans[:], s.predictions[:] = 0, 0, 0
    for variable in range(s.n):
        layout.is_false[variable >> 4] |= 1 << (2 * variable + 1 - s.value[variable] & 31)
    violated_table.load_violated(s)


@kernel
def initialise(state: State) -> None:
    """Fill the layout after a switch from another layout, or after restoring a checkpoint."""
    s = by_pointer(state)
    rebuild(s)


@kernel
def write_clause_numbers(state: State) -> None:
    """Bring `s.violated` up to date, by looking up the number of each violated clause."""
    s = by_pointer(state)
    for slot in range(s.now.soft):
        code = code_at(s, slot, 0)
        for entry in range(s.occurrence_starts[code], s.occurrence_starts[code + 1]):
            if violated_table.is_clause(s, slot, s.occurrences[entry]):
                s.violated[slot] = s.occurrences[entry]


LAYOUT = Layout(
    name="neighbours",
    data=Neighbours,
    new=new_layout,
    rebuild=rebuild,
    breaks=breaks,
    makes=makes,
    update_violated=update_violated,
    variable_in=variable_in,
    clause_at=clause_at,
    prefetch_for_variable=prefetch_for_variable,
    prefetch_for_clause=prefetch_for_clause,
)
