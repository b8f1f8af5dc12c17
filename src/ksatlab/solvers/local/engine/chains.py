"""Drawing the links of a chain, and scouts that fetch from memory what the coming chains will read.

A chain's next link is known only once its last has been read, so one chain waits on memory at every step. But each
chain draws from a stream of its own, and a few flips seldom change where it leads. So scouts walk many coming chains
at once, each waiting for memory while the others move. They only feed prefetches, and so change no trajectory.
"""

from typing import NamedTuple

import numpy as np

from ksatlab.base.intrinsics import prefetch, scale, select, unsigned
from ksatlab.base.jit import inline
from ksatlab.base.rng import random_bits
from ksatlab.base.types import Array, Params, Record
from ksatlab.formula.formula import Formula
from ksatlab.solvers.local.engine.critical import (
    Critical,
    breaks,
    critical_entry,
    fetch_breaks,
    fetch_makes,
    makes,
    new_critical,
)
from ksatlab.solvers.local.engine.entries import all_entries
from ksatlab.solvers.local.engine.focus import (
    fetch_clause,
    fetch_counts,
    fetch_lists,
    fetch_variable,
    focused_variable,
    guess_slot,
    place_bits,
)
from ksatlab.solvers.local.engine.moves import clause_length, clause_start, variable_in
from ksatlab.solvers.local.engine.state import State

NO_VARIABLE = -1
_SCOUTS = 16
_NEAREST, _FARTHEST = 24, 64  # how many chains ahead a scout sets out
_ENDS = 128  # a ring that outlasts the farthest scout
_VARIABLE_LEAD, _LIST_LEAD, _COUNT_LEAD = 6, 4, 2  # in chains, for the flips
_SCOUT = np.dtype(
    [(name, np.int64) for name in ("pick", "key", "links", "bits", "entry", "clause", "variable")], align=True
)


class Chains(NamedTuple):
    critical: Critical
    scouts: Array
    ends: Array  # by pick, the variable that the chain is expected to flip
    last_scouted: Array


def new_chains(params: Params, formula: Formula) -> Chains:
    return Chains(
        new_critical(formula), np.zeros(_SCOUTS, _SCOUT), np.full(_ENDS, NO_VARIABLE), np.zeros(1, np.int64)
    )


@inline
def start_chain(s: State, p: Record) -> int:
    """A uniform variable of a uniform violated clause."""
    if s.is_large:
        _fetch_flips(s)
    p.key, p.links = _chain_key(s, s.now.picks), 0
    s.now.chain_starts += 1
    return focused_variable(s)


@inline
def next_in_chain(s: State, p: Record, variable: int, critical: int) -> int:
    """A uniform other variable of a uniform one of the variable's `critical` clauses. A unit clause has none."""
    entry, bits = _draw_link(s, p, variable, critical)
    clause = s.occurrences[unsigned(entry)]
    last = clause_length(s, clause) - 1
    other = variable_in(s, clause, scale(bits, last))
    other = select(other != variable, other, variable_in(s, clause, last))
    return select(other != variable, other, NO_VARIABLE)


@inline
def _draw_link(s: State, chain: Record, variable: int, critical: int) -> tuple[int, int]:
    """The entry of a critical clause, and what is left of the draw to choose a variable with."""
    bits = random_bits(chain.key, chain.links)
    chain.links += 1
    return critical_entry(s, variable, scale(bits, critical)), bits * critical


@inline
def _chain_key(s: State, pick: int) -> int:
    """The stream of the chain that starts with that pick."""
    return random_bits(s.step_key, -1 - pick)


@inline
def move_scouts(s: State) -> None:
    """A link takes four loads in a row. Each call starts one of each, for four different scouts."""
    scouts, turn = s.memory.scouts, s.now.step
    _read_clause(s, scouts[unsigned(turn - _SCOUTS * 3 // 8) % _SCOUTS])
    _read_variable(s, scouts[unsigned(turn - _SCOUTS * 6 // 8) % _SCOUTS])
    fetch_breaks(s, scouts[unsigned(turn - _SCOUTS * 7 // 8) % _SCOUTS].variable)
    _follow(s, scouts[unsigned(turn) % _SCOUTS])


@inline
def _read_clause(s: State, scout: Record) -> None:
    # A scout with no links yet holds a violated clause already, and may draw any of its variables.
    scout.clause = select(scout.links > 0, s.occurrences[unsigned(scout.entry)], scout.clause)
    prefetch(s.literals, clause_start(s, scout.clause))


@inline
def _read_variable(s: State, scout: Record) -> None:
    last = clause_length(s, scout.clause) - 1
    drawn = variable_in(s, scout.clause, scale(scout.bits, last + (scout.links == 0)))
    is_own = (drawn == scout.variable) & (scout.links > 0)
    scout.variable = select(is_own, variable_in(s, scout.clause, last), drawn)
    fetch_makes(s, scout.variable)


@inline
def _follow(s: State, scout: Record) -> None:
    """Take the next link; or, where the chain ends or the search has passed it, set out on a new one."""
    critical = breaks(s, scout.variable)
    rise = critical - makes(s, scout.variable)
    if (rise > 0) & (scout.pick >= s.now.picks):
        scout.entry, scout.bits = _draw_link(s, scout, scout.variable, critical)
        prefetch(s.occurrences, scout.entry)
        return
    s.memory.ends[_ring(scout.pick)] = select(rise == 0, scout.variable, NO_VARIABLE)
    pick = min(max(s.memory.last_scouted[0] + 1, s.now.picks + _NEAREST), s.now.picks + _FARTHEST)
    s.memory.last_scouted[0] = scout.pick = pick
    scout.key, scout.links, scout.bits = _chain_key(s, pick), 0, place_bits(s, pick)
    scout.clause = fetch_clause(s, guess_slot(s, pick))


@inline
def _fetch_flips(s: State) -> None:
    """For the flips that coming chains end in."""
    ends, pick = s.memory.ends, s.now.picks
    fetch_variable(s, ends[_ring(pick + _VARIABLE_LEAD)])
    if ends[_ring(pick + _LIST_LEAD)] != NO_VARIABLE:
        fetch_lists(s, ends[_ring(pick + _LIST_LEAD)])
    if ends[_ring(pick + _COUNT_LEAD)] != NO_VARIABLE:
        fetch_counts(s, all_entries(s, ends[_ring(pick + _COUNT_LEAD)]))
    ends[_ring(pick)] = NO_VARIABLE


@inline
def _ring(pick: int) -> int:
    return pick & (_ENDS - 1)
