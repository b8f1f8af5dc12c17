"""This rule is UnitWalk (Hirsch and Kojevnikov 2005).

A step *settles* one variable, which means that it fixes its value for the rest of the period. A period settles
every variable once. Variables that unit clauses force come first. If there are none, the next variable in a random
order keeps its current value.
"""

from typing import NamedTuple

import numpy as np

from ksatlab.base.intrinsics import signed
from ksatlab.base.jit import inline
from ksatlab.base.types import Array, Params, Record
from ksatlab.formula.formula import Formula
from ksatlab.solvers.interface import Title
from ksatlab.solvers.local.engine.entries import false_entries, true_entries
from ksatlab.solvers.local.engine.moves import below, clause_length, clause_start, flip, variable_in
from ksatlab.solvers.local.engine.rule import MoveRule, local_solver, with_variables
from ksatlab.solvers.local.engine.state import State


class Period(NamedTuple):
    order: Array
    is_settled: Array
    open_count: Array  # This counts each clause's literals that are not settled as false.
    units: Array  # These clauses were left with one such literal.


def _new_period(params: Params, formula: Formula) -> Period:
    n, m = formula.n, formula.m
    return Period(
        np.zeros(n, np.uint32), np.zeros(n, np.uint8), np.zeros(m, np.uint32), np.zeros(m, np.uint32)
    )


@inline
def step(s: State, p: Record) -> None:
    memory = s.memory
    if p.settled == s.n:
        if s.now.flips == p.flips_before:
            flip(s, below(s, s.n))
        _begin_period(s, p)
    variable, value = _forced_literal(s, p)
    while variable < 0 or memory.is_settled[variable]:
        # This is a Fisher-Yates shuffle, one draw at a time.
        other = p.drawn + below(s, s.n - p.drawn)
        variable, memory.order[other] = signed(memory.order[other]), memory.order[p.drawn]
        value = s.value[variable] == 1
        p.drawn += 1
    if s.value[variable] != value and not _has_opposite_unit(s, variable):
        flip(s, variable)
    memory.is_settled[variable] = 1
    p.settled += 1
    for entry in false_entries(s, variable):
        clause = s.occurrences[entry]
        memory.open_count[clause] -= 1
        _queue_if_unit(s, p, clause)


@inline
def _forced_literal(s: State, p: Record) -> tuple[int, bool]:
    """Return the variable and value that a uniformly random unit clause forces. The variable is -1 if there is
    none.
    """
    while p.unit_count:
        index = below(s, p.unit_count)
        p.unit_count -= 1
        clause, s.memory.units[index] = s.memory.units[index], s.memory.units[p.unit_count]
        for place in range(clause_length(s, clause) if s.memory.open_count[clause] else 0):
            variable = variable_in(s, clause, place)
            if not s.memory.is_settled[variable]:
                return signed(variable), s.literals[clause_start(s, clause) + place] > 0
    return -1, False


@inline
def _has_opposite_unit(s: State, variable: int) -> bool:
    """Return whether another unit clause requires the variable's current value."""
    for entry in true_entries(s, variable):  # noqa: SIM110 (kernels have no generators)
        if s.memory.open_count[s.occurrences[entry]] == 1:
            return True
    return False


@inline
def _queue_if_unit(s: State, p: Record, clause: int) -> None:
    if s.memory.open_count[clause] == 1:
        s.memory.units[p.unit_count] = clause
        p.unit_count += 1


@inline
def _begin_period(s: State, p: Record) -> None:
    p.settled = p.drawn = p.unit_count = 0
    p.flips_before = s.now.flips
    for variable in range(s.n):
        s.memory.order[variable], s.memory.is_settled[variable] = variable, 0
    for clause in range(s.m):
        s.memory.open_count[clause] = clause_length(s, clause)
        _queue_if_unit(s, p, clause)


SOLVER = local_solver(
    "unitwalk",
    "Passes over the variables in random order, flipping those that unit propagation forces",
    MoveRule(
        step,
        begin_try=_begin_period,
        fields=with_variables(settled=0, drawn=0, unit_count=0, flips_before=0),
        memory=_new_period,
        kept=Period._fields,
        step_kind="variable settled",
    ),
    revision=1,
    title=Title("UnitWalk"),
)
