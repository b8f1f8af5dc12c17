"""This rule is WalkSATlm (Cai, Su and Luo 2013), which breaks WalkSAT's ties by the linear make score."""

import math

import numpy as np

from ksatlab.base.intrinsics import no_unroll
from ksatlab.base.jit import inline
from ksatlab.base.parameters import PROBABILITY, Parameter, real
from ksatlab.base.types import Record
from ksatlab.solvers.interface import Title
from ksatlab.solvers.local.engine.focus import look_ahead_whole_clause, violated_clause
from ksatlab.solvers.local.engine.layouts.choice import Reads
from ksatlab.solvers.local.engine.moves import (
    below,
    breaks,
    clause_length,
    flip,
    make2,
    makes,
    uniform,
    variable_in,
)
from ksatlab.solvers.local.engine.rule import MoveRule, local_solver
from ksatlab.solvers.local.engine.state import State, longest_clause


@inline
def _linear_make(s: State, p: Record, variable: int) -> float:
    return p.w1 * makes(s, variable) + p.w2 * make2(s, variable)


@inline
def step(s: State, p: Record) -> None:
    clause = violated_clause(s)
    min_break, tied, ties = math.inf, s.memory, 0
    for place in range(clause_length(s, clause)):
        no_unroll()
        variable = variable_in(s, clause, place)
        broken = breaks(s, variable)
        ties *= broken >= min_break
        tied[ties] = variable
        ties += broken <= min_break
        min_break = min(broken, min_break)
    if min_break > 0 and uniform(s) < p.noise:
        chosen = variable_in(s, clause, below(s, clause_length(s, clause)))
    else:
        chosen = tied[0] if ties == 1 else _max_linear_make(s, p, ties)
    flip(s, chosen)


@inline
def _max_linear_make(s: State, p: Record, ties: int) -> int:
    """Return the variable of maximum linear make among `s.memory[:ties]`. Remaining ties are broken uniformly."""
    max_make, tied, left = -1.0, s.memory, 0
    for index in range(ties):
        no_unroll()
        variable = tied[index]
        made = _linear_make(s, p, variable)
        left *= made <= max_make
        tied[left] = variable
        left += made >= max_make
        max_make = max(made, max_make)
    return tied[below(s, left)]


SOLVER = local_solver(
    "walksat_lm",
    "WalkSAT for long clauses: ties in breaks go to the largest w1·make + w2·make2",
    MoveRule(
        step,
        look_ahead_whole_clause,
        memory=lambda params, formula: np.zeros(longest_clause(formula), np.uint32),
        reads=Reads.ANYTHING,
    ),
    Parameter(
        "noise",
        PROBABILITY,
        0.15,
        "chance of a uniform flip when every flip breaks",
        {4: 0.5, 5: 0.39, 7: 0.12, 8: 0.15},
        {3: 0.57, 6: 0.22},
    ),
    Parameter(
        "w1",
        real(0),
        6.0,
        "weight of the clauses that a flip satisfies",
        {4: 3.0, 5: 3.0, 6: 4.0, 7: 1.0, 8: 6.0},
        {3: 3.0},
    ),
    Parameter(
        "w2",
        real(0),
        5.0,
        "weight of those that it gives a second true literal",
        {4: 1.0, 5: 2.0, 6: 3.0, 7: 1.0, 8: 5.0},
        {3: 0.0},
    ),
    revision=1,
    weights=True,
    title=Title("WalkSATlm", {"noise": "noise"}),
)
