"""Drawing the links of a chain. Each chain has a random stream of its own, so that `scouts` can walk it early."""

import numpy as np

from ksatlab.base.intrinsics import scale, select, signed, unsigned
from ksatlab.base.jit import inline
from ksatlab.base.rng import random_bits
from ksatlab.base.types import Array, Record
from ksatlab.solvers.local.engine.critical import critical_entry
from ksatlab.solvers.local.engine.focus import focused_variable
from ksatlab.solvers.local.engine.moves import clause_length, variable_in
from ksatlab.solvers.local.engine.state import State

NO_VARIABLE, NO_ENTRY = -1, 2**32 - 1
# A scout's note: where that entry leads with those bits. The formula alone decides that, so no note goes stale.
_NOTE = np.dtype([("bits", np.int64), ("entry", np.uint32), ("variable", np.int32)], align=True)
_NOTES, _NOTES_PER_CHAIN = 4096, 68


def new_notes() -> Array:
    notes = np.zeros(_NOTES, _NOTE)
    notes["entry"] = NO_ENTRY
    return notes


@inline
def note_at(s: State, pick: int, links: int) -> Record:
    return s.memory.notes[unsigned(pick * _NOTES_PER_CHAIN + links) % _NOTES]


@inline
def start_chain(s: State, p: Record) -> int:
    """A uniform variable of a uniform violated clause."""
    p.key, p.links = chain_key(s, s.now.picks), 0
    s.now.chain_starts += 1
    return focused_variable(s)


@inline
def next_in_chain(s: State, p: Record, variable: int, critical: int) -> int:
    """A uniform other variable of a uniform one of the variable's `critical` clauses. A unit clause has none."""
    entry, bits = draw_link(s, p, variable, critical)
    # With a note, the next step need not wait for two loads: the CPU goes on, and checks the note meanwhile.
    note = note_at(s, s.now.picks - 1, p.links)
    other = signed(note.variable)
    if not s.memory.scouts.now.are_chains_long or (note.entry != entry) | (note.bits != bits):
        other = other_variable(s, s.occurrences[unsigned(entry)], variable, bits)
    return select(other != variable, other, NO_VARIABLE)


@inline
def other_variable(s: State, clause: int, variable: int, bits: int) -> int:
    last = clause_length(s, clause) - 1
    other = variable_in(s, clause, scale(bits, last))
    return select(other != variable, other, variable_in(s, clause, last))


@inline
def draw_link(s: State, chain: Record, variable: int, critical: int) -> tuple[int, int]:
    """The entry of a critical clause, and what is left of the draw to choose a variable with."""
    bits = random_bits(chain.key, chain.links)
    chain.links += 1
    return critical_entry(s, variable, scale(bits, critical)), bits * critical


@inline
def chain_key(s: State, pick: int) -> int:
    """The stream of the chain that starts with that pick."""
    return random_bits(s.step_key, -1 - pick)
