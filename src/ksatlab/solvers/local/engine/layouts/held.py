"""The violated clauses of `neighbours`, held as their literals, in the order that `s.violated` would have.

A hash table finds a clause's slot. It is kept small, where an array by clause number would be missed in the cache.
"""

from typing import NamedTuple

import numpy as np

from ksatlab.base.intrinsics import covering_mask, keep_rolled, prefetch, select, signed, unsigned
from ksatlab.base.jit import inline, kernel
from ksatlab.base.types import Array, Record
from ksatlab.formula.formula import Formula
from ksatlab.formula.occurrences import code_of
from ksatlab.solvers.local.engine.state import State, new_record

_ROOM = 4  # codes in a slot; at K = 3 the last stays 0
_NOW = np.dtype([(name, np.int64) for name in ("drawn", "entered", "mask", "least", "most")])


class Held(NamedTuple):
    codes: Array
    links: Array  # 1 + a slot, or 0: for each slot the next of its bucket; and from `table` on, each bucket's first
    table: int
    makes: Array
    now: Record  # the slot drawn last; the slots that `enter_added` has seen; the table's mask, and what it suits


def new_held(formula: Formula) -> Held:
    """With room for every clause. Pages that are never reached take no memory."""
    slots = formula.m + 1
    links = np.zeros(slots + 2 ** formula.m.bit_length(), np.uint32)
    codes, makes = np.zeros(_ROOM * slots, np.uint32), np.zeros(formula.n, np.uint8)
    return Held(codes, links, slots, makes, new_record(_NOW))


@inline
def round_from(place: int, other: int, k: int) -> int:
    """The place of a literal's other number 0, 1 or 2."""
    return place + 1 + other - select(place + 1 + other >= k, k, 0)


@inline
def code_at(s: State, slot: int, place: int) -> int:
    return signed(s.layout.held.codes[unsigned(_ROOM * signed(slot) + place)])


@inline
def write(s: State, place: int, code: int) -> None:
    """To the first free slot."""
    s.layout.held.codes[unsigned(_ROOM * s.now.soft + place)] = code


@inline
def _bucket(s: State, slot: int) -> int:
    total = code_at(s, slot, 0) + code_at(s, slot, 1) + code_at(s, slot, 2) + code_at(s, slot, 3)
    return unsigned(s.layout.held.table + (total & s.layout.held.now.mask))


@inline
def _link(s: State, slot: int) -> None:
    links, bucket = s.layout.held.links, _bucket(s, slot)
    links[unsigned(slot)], links[bucket] = links[bucket], slot + 1


@inline
def _link_to(s: State, slot: int) -> int:
    links, at = s.layout.held.links, _bucket(s, slot)
    while links[at] != slot + 1:
        at = unsigned(links[at] - 1)
    return at


@inline
def _add_makes(s: State, slot: int, change: int) -> None:
    for place in range(s.k):
        keep_rolled()
        s.layout.held.makes[unsigned(code_at(s, slot, place) >> 1)] += change


@inline
def add_written(s: State) -> None:
    fetch_entries(s, s.now.soft)
    s.now.low = s.now.soft = s.now.soft + 1


@inline
def enter_added(s: State) -> None:
    """In the table and the makes. It is put off until those are needed, when what they touch has been fetched."""
    for slot in range(s.layout.held.now.entered, s.now.soft):
        _link(s, slot)
        _add_makes(s, slot, 1)
    s.layout.held.now.entered = s.now.soft


@inline
def find_written(s: State) -> int:
    """The slot of the same clause, which must be violated."""
    at = _bucket(s, s.now.soft)
    while True:
        at, differs = unsigned(s.layout.held.links[at] - 1), 0
        for place in range(_ROOM):
            differs |= code_at(s, at, place) ^ code_at(s, s.now.soft, place)
        if not differs:
            return signed(at)


@inline
def remove(s: State, slot: int) -> None:
    """The last clause takes its slot."""
    held, last = s.layout.held, s.now.soft - 1
    _add_makes(s, slot, -1)
    held.links[_link_to(s, slot)] = held.links[unsigned(slot)]
    if slot != last:
        held.links[_link_to(s, last)] = slot + 1
        held.links[unsigned(slot)] = held.links[unsigned(last)]
        for place in range(_ROOM):
            held.codes[unsigned(_ROOM * slot + place)] = code_at(s, last, place)
    s.now.low = s.now.soft = held.now.entered = last


@inline
def is_only_drawn(s: State, code: int) -> bool:
    """Whether the clause drawn last is violated, and the only such one of that literal."""
    held, has_it = s.layout.held, False
    for place in range(_ROOM):
        has_it |= (code_at(s, held.now.drawn, place) == code) & (place < s.k)
    return has_it & (held.now.drawn < s.now.soft) & (held.makes[unsigned(code >> 1)] == 1)


@inline
def is_clause(s: State, slot: int, clause: int) -> bool:
    differs = 0
    for place in range(s.k):
        differs |= code_at(s, slot, place) ^ code_of(s.literals[s.k * signed(clause) + place])
    return not differs


@inline
def fetch(s: State, slot: int) -> None:
    prefetch(s.layout.held.codes, _ROOM * slot)
    prefetch(s.layout.held.links, slot)


@inline
def fetch_entries(s: State, slot: int) -> None:
    prefetch(s.layout.held.links, _bucket(s, slot))
    for place in range(_ROOM):
        prefetch(s.layout.held.makes, code_at(s, slot, place) >> 1)


@inline
def fit_table(s: State) -> None:
    if not s.layout.held.now.least <= s.now.soft <= s.layout.held.now.most:
        _link_afresh(s)


@kernel
def _link_afresh(s: State) -> None:
    """In a table so sparse that a clause is nearly always the first of its bucket."""
    held, count = s.layout.held, s.now.soft
    held.now.mask = min(covering_mask(4 * count + 1024), len(held.links) - held.table - 1)
    held.now.least, held.now.most = count // 2 - 64, 2 * count + 64
    held.links[held.table : held.table + held.now.mask + 1] = 0
    for slot in range(held.now.entered):
        _link(s, slot)


@inline
def hold_violated(s: State) -> None:
    s.layout.held.makes[:] = 0
    for slot in range(s.now.soft):
        for place in range(s.k):
            literal = s.literals[s.k * signed(s.violated[slot]) + place]
            s.layout.held.codes[_ROOM * slot + place] = code_of(literal)
    s.layout.held.now.entered = 0
    _link_afresh(s)
