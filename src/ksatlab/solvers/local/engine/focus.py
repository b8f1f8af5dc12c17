"""Drawing a violated clause, and fetching from memory what the coming steps will draw.

The draws of the t-th pick are a function of t, so they are known in advance. What they select depends on the list
of violated clauses, which changes little in a dozen steps: a guess made now is nearly always right.
Guesses only feed prefetches, and so change no trajectory.
"""

from ksatlab.base.intrinsics import (
    covering_mask,
    keep_rolled,
    prefetch,
    scale,
    select,
    unsigned,
    wide_unsigned,
)
from ksatlab.base.jit import inline
from ksatlab.base.rng import random_bits
from ksatlab.formula.occurrences import variable_of
from ksatlab.solvers.local.engine.entries import all_entries, true_entries
from ksatlab.solvers.local.engine.layouts.choice import unless_the_layout_has
from ksatlab.solvers.local.engine.moves import LOW_BITS, below, clause_length, clause_start, variable_in
from ksatlab.solvers.local.engine.state import CLAUSE_LEAD, GUESSES, State, ring

# How many picks ahead each link is fetched in, after the clause: variable -> its list of clauses -> their counts.
_VARIABLE_LEAD, _LIST_LEAD, _COUNT_LEAD = 8, 4, 1
_PER_LINE = 16  # list entries in a cache line


@inline
def violated_clause(s: State) -> int:
    """Uniform among the violated clauses; among the hard ones while there are any."""
    first, count = _candidates(s)
    slot = _masked_slot(s, s.now.picks, count)
    s.now.picks += 1
    if slot >= count:
        slot = below(s, count)
    return clause_at(s, first + slot)


@unless_the_layout_has
def clause_at(s: State, slot: int) -> int:
    return s.violated[unsigned(slot)]


@inline
def focused_variable(s: State) -> int:
    """A uniform variable of a uniform violated clause."""
    bits, clause = place_bits(s, s.now.picks), violated_clause(s)
    return variable_in(s, clause, scale(bits, clause_length(s, clause)))


@inline
def _candidates(s: State) -> tuple[int, int]:
    return (0, s.now.hard) if s.now.hard else (s.hard_count, s.now.soft)


@inline
def _masked_slot(s: State, pick: int, count: int) -> int:
    """The first of three masked draws below `count`, if any. Scaling a draw would move with every flip."""
    mask = covering_mask(count - 1)
    bits = random_bits(s.step_key, 2 * pick)
    first, second, third = bits & mask, (bits >> 32) & mask, random_bits(s.step_key, 2 * pick + 1) & mask
    return select(first < count, first, select(second < count, second, third))


@inline
def place_bits(s: State, pick: int) -> int:
    """The draw that chooses among the variables of the picked clause."""
    return random_bits(s.step_key, 2 * pick + 1) & ~LOW_BITS


@inline
def guess_slot(s: State, pick: int) -> int:
    first, count = _candidates(s)
    return first + min(_masked_slot(s, pick, count), count - 1)


@inline
def fetch_clause(s: State, slot: int) -> int:
    clause = s.violated[unsigned(slot)]
    prefetch(s.literals, clause_start(s, clause))
    prefetch(s.slot, clause)
    return clause


@inline
def fetch_variable(s: State, variable: int) -> None:
    prefetch(s.occurrence_starts, 2 * variable)
    prefetch(s.value, variable)


@inline
def fetch_lists(s: State, variable: int) -> None:
    first, last = s.occurrence_starts[2 * variable], s.occurrence_starts[2 * variable + 2] - 1
    # A fixed number of prefetches, as a loop's end would be mispredicted.
    for line in range(3):
        prefetch(s.occurrences, min(first + line * _PER_LINE, last))
    prefetch(s.occurrences, last)


@inline
def fetch_counts(s: State, entries: range) -> None:
    entry = entries.start
    while entry < entries.stop:
        keep_rolled()
        fetch_count(s, s.occurrences[entry])
        entry += wide_unsigned(1)


@unless_the_layout_has
def fetch_count(s: State, clause: int) -> None:
    prefetch(s.true_count, clause)


@inline
def look_ahead_one_variable(s: State) -> None:
    """For rules that examine the variable that `focused_variable` draws."""
    pick = s.now.picks + CLAUSE_LEAD
    fetch_for_variable(s, guess_slot(s, pick), place_bits(s, pick))


@unless_the_layout_has
def fetch_for_variable(s: State, slot: int, bits: int) -> None:
    guesses, pick = s.guesses, s.now.picks  # two rings: places in `s.literals`, and the variables there
    clause = fetch_clause(s, slot)
    guesses[ring(pick + CLAUSE_LEAD)] = clause_start(s, clause) + scale(bits, clause_length(s, clause))
    variable = variable_of(s.literals[guesses[ring(pick + _VARIABLE_LEAD)]])
    guesses[GUESSES + ring(pick + _VARIABLE_LEAD)] = variable
    fetch_variable(s, variable)
    fetch_lists(s, guesses[GUESSES + ring(pick + _LIST_LEAD)])
    if s.is_huge:
        fetch_counts(s, all_entries(s, guesses[GUESSES + ring(pick + _COUNT_LEAD)]))


@inline
def look_ahead_whole_clause(s: State) -> None:
    """For rules that examine every variable of the clause that `violated_clause` draws."""
    fetch_for_clause(s, guess_slot(s, s.now.picks + CLAUSE_LEAD))


@unless_the_layout_has
def fetch_for_clause(s: State, slot: int) -> None:
    guesses, pick = s.guesses, s.now.picks
    guesses[ring(pick + CLAUSE_LEAD)] = fetch_clause(s, slot)
    clause = guesses[ring(pick + _VARIABLE_LEAD)]
    for place in range(clause_length(s, clause)):
        keep_rolled()
        fetch_variable(s, variable_in(s, clause, place))
    clause = guesses[ring(pick + _LIST_LEAD)]
    for place in range(clause_length(s, clause)):
        keep_rolled()
        fetch_lists(s, variable_in(s, clause, place))
    if s.is_huge:
        clause = guesses[ring(pick + _COUNT_LEAD)]
        for place in range(clause_length(s, clause)):
            keep_rolled()
            fetch_counts(s, true_entries(s, variable_in(s, clause, place)))
