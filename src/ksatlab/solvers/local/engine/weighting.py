"""What clause weighting shares: weights that change, and the variables of violated clauses ranked by them."""

from typing import NamedTuple

import numpy as np

from ksatlab.base.intrinsics import signed
from ksatlab.base.jit import inline
from ksatlab.base.types import Array, Params, Record
from ksatlab.formula.formula import Formula
from ksatlab.solvers.local.engine.moves import clause_length, variable_in, violated_at, violated_count
from ksatlab.solvers.local.engine.scores import new_scores, scoring
from ksatlab.solvers.local.engine.state import State
from ksatlab.solvers.local.engine.tournament import OUT, new_tree, rebuild, set_leaf, update

# Scores of real weights carry the rounding of the path taken, so they are saved too.
KEPT = ("score", "tree", "weight")


class Weighting(NamedTuple):
    score: Array
    true_variables: Array
    tree: Array
    weight: Array
    conflicts: Array  # for each variable, its violated clauses
    tickets_by_conflicts: bool  # whether ties are drawn in proportion to those
    # For the rules' own use
    clause_notes: Array
    variable_notes: Array
    history: Array


def new_weighting(
    formula: Formula, *, tickets_by_conflicts: bool = False, notes: bool = False, history: int = 0
) -> Weighting:
    n, m = formula.n, formula.m
    own = (
        np.zeros(m * notes, np.int64),
        np.zeros((n + history) * notes, np.int64),
        np.zeros((n, history), np.uint8),
    )
    return Weighting(
        *new_scores(formula), new_tree(n), np.ones(m), np.zeros(n, np.int32), tickets_by_conflicts, *own
    )


def plain_weighting(params: Params, formula: Formula) -> Weighting:
    return new_weighting(formula)


@inline
def _weight(s: State, clause: int) -> float:
    return s.memory.weight[clause]


@inline
def _leaf(s: State, variable: int) -> tuple[float, int]:
    """Uphill moves stay out of the tree, so that most changes of a score need no update of it."""
    score, conflicts = s.memory.score[variable], signed(s.memory.conflicts[variable])
    if conflicts == 0 or score > 0:
        return OUT, 0
    return score, conflicts if s.memory.tickets_by_conflicts else 1


@inline
def _add(s: State, variable: int, amount: float, violated: int) -> None:
    s.memory.score[variable] += amount
    s.memory.conflicts[variable] += violated
    key, tickets = _leaf(s, variable)
    update(s, variable, key, tickets)


_score_afresh, flip = scoring(_weight, _add)


@inline
def add_weight(s: State, clause: int, amount: float) -> None:
    s.memory.weight[clause] += amount
    if s.true_count[clause] == 0:
        for place in range(clause_length(s, clause)):
            _add(s, variable_in(s, clause, place), -amount, 0)
    elif s.true_count[clause] == 1:
        _add(s, s.memory.true_variables[clause], amount, 0)


@inline
def rescore(s: State) -> None:
    """After the weights of all clauses were changed directly."""
    score = s.memory.score
    score[:] = 0
    for clause in range(s.m):
        is_critical = s.true_count[clause] == 1  # too often, and too irregularly, for a branch
        score[s.memory.true_variables[clause] * is_critical] += s.memory.weight[clause] * is_critical
    for index in range(violated_count(s)):
        clause = violated_at(s, index)
        for place in range(clause_length(s, clause)):
            score[variable_in(s, clause, place)] -= s.memory.weight[clause]
    for index in range(violated_count(s)):
        clause = violated_at(s, index)
        for place in range(clause_length(s, clause)):
            _add(s, variable_in(s, clause, place), 0.0, 0)


@inline
def begin_try(s: State, p: Record) -> None:
    memory = s.memory
    memory.weight[:], memory.conflicts[:], memory.clause_notes[:], memory.variable_notes[:] = 1, 0, 0, 0
    _score_afresh(s)
    for index in range(violated_count(s)):
        clause = violated_at(s, index)
        for place in range(clause_length(s, clause)):
            memory.conflicts[variable_in(s, clause, place)] += 1
    for variable in range(s.n):
        key, tickets = _leaf(s, variable)
        set_leaf(s, variable, key, tickets)
    rebuild(s)
