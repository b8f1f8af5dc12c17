"""This module maintains each variable's *gain*, and a list of the *good* variables, whose gain is positive.

A gain is the dynamic weight of the clauses that a flip would satisfy, less that of those it would violate. It has two
parts. The first sums the clauses that have a dynamic weight of their own. The second sums the costs of the soft
clauses that share one multiplier, as in SPB. A change of the multiplier therefore rewrites no weight and no gain.
All weights are whole numbers, so both sums are exact.

A variable stays in the list `good` until a step finds it there with no gain, so a falling gain costs nothing. The
functions here append to that list, and pass its new length on as `end`. `settle` then accepts the additions.
"""

from typing import NamedTuple

import numpy as np

from ksatlab.base.intrinsics import no_unroll, unsigned, wide_unsigned
from ksatlab.base.jit import inline
from ksatlab.base.types import Array, Record
from ksatlab.formula.occurrences import variable_of
from ksatlab.solvers.local.engine.entries import false_entries, true_entries
from ksatlab.solvers.local.engine.moves import (
    add_violated,
    clause_length,
    clause_start,
    remove_violated,
    toggle_value,
    variable_in,
)
from ksatlab.solvers.local.engine.state import State

# While the multiplier rises often, all variables are searched for gains that it makes positive only when it has grown
# by this factor. Later in a try it hardly ever rises. The horizon is then the multiplier itself, so that a variable
# whose bound is positive is good.
_HORIZON = 1.02
_VARIABLES_PER_STEP = 8  # The multiplier counts as rising often if it does so once in N over this many steps.


class Gains(NamedTuple):
    """The lengths of the lists are fields of `p`."""

    # This is at least the gain, for every multiplier up to `p.horizon`. It is the first part plus the `allowance` for
    # the second. A change that leaves it at or below 0 needs no further thought, and most changes do.
    bound: Array
    allowance: Array
    shared_gain: Array
    flipped_at: Array
    good: Array
    is_listed: Array
    # While the horizon is above the multiplier, this list has every variable whose bound is positive, and others.
    near: Array
    is_near: Array
    true_variables: Array  # `Scores` explains this.
    weight: Array
    is_shared: Array
    ceiling: Array  # A soft clause's weight rises only while it is below this. It is 0 for other clauses.
    # This list has every violated clause whose weight is below its ceiling, and perhaps others.
    rising: Array
    is_rising: Array


KEPT = tuple(name for name in Gains._fields if name not in ("true_variables", "is_shared", "ceiling"))
FIELDS = {
    "good_count": 0,
    "near_count": 0,
    "rising_count": 0,
    "multiplier": 0.0,
    "horizon": 0.0,
    "rose_at": 0,
}


def new_gains(n: int, weight: Array, is_shared: Array, ceiling: Array) -> Gains:
    """The lists of variables have a spare element, since they are appended to without a branch."""
    m = len(weight)
    return Gains(
        bound=np.zeros(n),
        allowance=np.zeros(n),
        shared_gain=np.zeros(n),
        flipped_at=np.zeros(n, np.int64),
        good=np.zeros(n + 1, np.uint32),
        is_listed=np.zeros(n, np.uint8),
        near=np.zeros(n + 1, np.uint32),
        is_near=np.zeros(n, np.uint8),
        true_variables=np.zeros(m, np.uint32),
        weight=weight,
        is_shared=is_shared,
        ceiling=ceiling,
        rising=np.zeros(m, np.uint32),
        is_rising=np.zeros(m, np.uint8),
    )


@inline
def gain_of(s: State, variable: int, multiplier: float) -> float:
    memory = s.memory
    if not multiplier:
        return memory.bound[variable]
    return memory.bound[variable] - memory.allowance[variable] + multiplier * memory.shared_gain[variable]


@inline
def is_good(s: State, variable: int, multiplier: float, horizon: float) -> bool:
    if horizon > multiplier:
        return gain_of(s, variable, multiplier) > 0
    return s.memory.bound[variable] > 0


@inline
def _append(s: State, variable: int, end: int) -> int:
    s.memory.good[wide_unsigned(end)] = variable
    end += 1 - s.memory.is_listed[variable]
    s.memory.is_listed[variable] = 1
    return end


@inline
def _raise_bound(s: State, p: Record, variable: int, amount: float, end: int) -> int:
    memory = s.memory
    memory.bound[variable] = bound = memory.bound[variable] + amount
    if bound <= 0:
        return end
    if p.horizon > p.multiplier:
        memory.near[wide_unsigned(p.near_count)] = variable
        p.near_count += 1 - memory.is_near[variable]
        memory.is_near[variable] = 1
    return _append(s, variable, end)


@inline
def _set_shared(s: State, p: Record, variable: int, shared_gain: float) -> float:
    """Set the second part of a gain, and return by how much that changes its bound."""
    allowance = np.ceil(max(p.multiplier * shared_gain, p.horizon * shared_gain))
    change = allowance - s.memory.allowance[variable]
    s.memory.shared_gain[variable], s.memory.allowance[variable] = shared_gain, allowance
    return change


@inline
def _add(s: State, p: Record, variable: int, clause: int, amount: float, end: int) -> int:
    if s.memory.is_shared[clause]:
        amount = _set_shared(s, p, variable, s.memory.shared_gain[variable] + amount)
    return _raise_bound(s, p, variable, amount, end)


@inline
def _subtract(s: State, p: Record, variable: int, clause: int, amount: float) -> None:
    if s.memory.is_shared[clause]:
        amount = -_set_shared(s, p, variable, s.memory.shared_gain[variable] - amount)
    s.memory.bound[variable] -= amount


@inline
def _positions(s: State, clause: int) -> range:
    """Return where the clause lies in `s.literals`.

    A shared unit clause counts as empty. Only a flip of its variable changes it, and `flip` sets that gain itself.
    """
    first, length = wide_unsigned(clause_start(s, clause)), clause_length(s, clause)
    return range(first, first + wide_unsigned(length - ((length == 1) & s.memory.is_shared[clause])))


@inline
def _add_to_all(s: State, p: Record, clause: int, amount: float, end: int) -> int:
    positions = _positions(s, clause)
    position = positions.start
    if s.memory.is_shared[clause]:
        while position < positions.stop:
            no_unroll()
            end = _add(s, p, variable_of(s.literals[position]), clause, amount, end)
            position += wide_unsigned(1)
    while position < positions.stop:
        no_unroll()
        end = _raise_bound(s, p, variable_of(s.literals[position]), amount, end)
        position += wide_unsigned(1)
    return end


@inline
def _subtract_from_all(s: State, p: Record, clause: int, amount: float) -> None:
    positions = _positions(s, clause)
    position = positions.start
    if s.memory.is_shared[clause]:
        while position < positions.stop:
            no_unroll()
            _subtract(s, p, variable_of(s.literals[position]), clause, amount)
            position += wide_unsigned(1)
    while position < positions.stop:
        no_unroll()
        s.memory.bound[variable_of(s.literals[position])] -= amount
        position += wide_unsigned(1)


@inline
def settle(s: State, p: Record, end: int) -> None:
    """Accept those of the additions to `good` that are good now.

    They are put in rising order, so that the list does not depend on the order in which the gains changed.
    """
    good, first, multiplier, horizon = s.memory.good, p.good_count, p.multiplier, p.horizon
    kept = index = first
    while index < end:
        no_unroll()
        variable = good[wide_unsigned(index)]
        stays = is_good(s, variable, multiplier, horizon)
        good[wide_unsigned(kept)], s.memory.is_listed[variable] = variable, stays
        kept, index = kept + stays, index + 1
    p.good_count = kept
    if kept - first > 1:
        _sort(good, first, kept)


@inline
def _sort(values: Array, first: int, end: int) -> None:
    """This is Shell's sort. For the usual few values it is a plain insertion sort."""
    gap = 1
    while 9 * gap < end - first:
        gap = 3 * gap + 1
    while gap:
        for index in range(first + gap, end):
            no_unroll()
            value, hole = values[unsigned(index)], index
            while hole >= first + gap and values[unsigned(hole - gap)] > value:
                values[unsigned(hole)] = values[unsigned(hole - gap)]
                hole -= gap
            values[unsigned(hole)] = value
        gap //= 3


@inline
def _note_violated(s: State, p: Record, clause: int) -> None:
    memory = s.memory
    if memory.weight[clause] < memory.ceiling[clause] and not memory.is_rising[clause]:
        memory.is_rising[clause], memory.rising[unsigned(p.rising_count)] = 1, clause
        p.rising_count += 1


@inline
def flip(s: State, p: Record, variable: int) -> None:
    memory, end = s.memory, p.good_count
    own, shared = memory.bound[variable] - memory.allowance[variable], memory.shared_gain[variable]
    memory.bound[variable] = -np.inf  # Its own clauses then pass it by.
    entries = true_entries(s, variable)
    broken = 0
    entry = entries.start
    while entry < entries.stop:
        no_unroll()
        clause = s.occurrences[entry]
        before, critical = s.true_count[clause], unsigned(memory.true_variables[clause] ^ variable)
        s.true_count[clause], memory.true_variables[clause] = before - 1, critical
        if before == 2:
            _subtract(s, p, critical, clause, memory.weight[clause])
        s.clause_buffer[wide_unsigned(broken)] = clause
        broken += before == 1
        entry += wide_unsigned(1)
    entries = false_entries(s, variable)
    entry = entries.start
    while entry < entries.stop:
        no_unroll()
        clause = s.occurrences[entry]
        before, critical = s.true_count[clause], memory.true_variables[clause]
        s.true_count[clause], memory.true_variables[clause] = before + 1, critical ^ variable
        if before == 1:
            end = _add(s, p, critical, clause, memory.weight[clause], end)
        elif before == 0:
            remove_violated(s, clause)
            _subtract_from_all(s, p, clause, memory.weight[clause])
        entry += wide_unsigned(1)
    for index in range(broken):
        no_unroll()
        clause = s.clause_buffer[unsigned(index)]
        add_violated(s, clause)
        _note_violated(s, p, clause)
        end = _add_to_all(s, p, clause, memory.weight[clause], end)
    # Flipping back would undo exactly this change, so the variable's own gain changes sign.
    if p.shares_weight:
        _set_shared(s, p, variable, -shared)
    memory.bound[variable], memory.flipped_at[variable] = memory.allowance[variable], s.now.step + 1
    toggle_value(s, variable)
    settle(s, p, _raise_bound(s, p, variable, -own, end))


@inline
def raise_weight(s: State, p: Record, clause: int, amount: float, end: int) -> int:
    """Add to the weight of a violated clause."""
    s.memory.weight[clause] += amount
    return _add_to_all(s, p, clause, amount, end)


@inline
def lower_weight(s: State, p: Record, clause: int, amount: float, end: int) -> int:
    """Take from the weight of a satisfied clause."""
    s.memory.weight[clause] -= amount
    if s.true_count[clause] > 1:
        return end
    return _raise_bound(s, p, s.memory.true_variables[clause], amount, end)


@inline
def raise_rising(s: State, p: Record, amount: float, end: int) -> int:
    """Raise each violated clause that is below its ceiling."""
    memory, kept = s.memory, 0
    for index in range(p.rising_count):
        no_unroll()
        clause = memory.rising[unsigned(index)]
        is_due = s.true_count[clause] == 0 and memory.weight[clause] < memory.ceiling[clause]
        if is_due:
            end = raise_weight(s, p, clause, amount, end)
        memory.rising[unsigned(kept)], memory.is_rising[clause] = clause, is_due
        kept += is_due
    p.rising_count = kept
    return end


@inline
def raise_multiplier(s: State, p: Record, multiplier: float, end: int) -> int:
    memory, kept, is_rare = s.memory, 0, _rises_rarely(s, p)
    p.multiplier, p.rose_at = multiplier, s.now.step
    if multiplier >= p.horizon:
        return _move_horizon(s, p, 1.0 if is_rare else _HORIZON, end)
    for index in range(p.near_count):
        no_unroll()
        variable = memory.near[unsigned(index)]
        is_near = memory.bound[variable] > 0
        memory.near[unsigned(kept)], memory.is_near[variable] = variable, is_near
        kept += is_near
        if gain_of(s, variable, multiplier) > 0:
            end = _append(s, variable, end)
    p.near_count = kept
    return end


@inline
def _rises_rarely(s: State, p: Record) -> bool:
    return (s.now.step - p.rose_at) * _VARIABLES_PER_STEP > s.n


@inline
def keep_multiplier(s: State, p: Record, end: int) -> int:
    if p.horizon > p.multiplier and _rises_rarely(s, p):
        return _move_horizon(s, p, 1.0, end)
    return end


@inline
def _move_horizon(s: State, p: Record, factor: float, end: int) -> int:
    p.horizon, p.near_count = factor * p.multiplier, 0
    s.memory.is_near[:] = 0
    for index in range(s.n):
        variable = unsigned(index)
        end = _raise_bound(s, p, variable, _set_shared(s, p, variable, s.memory.shared_gain[variable]), end)
    return end


@inline
def recompute_gains(s: State, p: Record) -> None:
    """Recompute all that follows from the assignment and the weights."""
    memory = s.memory
    memory.bound[:], memory.allowance[:], memory.shared_gain[:] = 0, 0, 0
    memory.is_listed[:], memory.is_rising[:] = 0, 0
    p.good_count = p.rising_count = 0
    for clause in range(s.m):
        true_variables, weight = 0, memory.weight[clause]
        gain = memory.shared_gain if memory.is_shared[clause] else memory.bound
        for place in range(clause_length(s, clause)):
            variable = variable_in(s, clause, place)
            if s.value[variable] == (s.literals[clause_start(s, clause) + place] > 0):
                true_variables ^= variable
            if s.true_count[clause] == 0:
                gain[variable] += weight
        memory.true_variables[clause] = true_variables
        if s.true_count[clause] == 1:
            gain[true_variables] -= weight
        elif s.true_count[clause] == 0:
            _note_violated(s, p, clause)
    settle(s, p, _move_horizon(s, p, 1.0, 0))
