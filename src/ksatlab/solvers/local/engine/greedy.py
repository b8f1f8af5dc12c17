"""GSAT's variants share this tree, which orders the variables by ΔE plus a handicap that the rule sets."""

from typing import NamedTuple

import numpy as np

from ksatlab.base.jit import inline
from ksatlab.base.types import Array, Record
from ksatlab.formula.formula import Formula
from ksatlab.solvers.local.engine.scores import formula_weight, new_scores, scoring
from ksatlab.solvers.local.engine.state import State
from ksatlab.solvers.local.engine.tournament import new_tree, rebuild, set_leaf, update


class ScoreTree(NamedTuple):
    score: Array
    true_variables: Array
    tree: Array
    handicap: Array
    recent: Array  # These are the most recently flipped variables, for rules with a tabu list.


def new_score_tree(formula: Formula, recent: int = 0) -> ScoreTree:
    return ScoreTree(
        *new_scores(formula), new_tree(formula.n), np.zeros(formula.n), np.zeros(recent, np.uint32)
    )


@inline
def _add(s: State, variable: int, amount: float, violated: int) -> None:
    s.memory.score[variable] += amount
    update(s, variable, s.memory.score[variable] + s.memory.handicap[variable], 1)


_recompute_scores, flip = scoring(formula_weight, _add)


@inline
def set_handicap(s: State, variable: int, handicap: float) -> None:
    s.memory.handicap[variable] = handicap
    _add(s, variable, 0.0, 0)


@inline
def begin_try(s: State, p: Record) -> None:
    s.memory.handicap[:] = 0
    _recompute_scores(s)
    for variable in range(s.n):
        set_leaf(s, variable, s.memory.score[variable], 1)
    rebuild(s)
