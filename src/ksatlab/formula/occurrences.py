"""Occurrence lists, which give for each literal the clauses that contain it."""

import functools

import numpy as np

from ksatlab.base.intrinsics import prefetch, unsigned
from ksatlab.base.jit import inline, kernel
from ksatlab.base.types import Array
from ksatlab.formula.formula import Formula

_PREFETCH_DISTANCE = 16


@functools.lru_cache(maxsize=1)  # A search and the whitening of its solution share the lists.
def occurrence_lists(formula: Formula) -> tuple[Array, Array]:
    """Return `starts` and `clauses`. The literal with code c occurs in `clauses[starts[c]:starts[c + 1]]`."""
    starts, clauses = stacked_occurrence_lists(formula.literals[None], formula)
    return starts[0], clauses[0]


def stacked_occurrence_lists(literals: Array, shape: Formula) -> tuple[Array, Array]:
    """Return those two arrays for each row of `literals`, which belongs to a formula like `shape`."""
    starts = np.zeros((len(literals), 2 * shape.n + 1), np.uint32)
    clauses = np.empty(literals.shape, np.uint32)
    _sort_each(literals, shape.starts, starts, clauses)
    return starts, clauses


@inline
def variable_of(literal: int) -> int:
    """Return the literal's variable, counted from 0."""
    return unsigned(abs(literal) - 1)


@inline
def code_of(literal: int) -> int:
    """Return the literal's code: 2v for the negation of variable v, and 2v + 1 for v itself.

    The two occurrence lists of a variable therefore lie side by side.
    """
    return 2 * variable_of(literal) + (literal > 0)


@kernel
def _sort_each(literals: Array, clause_starts: Array, starts: Array, clauses: Array) -> None:
    for row in range(len(literals)):
        _sort_by_literal(literals[row], clause_starts, starts[row], clauses[row])


@inline
def _sort_by_literal(literals: Array, clause_starts: Array, starts: Array, clauses: Array) -> None:
    for literal in literals:
        starts[code_of(literal)] += 1
    for code in range(1, len(starts)):
        starts[code] += starts[code - 1]
    # Filling each list from its end leaves `starts` at the beginnings, and the lists in rising order.
    for clause in range(len(clause_starts) - 2, -1, -1):
        for position in range(clause_starts[clause], clause_starts[clause + 1]):
            prefetch(starts, code_of(literals[max(position - 2 * _PREFETCH_DISTANCE, 0)]))
            prefetch(clauses, starts[code_of(literals[max(position - _PREFETCH_DISTANCE, 0)])] - 1)
            code = code_of(literals[position])
            starts[code] -= 1
            clauses[starts[code]] = clause
