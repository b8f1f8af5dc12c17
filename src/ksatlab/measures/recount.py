"""Counting what an assignment violates, straight from the clauses.

This checks the solvers, so it must share nothing with them: plain numpy and Python integers only.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from ksatlab.base.types import Array
from ksatlab.formula.formula import HARD, Formula
from ksatlab.formula.stack import Stack

_CLAUSES_AT_ONCE = 1 << 18


class Recount(NamedTuple):
    """What an assignment violates, as counted directly from the clauses."""

    # This is the total weight of the violated clauses. It is an exact int unless weights are real.
    energy: float
    hard_violated: int
    is_solution: bool  # No clause is violated, except soft clauses that are empty or have the weight 0.
    is_feasible: bool  # No hard clause is violated. In a plain CNF, every clause counts as hard here.

    def matches(self, claimed: float) -> bool:
        """Return whether a solver's claimed energy is right: exactly, or up to rounding if weights are real."""
        if isinstance(self.energy, int):
            return claimed == self.energy
        return math.isclose(claimed, self.energy, rel_tol=1e-6, abs_tol=1e-9)


class Recounts(NamedTuple):
    """This has an array for each field of `Recount`. Weighted energies are Python's own numbers, so they are exact."""

    energy: Array
    hard_violated: Array
    is_solution: Array
    is_feasible: Array

    def of(self, number: int) -> Recount:
        return Recount(*(array.item(number) for array in self))


def recount(formula: Formula, values: Array) -> Recount:
    """Evaluate an assignment on a formula, independently of any solver."""
    return recount_all(Stack.of_one(formula), values[None]).of(0)


def recount_all(stack: Stack, assignments: Array) -> Recounts:
    """Evaluate each row of `assignments` on the formula of its run."""
    formula = stack.shape
    is_violated = (
        _violated_clauses(formula, assignments) if stack.is_single else _violated_in(stack, assignments)
    )
    if formula.weights is None:
        energy = is_violated.sum(axis=0)
        return Recounts(energy, np.zeros_like(energy), energy == 0, energy == 0)
    each = [_weigh(formula, formula.weights, np.flatnonzero(column)) for column in is_violated.T]
    return Recounts(*map(np.array, zip(*each, strict=True), (object, int, bool, bool)))


def _violated_clauses(formula: Formula, assignments: Array) -> Array:
    """Return booleans with a row for each clause and a column for each assignment."""
    count, by_variable = len(assignments), np.ascontiguousarray(assignments.T, bool)
    is_violated, step = np.empty((formula.m, count), bool), max(_CLAUSES_AT_ONCE // count, 1)
    for first in range(0, formula.m, step):
        starts = formula.starts[first : first + step + 1]
        literals = formula.literals[starts[0] : starts[-1]]
        is_true = by_variable.take(np.abs(literals) - 1, axis=0) == (literals > 0)[:, None]
        if formula.k:
            is_violated[first : first + step] = ~_any_in_clause(is_true.reshape(-1, formula.k, count))
        else:
            running = np.zeros((len(literals) + 1, count), np.int32)
            np.cumsum(is_true, axis=0, out=running[1:])
            is_violated[first : first + step] = np.diff(running[starts - starts[0]], axis=0) == 0
    return is_violated


def _violated_in(stack: Stack, assignments: Array) -> Array:
    """Do the same for several formulas."""
    count, shape = len(assignments), stack.shape
    # A run's row has the truth of the literals -n to n.
    is_true = np.concatenate([~assignments[:, ::-1], np.zeros((count, 1), bool), assignments], axis=1)
    places = stack.literals[stack.which[:count]] + (np.arange(count) * (2 * shape.n + 1) + shape.n)[:, None]
    return ~_any_in_clause(is_true.take(places).T.reshape(shape.m, shape.k or 0, count))


def _any_in_clause(is_true: Array) -> Array:
    """This is `any(axis=1)`, which is slow for short rows."""
    return functools.reduce(np.logical_or, is_true.transpose(1, 0, 2))


def _weigh(formula: Formula, weights: Array, violated: Array) -> Recount:
    weights = weights[violated]
    soft = weights[weights != HARD].tolist()
    hard = len(weights) - len(soft)
    energy = (math.fsum(soft) if weights.dtype.kind == "f" else sum(soft)) + hard * formula.hard_weight
    is_solution = not hard and not weights[formula.lengths[violated] > 0].any()
    return Recount(energy, hard, is_solution, is_feasible=not hard)
