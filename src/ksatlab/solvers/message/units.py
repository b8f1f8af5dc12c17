"""Unit propagation on a partial assignment."""

import numpy as np

from ksatlab.base.jit import inline, kernel
from ksatlab.base.types import Array
from ksatlab.formula.formula import Formula
from ksatlab.formula.occurrences import occurrence_lists, variable_of
from ksatlab.solvers.message.graph import FREE


def propagate_units(formula: Formula, binding: Array, fixed: Array, newly_fixed: Array | None = None) -> bool:
    """Fix what the `binding` clauses force, looking at all of them if no variables are named.

    Returns False if one of them is violated.
    """
    queue = np.empty(formula.n, np.int64)
    count = 0 if newly_fixed is None else len(newly_fixed)
    queue[:count] = () if newly_fixed is None else newly_fixed
    lists = occurrence_lists(formula)
    return _propagate(
        formula.literals, formula.starts, *lists, binding, fixed, queue, count, newly_fixed is None
    )


@kernel
def _propagate(
    literals: Array,
    starts: Array,
    occurrence_starts: Array,
    occurrences: Array,
    binding: Array,
    fixed: Array,
    queue: Array,
    tail: int,
    look_at_all: bool,
) -> bool:
    if look_at_all:
        for clause in range(len(binding)):
            tail = _force(literals, starts, clause, fixed, queue, tail) if binding[clause] else tail
            if tail < 0:
                return False
    head = 0
    while head < tail:
        falsified = 2 * queue[head] + 1 - fixed[queue[head]]
        head += 1
        for entry in range(occurrence_starts[falsified], occurrence_starts[falsified + 1]):
            if binding[occurrences[entry]]:
                tail = _force(literals, starts, occurrences[entry], fixed, queue, tail)
                if tail < 0:
                    return False
    return True


@inline
def _force(literals: Array, starts: Array, clause: int, fixed: Array, queue: Array, tail: int) -> int:
    """The queue's new end, or -1 if the clause is violated."""
    only = 0
    for position in range(starts[clause], starts[clause + 1]):
        literal = literals[position]
        value = fixed[variable_of(literal)]
        if value == (literal > 0) or (value == FREE and only):
            return tail
        if value == FREE:
            only = literal
    if not only:
        return -1
    fixed[variable_of(only)], queue[tail] = only > 0, variable_of(only)
    return tail + 1
