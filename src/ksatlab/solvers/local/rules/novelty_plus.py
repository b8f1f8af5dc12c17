"""This rule is Novelty+ (Hoos 1999, after McAllester, Selman and Kautz 1997)."""

import math
from typing import NamedTuple

import numpy as np

from ksatlab.base.jit import inline
from ksatlab.base.parameters import PROBABILITY, Parameter
from ksatlab.base.types import Array, Params, Record
from ksatlab.formula.formula import Formula
from ksatlab.solvers.interface import Title
from ksatlab.solvers.local.engine.focus import look_ahead_whole_clause, violated_clause
from ksatlab.solvers.local.engine.layouts.choice import Reads
from ksatlab.solvers.local.engine.moves import below, clause_length, energy_change, flip, uniform, variable_in
from ksatlab.solvers.local.engine.rule import MoveRule, local_solver
from ksatlab.solvers.local.engine.state import State

WALK = Parameter("walk", PROBABILITY, 0.01, "chance of flipping a uniform variable of the clause")


class Ages(NamedTuple):
    flipped_at: Array


def new_ages(params: Params, formula: Formula) -> Ages:
    return Ages(np.zeros(formula.n, np.int64))


@inline
def step(s: State, p: Record) -> None:
    clause = violated_clause(s)
    if uniform(s) < p.walk:
        variable = variable_in(s, clause, below(s, clause_length(s, clause)))
    else:
        variable = _novel_variable(s, clause, p.noise)
    flip(s, variable)
    s.memory.flipped_at[variable] = s.now.step + 1


@inline
def _novel_variable(s: State, clause: int, noise: float) -> int:
    """Return the best variable by ΔE and then by age. If that is the youngest, `noise` is the chance of the second
    best.
    """
    first = variable_in(s, clause, 0)
    best = second = (math.inf, 0, 0)
    youngest, latest = first, 0
    for place in range(clause_length(s, clause)):
        variable = variable_in(s, clause, place)
        rank = (energy_change(s, variable), s.memory.flipped_at[variable], place)
        if rank[1] > latest:
            youngest, latest = variable, rank[1]
        if rank < best:
            best, second = rank, best
        elif rank < second:
            second = rank
    chosen = variable_in(s, clause, best[2])
    return variable_in(s, clause, second[2]) if chosen == youngest and uniform(s) < noise else chosen


@inline
def begin_try(s: State, p: Record) -> None:
    s.memory.flipped_at[:] = 0


SOLVER = local_solver(
    "novelty_plus",
    "In a violated clause, flips the best variable unless it was flipped last",
    MoveRule(
        step, look_ahead_whole_clause, begin_try, memory=new_ages, kept=("flipped_at",), reads=Reads.ANYTHING
    ),
    Parameter("noise", PROBABILITY, 0.5, "chance of the second best variable when the best was flipped last"),
    WALK,
    revision=1,
    weights=True,
    title=Title("Novelty+", {"noise": "noise"}),
)
