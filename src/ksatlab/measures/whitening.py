"""Whitening a solution: computing the round in which each variable becomes white, in linear time."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ksatlab.base.jit import inline, kernel
from ksatlab.base.types import Array
from ksatlab.formula.formula import Formula
from ksatlab.formula.occurrences import variable_of
from ksatlab.formula.stack import Stack

CORE = -1
_MARKED = -1


@dataclass(frozen=True, eq=False, repr=False)
class Whitening:
    """The result of whitening a solution.

    `whiten` returns this object, and explains the terms. The constructor is internal.

    Attributes:
        depths (numpy.ndarray): The whiteness depth of each variable, or -1 for a variable in the core.
            Element 0 belongs to variable 1.
    """

    depths: Array

    @property
    def core_fraction(self) -> float:
        """The share of the variables that are in the core, from 0 to 1."""
        return float((self.depths == CORE).mean()) if len(self.depths) else 0.0

    @property
    def awd(self) -> float | None:
        """The average whiteness depth, or None if there is a core, which makes the average infinite."""
        return None if self.core_fraction else int(self.depths.sum()) / max(len(self.depths), 1)

    @property
    def histogram(self) -> list[int]:
        """The numbers of variables at depth 0, 1, 2 and so on. Variables in the core are not counted."""
        return np.bincount(self.depths[self.depths != CORE]).tolist()

    def __repr__(self) -> str:
        depth = f"core_fraction={self.core_fraction:.4g}" if self.awd is None else f"awd={self.awd:.4g}"
        return f"<Whitening of {len(self.depths):,} variables: {depth}>"


def whiten(formula: Formula, values: Array) -> Whitening:
    return Whitening(whiteness_depths(Stack.of_one(formula), values[None], np.zeros(1, np.int64))[0])


def whiteness_depths(stack: Stack, solutions: Array, runs: Array) -> Array:
    """Return `Whitening.depths` for each row of `solutions`, which belong to those runs of the stack."""
    formula, depths = stack.shape, np.empty(solutions.shape, np.int32)
    scratch = np.empty(formula.m, np.int32), np.empty(formula.n, np.int32), np.empty(formula.n, np.int32)
    formulas = stack.literals, formula.starts, *stack.occurrence_lists
    _whiten_all(formulas, stack.which[runs], np.ascontiguousarray(solutions, bool), depths, scratch)
    return depths


@kernel
def _whiten_all(formulas: Any, which: Array, solutions: Array, depths: Array, scratch: Any) -> None:
    literals, starts, list_starts, lists = formulas
    for row in range(len(solutions)):
        own = which[row]
        _whiten(literals[own], starts, list_starts[own], lists[own], solutions[row], depths[row], scratch)


@inline
def _whiten(
    literals: Array,
    starts: Array,
    occurrence_starts: Array,
    occurrences: Array,
    values: Array,
    depths: Array,
    scratch: tuple[Array, Array, Array],
) -> None:
    critical_variable = scratch[0]  # the variable of the only true literal of each unmarked clause
    critical_count = scratch[1]  # the number of unmarked clauses that depend on each variable
    queue = scratch[2]
    for variable in range(len(depths)):
        depths[variable], critical_count[variable] = CORE, 0
    for clause in range(len(critical_variable)):
        count = only = 0
        for position in range(starts[clause], starts[clause + 1]):
            variable = variable_of(literals[position])
            is_true = values[variable] == (literals[position] > 0)
            count += is_true
            only += variable * is_true
        critical_variable[clause] = only if count == 1 else _MARKED
        if count == 1:
            critical_count[only] += 1
    head = tail = 0
    for variable in range(len(depths)):
        if critical_count[variable] == 0:
            depths[variable] = 0
            queue[tail] = variable
            tail += 1
    # The search is breadth-first, so a variable becomes white one round after the last one that it waited for.
    while head < tail:
        variable = queue[head]
        head += 1
        for entry in range(occurrence_starts[2 * variable], occurrence_starts[2 * variable + 2]):
            waiting = critical_variable[occurrences[entry]]
            if waiting != _MARKED:
                critical_variable[occurrences[entry]] = _MARKED
                critical_count[waiting] -= 1
                if critical_count[waiting] == 0:
                    depths[waiting] = depths[variable] + 1
                    queue[tail] = waiting
                    tail += 1
