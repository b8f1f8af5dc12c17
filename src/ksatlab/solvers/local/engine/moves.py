"""Move rules are written with these operations, which read the state, draw random numbers and flip variables."""

import numpy as np

from ksatlab.base.intrinsics import no_unroll, scale, unsigned
from ksatlab.base.jit import inline
from ksatlab.base.rng import random_bits, to_unit
from ksatlab.formula.formula import HARD
from ksatlab.formula.occurrences import variable_of
from ksatlab.solvers.local.engine.layouts.choice import breaks, layout_may_override, makes_up_to, recount
from ksatlab.solvers.local.engine.state import State

LOW_BITS = 2**32 - 1


@inline
def next_bits(s: State) -> int:
    s.now.draws += 1
    return random_bits(s.draw_key, s.now.draws)


@inline
def uniform(s: State) -> float:
    """Draw a random real number.

    Args:
        s: The search state, which is the move rule's first argument.

    Returns:
        A uniformly distributed number in [0, 1), from the run's random stream.
    """
    return to_unit(next_bits(s))


@inline
def below(s: State, bound: int) -> int:
    """Draw a random integer.

    Args:
        s: The search state, which is the move rule's first argument.
        bound: The number of possible values. It must be at least 1, which is not checked.

    Returns:
        A uniformly distributed integer from 0 to `bound - 1`, from the run's random stream.
    """
    return scale(next_bits(s), bound)


@inline
def metropolis_accepts(s: State, rise: float, eta: float) -> bool:
    """Accept an energy change `rise` with probability min(1, eta^rise). Only an uphill move uses a random number."""
    if rise <= 0:
        return True
    drawn = uniform(s)
    # Most uphill moves already fail the test for a rise of 1, which saves computing the power.
    return not (rise >= 1 and drawn >= eta) and drawn < eta**rise


@inline
def violated_count(s: State) -> int:
    """Count the violated clauses.

    Args:
        s: The search state, which is the move rule's first argument.

    Returns:
        The number of hard and soft clauses that the current assignment violates, regardless of their weights.
    """
    return s.now.hard + s.now.soft


@inline
def violated_at(s: State, index: int) -> int:
    """Return the violated clause number `index`. Hard clauses come first."""
    return s.violated[unsigned(index if index < s.now.hard else index - s.now.hard + s.hard_count)]


@inline
def clause_start(s: State, clause: int) -> int:
    # With uniform K, a multiplication saves a cache miss.
    return unsigned(clause * s.k) if s.k else s.clause_starts[clause]


@inline
def clause_length(s: State, clause: int) -> int:
    return s.k if s.k else np.int64(s.clause_starts[clause + 1]) - s.clause_starts[clause]


@layout_may_override
def variable_in(s: State, clause: int, place: int) -> int:
    """Return the variable, counted from 0, at a place in a clause."""
    return variable_of(s.literals[unsigned(clause_start(s, clause) + place)])


@layout_may_override
def makes(s: State, variable: int) -> float:
    """Return the make count: the number, or weight, of the clauses that flipping the variable would satisfy."""
    return makes_up_to(s, variable, 0)


@inline
def make2(s: State, variable: int) -> float:
    """Return the number, or weight, of the clauses that flipping the variable would take from one true literal to
    two.
    """
    return makes_up_to(s, variable, 1) - makes(s, variable)


@inline
def energy_change(s: State, variable: int) -> float:
    return breaks(s, variable) - makes(s, variable)


@inline
def flip(s: State, variable: int) -> None:
    update_violated(s, variable)
    toggle_value(s, variable)


@layout_may_override
def update_violated(s: State, variable: int) -> None:
    """Update the layout and the list of violated clauses for a flip that is about to be made."""
    made, changed = recount(s, variable)
    for index in range(made):
        no_unroll()
        remove_violated(s, s.clause_buffer[index])
    for index in range(made, changed):
        no_unroll()
        add_violated(s, s.clause_buffer[unsigned(index)])


@inline
def toggle_value(s: State, variable: int) -> None:
    """Change the variable's value and log the flip. The caller updates the counts and the violated clauses."""
    now = s.now
    s.value[variable] ^= 1
    now.flips += 1
    now.last_flipped = variable
    if now.journal_length < len(s.flip_log):
        s.flip_log[unsigned(now.journal_length)] = variable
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
    """Remove a clause from the list of violated clauses, by moving the last of its kind into its slot."""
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
