"""What move rules are written in: reading the state, drawing random numbers, and flipping."""

import numpy as np

from ksatlab.base.intrinsics import keep_rolled, scale, unsigned, wide_unsigned
from ksatlab.base.jit import inline
from ksatlab.base.rng import random_bits, to_unit
from ksatlab.formula.formula import HARD
from ksatlab.formula.occurrences import variable_of
from ksatlab.solvers.local.engine.state import State

LOW_BITS = 2**32 - 1


@inline
def next_bits(s: State) -> int:
    s.now.draws += 1
    return random_bits(s.draw_key, s.now.draws)


@inline
def uniform(s: State) -> float:
    """A number in [0, 1)."""
    return to_unit(next_bits(s))


@inline
def below(s: State, bound: int) -> int:
    """A uniform integer from 0 to bound - 1."""
    return scale(next_bits(s), bound)


@inline
def metropolis_accepts(s: State, rise: float, eta: float) -> bool:
    """With the chance eta^rise. Only an uphill move takes a draw."""
    if rise <= 0:
        return True
    drawn = uniform(s)
    # Most uphill moves fail against the chance of a rise of 1, which saves computing their own.
    return not (rise >= 1 and drawn >= eta) and drawn < eta**rise


@inline
def violated_count(s: State) -> int:
    return s.now.hard + s.now.soft


@inline
def violated_at(s: State, index: int) -> int:
    """The violated clause number `index`, hard ones first."""
    return s.violated[unsigned(index if index < s.now.hard else index - s.now.hard + s.hard_count)]


@inline
def clause_start(s: State, clause: int) -> int:
    # With uniform K, a multiplication saves a cache miss.
    return unsigned(clause * s.k) if s.k else s.clause_starts[clause]


@inline
def clause_length(s: State, clause: int) -> int:
    return s.k if s.k else np.int64(s.clause_starts[clause + 1]) - s.clause_starts[clause]


@inline
def variable_in(s: State, clause: int, place: int) -> int:
    """The variable, counted from 0, at a place in a clause."""
    return variable_of(s.literals[unsigned(clause_start(s, clause) + place)])


@inline
def entries_of(s: State, code: int) -> range:
    """Where in `s.occurrences` the clauses of a literal stand."""
    return range(wide_unsigned(s.occurrence_starts[code]), wide_unsigned(s.occurrence_starts[code + 1]))


@inline
def all_entries(s: State, variable: int) -> range:
    first, end = s.occurrence_starts[unsigned(2 * variable)], s.occurrence_starts[unsigned(2 * variable + 2)]
    return range(wide_unsigned(first), wide_unsigned(end))


@inline
def true_entries(s: State, variable: int) -> range:
    """The entries of the clauses in which the variable's literal is true."""
    return entries_of(s, unsigned(2 * variable + s.value[variable]))


@inline
def false_entries(s: State, variable: int) -> range:
    return entries_of(s, unsigned(2 * variable + 1 - s.value[variable]))


@inline
def weight_up_to(s: State, entries: range, true_literals: int) -> float:
    """The number, or total weight, of those clauses that have at most that many true literals."""
    if s.weighted:
        weight = 0.0
        for entry in entries:
            clause = s.occurrences[entry]
            if s.true_count[clause] <= true_literals:
                weight += s.guide[clause]
        return weight
    # With `while` and `<=`, a round takes six instructions, where `for` and `==` take nine.
    count, entry = 0, entries.start
    while entry < entries.stop:
        keep_rolled()
        count += s.true_count[s.occurrences[entry]] <= true_literals
        entry += wide_unsigned(1)
    return count


@inline
def breaks(s: State, variable: int) -> float:
    """What flipping the variable would violate."""
    return weight_up_to(s, true_entries(s, variable), 1)


@inline
def makes(s: State, variable: int) -> float:
    """What flipping the variable would satisfy."""
    return weight_up_to(s, false_entries(s, variable), 0)


@inline
def energy_change(s: State, variable: int) -> float:
    return breaks(s, variable) - makes(s, variable)


@inline
def _recount(s: State, entries: range, change: int, listed: int) -> int:
    """Add `change` to the counts. Appends the clauses that leave or reach 0 to `s.listed`, and returns its length.

    Each clause is written, and kept or not by moving on, which needs no branch.
    """
    entry = entries.start
    while entry < entries.stop:
        keep_rolled()
        clause = s.occurrences[entry]
        count = s.true_count[clause]
        s.true_count[clause] = count + change
        s.listed[wide_unsigned(listed)] = clause
        listed += count <= (change < 0)
        entry += wide_unsigned(1)
    return listed


@inline
def flip(s: State, variable: int) -> None:
    made = _recount(s, false_entries(s, variable), 1, 0)
    changed = _recount(s, true_entries(s, variable), -1, made)
    for index in range(made):
        keep_rolled()
        remove_violated(s, s.listed[index])
    for index in range(made, changed):
        keep_rolled()
        add_violated(s, s.listed[unsigned(index)])
    change_value(s, variable)


@inline
def change_value(s: State, variable: int) -> None:
    now = s.now
    s.value[variable] ^= 1
    now.flips += 1
    now.last_flipped = variable
    if now.journal_length < len(s.journal):
        s.journal[unsigned(now.journal_length)] = variable
        now.journal_length += 1


@inline
def add_violated(s: State, clause: int) -> None:
    now = s.now
    if s.weighted and s.cost[clause] == HARD:
        slot = unsigned(now.hard)
        now.hard += 1
    else:
        slot = unsigned(s.hard_count + now.soft)
        now.soft += 1
        _add_cost(s, clause, 1)
    s.violated[slot] = clause
    s.slot[clause] = slot


@inline
def remove_violated(s: State, clause: int) -> None:
    now = s.now
    if s.weighted and s.cost[clause] == HARD:
        now.hard -= 1
        last = s.violated[unsigned(now.hard)]
    else:
        now.soft -= 1
        last = s.violated[unsigned(s.hard_count + now.soft)]
        _add_cost(s, clause, -1)
    s.violated[s.slot[clause]] = last
    s.slot[last] = s.slot[clause]


@inline
def _add_cost(s: State, clause: int, sign: int) -> None:
    now = s.now
    if s.weighted:
        low = now.low + sign * (s.cost[clause] & LOW_BITS)
        now.high += sign * (s.cost[clause] >> 32) + (low >> 32)
        now.low = low & LOW_BITS
    else:
        now.low = now.soft
