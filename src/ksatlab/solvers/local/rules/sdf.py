"""This rule is SDF, smoothed descent and flood (Schuurmans and Southey 2001)."""

import math
from typing import NamedTuple

import numpy as np

from ksatlab.base.jit import inline
from ksatlab.base.parameters import PROBABILITY, Parameter, real
from ksatlab.base.types import Array, Record
from ksatlab.solvers.interface import Title
from ksatlab.solvers.local.engine.entries import false_entries, true_entries
from ksatlab.solvers.local.engine.moves import clause_length, flip, variable_in, violated_at, violated_count
from ksatlab.solvers.local.engine.rule import MoveRule, local_solver
from ksatlab.solvers.local.engine.state import State

_RESOLUTION = 1e9  # Weights have mean 1, and finer differences than this are rounding errors.
_LIGHTEST = 1e-6


@inline
def step(s: State, p: Record) -> None:
    """Flip the variable of a violated clause with minimum weighted ΔE and then minimum fragility, or else flood.

    A flat move that leaves the clauses more safely satisfied therefore counts as a descent.
    """
    best, chosen, factor = (0.0, 0.0), -1, math.inf
    for index in range(violated_count(s)):
        clause = violated_at(s, index)
        for place in range(clause_length(s, clause)):
            variable = variable_in(s, clause, place)
            made, broken, fragility = _effects(s, variable)
            factor = min(factor, (broken + p.delta) / made)
            rank = (np.rint((broken - made) * _RESOLUTION), np.rint(fragility * _RESOLUTION))
            if rank < best:
                best, chosen = rank, variable
    if chosen >= 0:
        flip(s, chosen)
    else:
        _flood(s, p, factor)


@inline
def _effects(s: State, variable: int) -> tuple[float, float, float]:
    """Return a flip's weighted make count, its weighted break count and its fragility.

    The fragility is the net weight of the clauses that go from two true literals to one.
    """
    made = broken = fragility = 0.0
    for entry in false_entries(s, variable):
        clause = s.occurrences[entry]
        made += s.memory.weight[clause] * (s.true_count[clause] == 0)
        fragility -= s.memory.weight[clause] * (s.true_count[clause] == 1)
    for entry in true_entries(s, variable):
        clause = s.occurrences[entry]
        broken += s.memory.weight[clause] * (s.true_count[clause] == 1)
        fragility += s.memory.weight[clause] * (s.true_count[clause] == 2)
    return made, broken, fragility


@inline
def _flood(s: State, p: Record, factor: float) -> None:
    """Scale the violated clauses just enough to open a descent, and shrink the others towards their mean."""
    weight = s.memory.weight
    satisfied = violated = 0.0
    for clause in range(s.m):
        satisfied += weight[clause] * (s.true_count[clause] > 0)
        violated += weight[clause] * (s.true_count[clause] == 0)
    mean, scale = satisfied / max(s.m - violated_count(s), 1), s.m / (satisfied + factor * violated)
    for clause in range(s.m):
        new = p.rho * weight[clause] + (1 - p.rho) * mean if s.true_count[clause] else factor * weight[clause]
        weight[clause] = max(new * scale, _LIGHTEST)


class Memory(NamedTuple):
    weight: Array


@inline
def _begin_try(s: State, p: Record) -> None:
    s.memory.weight[:] = 1


SOLVER = local_solver(
    "sdf",
    "Descends on weighted clauses, preferring moves that satisfy them twice; floods a local minimum just enough",
    MoveRule(
        step,
        begin_try=_begin_try,
        memory=lambda params, formula: Memory(np.ones(formula.m)),
        kept=("weight",),
        step_kind="flip or reweighing",
    ),
    Parameter("delta", real(1e-6, 1000), 0.2, "the descent that a flood opens, in mean weights"),
    Parameter(
        "rho", PROBABILITY, 0.995, "share of its distance from their mean that a satisfied clause keeps"
    ),
    revision=1,
    title=Title("SDF"),
)
