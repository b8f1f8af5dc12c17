"""Focused rules pick a random violated clause here, and their lookahead prefetches what the coming picks will read.

The random bits of pick number t are a function of t, so they are known in advance. The clause that they select
depends on the list of violated clauses, which changes little in a dozen steps, so a prediction is nearly always
right. Predictions are used only for prefetching, and so change no trajectory.
"""

from ksatlab.base.intrinsics import covering_mask, no_unroll, prefetch, scale, select, unsigned, wide_unsigned
from ksatlab.base.jit import inline
from ksatlab.base.rng import random_bits
from ksatlab.formula.occurrences import variable_of
from ksatlab.solvers.local.engine.entries import all_entries, true_entries
from ksatlab.solvers.local.engine.layouts.choice import layout_may_override
from ksatlab.solvers.local.engine.moves import LOW_BITS, below, clause_length, clause_start, variable_in
from ksatlab.solvers.local.engine.state import CLAUSE_LEAD, RING_LENGTH, State, ring_index

# After the clause, its variable, the variable's occurrence lists and their counts are prefetched this many picks
# ahead.
_VARIABLE_LEAD, _LIST_LEAD, _COUNT_LEAD = 8, 4, 1
_PER_LINE = 16  # A cache line holds this many entries of an occurrence list.


@inline
def violated_clause(s: State) -> int:
    """Draw a violated clause uniformly at random.

    While any hard clause is violated, only hard clauses are drawn. Some clause is violated at the start of
    every step. If the step's own flips have satisfied them all, the result is meaningless.

    Args:
        s: The search state, which is the move rule's first argument.

    Returns:
        The index of the clause.
    """
    first, count = _candidates(s)
    slot = _masked_slot(s, s.now.picks, count)
    s.now.picks += 1
    if slot >= count:
        slot = below(s, count)
    return clause_at(s, first + slot)


@layout_may_override
def clause_at(s: State, slot: int) -> int:
    """Return the clause in a slot of the list of violated clauses."""
    return s.violated[unsigned(slot)]


@inline
def focused_variable(s: State) -> int:
    """Return a uniformly random variable of a uniformly random violated clause."""
    bits, clause = place_bits(s, s.now.picks), violated_clause(s)
    return variable_in(s, clause, scale(bits, clause_length(s, clause)))


@inline
def _candidates(s: State) -> tuple[int, int]:
    """Return the first slot and the number of the violated clauses that a pick chooses from."""
    return (0, s.now.hard) if s.now.hard else (s.hard_count, s.now.soft)


@inline
def _masked_slot(s: State, pick: int, count: int) -> int:
    """Return the first of three masked draws that is below `count`, or else the last draw.

    A draw that was scaled to `count` would change with every flip, and so could not be predicted.
    """
    mask = covering_mask(count - 1)
    bits = random_bits(s.step_key, 2 * pick)
    first, second, third = bits & mask, (bits >> 32) & mask, random_bits(s.step_key, 2 * pick + 1) & mask
    return select(first < count, first, select(second < count, second, third))


@inline
def place_bits(s: State, pick: int) -> int:
    """Return the random bits that choose among the variables of the picked clause."""
    return random_bits(s.step_key, 2 * pick + 1) & ~LOW_BITS


@inline
def predict_slot(s: State, pick: int) -> int:
    """Return the slot that a coming pick is likely to select."""
    first, count = _candidates(s)
    return first + min(_masked_slot(s, pick, count), count - 1)


@inline
def prefetch_clause(s: State, slot: int) -> int:
    """Prefetch the literals of the violated clause in this slot, and return the clause."""
    clause = s.violated[unsigned(slot)]
    prefetch(s.literals, clause_start(s, clause))
    prefetch(s.slot, clause)
    return clause


@inline
def prefetch_variable(s: State, variable: int) -> None:
    prefetch(s.occurrence_starts, 2 * variable)
    prefetch(s.value, variable)


@inline
def prefetch_lists(s: State, variable: int) -> None:
    first, last = s.occurrence_starts[2 * variable], s.occurrence_starts[2 * variable + 2] - 1
    # The number of prefetches is fixed, because the exit of a variable-length loop would be mispredicted.
    for line in range(3):
        prefetch(s.occurrences, min(first + line * _PER_LINE, last))
    prefetch(s.occurrences, last)


@inline
def prefetch_counts(s: State, occurrences: range) -> None:
    """Prefetch these clauses' counts in one pass. Prefetching the lists in batches does not gain 5% on average."""
    entry = occurrences.start
    while entry < occurrences.stop:
        no_unroll()
        prefetch_count(s, s.occurrences[entry])
        entry += wide_unsigned(1)


@layout_may_override
def prefetch_count(s: State, clause: int) -> None:
    prefetch(s.true_count, clause)


@inline
def look_ahead_one_variable(s: State) -> None:
    """Prefetch for a rule that examines the variable that `focused_variable` draws."""
    pick = s.now.picks + CLAUSE_LEAD
    prefetch_for_variable(s, predict_slot(s, pick), place_bits(s, pick))


@layout_may_override
def prefetch_for_variable(s: State, slot: int, bits: int) -> None:
    """Start prefetching for a newly predicted pick of one variable, and take earlier predictions a stage further."""
    # The first ring buffer holds positions in `s.literals`, and the second holds the variables at them.
    predictions, pick = s.predictions, s.now.picks
    clause = prefetch_clause(s, slot)
    predictions[ring_index(pick + CLAUSE_LEAD)] = clause_start(s, clause) + scale(
        bits, clause_length(s, clause)
    )
    variable = variable_of(s.literals[predictions[ring_index(pick + _VARIABLE_LEAD)]])
    predictions[RING_LENGTH + ring_index(pick + _VARIABLE_LEAD)] = variable
    prefetch_variable(s, variable)
    prefetch_lists(s, predictions[RING_LENGTH + ring_index(pick + _LIST_LEAD)])
    if s.prefetches_counts:
        prefetch_counts(s, all_entries(s, predictions[RING_LENGTH + ring_index(pick + _COUNT_LEAD)]))


@inline
def look_ahead_whole_clause(s: State) -> None:
    """Prefetch for a rule that examines every variable of the clause that `violated_clause` draws."""
    prefetch_for_clause(s, predict_slot(s, s.now.picks + CLAUSE_LEAD))


@layout_may_override
def prefetch_for_clause(s: State, slot: int) -> None:
    """Start prefetching for a newly predicted pick of a clause, and take earlier predictions a stage further."""
    predictions, pick = s.predictions, s.now.picks
    predictions[ring_index(pick + CLAUSE_LEAD)] = prefetch_clause(s, slot)
    clause = predictions[ring_index(pick + _VARIABLE_LEAD)]
    for place in range(clause_length(s, clause)):
        no_unroll()
        prefetch_variable(s, variable_in(s, clause, place))
    clause = predictions[ring_index(pick + _LIST_LEAD)]
    for place in range(clause_length(s, clause)):
        no_unroll()
        prefetch_lists(s, variable_in(s, clause, place))
    if s.prefetches_counts:
        clause = predictions[ring_index(pick + _COUNT_LEAD)]
        for place in range(clause_length(s, clause)):
            no_unroll()
            prefetch_counts(s, true_entries(s, variable_in(s, clause, place)))
