"""Keeping every variable's ΔE up to date, for rules that look at many variables for each flip they make."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ksatlab.base.intrinsics import keep_rolled, signed, unsigned, wide_unsigned
from ksatlab.base.jit import inline
from ksatlab.base.types import Array
from ksatlab.formula.formula import Formula
from ksatlab.solvers.local.engine.entries import false_entries, true_entries
from ksatlab.solvers.local.engine.moves import (
    add_violated,
    change_value,
    clause_length,
    clause_start,
    remove_violated,
    variable_in,
)
from ksatlab.solvers.local.engine.state import State


class Scores(NamedTuple):
    """The least that `s.memory` must hold. Families add their own arrays to these two."""

    score: Array
    true_variables: Array  # their exclusive or, which names the variable where there is only one


def new_scores(formula: Formula) -> Scores:
    return Scores(np.zeros(formula.n), np.zeros(formula.m, np.uint32))


@inline
def formula_weight(s: State, clause: int) -> float:
    return s.guide[clause] if s.weighted else 1.0


@inline
def add_to_score(s: State, variable: int, amount: float, violated: int) -> None:
    """`violated` is the change in the number of violated clauses that hold the variable."""
    s.memory.score[variable] += amount


@inline
def _recount(s: State, variable: int, entries: range, change: int, most: int) -> int:
    """Lists, with no branch, the clauses that are left with at most so many true literals: only those move a score."""
    entry, listed = entries.start, 0
    while entry < entries.stop:
        keep_rolled()
        clause = s.occurrences[entry]
        count = signed(s.true_count[clause]) + change
        s.true_count[clause] = count
        s.memory.true_variables[clause] ^= variable
        s.listed[wide_unsigned(listed)] = clause
        listed += count <= most
        entry += wide_unsigned(1)
    return listed


def scoring(
    weight: Callable[[State, int], float], add: Callable[[State, int, float, int], None]
) -> tuple[Callable[[State], None], Callable[[State, int], None]]:
    """Makes `score_afresh` and `flip` for a family, from its clause weights and what it does as a score changes."""

    @inline
    def score_afresh(s: State) -> None:
        """Sets the scores directly; the family then rebuilds whatever it derives from them."""
        s.memory.score[:] = 0
        for clause in range(s.m):
            true_variables = 0
            for place in range(clause_length(s, clause)):
                variable = variable_in(s, clause, place)
                if s.value[variable] == (s.literals[clause_start(s, clause) + place] > 0):
                    true_variables ^= variable
                if s.true_count[clause] == 0:
                    s.memory.score[variable] -= weight(s, clause)
            s.memory.true_variables[clause] = true_variables
            if s.true_count[clause] == 1:
                s.memory.score[true_variables] += weight(s, clause)

    @inline
    def add_to_others(s: State, clause: int, variable: int, violated: int) -> None:
        for place in range(clause_length(s, clause)):
            other = variable_in(s, clause, place)
            if other != variable:
                add(s, other, -violated * weight(s, clause), violated)

    @inline
    def flip(s: State, variable: int) -> None:
        true_variables, violated = s.memory.true_variables, 0
        for index in range(_recount(s, variable, false_entries(s, variable), 1, 2)):
            clause = s.listed[index]
            if s.true_count[clause] == 1:
                remove_violated(s, clause)
                add_to_others(s, clause, variable, -1)
                violated -= 1
            else:
                add(s, unsigned(true_variables[clause] ^ variable), -weight(s, clause), 0)
        for index in range(_recount(s, variable, true_entries(s, variable), -1, 1)):
            clause = s.listed[index]
            if s.true_count[clause] == 0:
                add_violated(s, clause)
                add_to_others(s, clause, variable, 1)
                violated += 1
            else:
                add(s, true_variables[clause], weight(s, clause), 0)
        # Flipping back would undo just what was done.
        add(s, variable, -2 * s.memory.score[variable], violated)
        change_value(s, variable)

    return score_afresh, flip
