"""This rule is Sparrow (Balint and Fröhlich 2010), as it ran in the SAT Competition 2011.

A variable is promising if flipping it lowers the weighted energy, unless that would only undo its own last flip.
Such a variable is barred until its flip is no longer a gain, or until a change of weights adds to the gain.
"""

from typing import Any, NamedTuple

import numpy as np

from ksatlab.base.intrinsics import no_unroll, select, signed, unsigned
from ksatlab.base.jit import inline
from ksatlab.base.parameters import PROBABILITY, Parameter, real
from ksatlab.base.types import Array, Params, Record
from ksatlab.formula.formula import Formula
from ksatlab.solvers.interface import Title
from ksatlab.solvers.local.engine import heap
from ksatlab.solvers.local.engine.focus import violated_clause
from ksatlab.solvers.local.engine.moves import (
    clause_length,
    uniform,
    variable_in,
    violated_at,
    violated_count,
)
from ksatlab.solvers.local.engine.rule import MoveRule, local_solver
from ksatlab.solvers.local.engine.scores import scoring
from ksatlab.solvers.local.engine.state import State, longest_clause

_WORST_LOSS = 10


class Memory(NamedTuple):
    score: Array
    true_variables: Array
    weight: Array
    heavy: Array  # These are the clauses above weight 1.
    # This is the step of the last flip. Before the first, it is a negative number that ranks the variable by index.
    flipped_at: Array
    is_barred: Array
    # These are the variables whose place in the heap may be out of date. The last element counts them.
    touched: Array
    is_touched: Array
    heap: Array  # This holds the promising variables, by score and then by age.
    heap_place: Array
    sums: Array  # This is scratch space for the cumulative probabilities in one clause.


def _memory(params: Params, formula: Formula) -> Memory:
    n, m = formula.n, formula.m
    return Memory(
        score=np.zeros(n, np.int32),
        true_variables=np.zeros(m, np.uint32),
        weight=np.ones(m, np.int32),
        heavy=np.zeros(m, np.uint32),
        flipped_at=np.zeros(n, np.int64),
        is_barred=np.zeros(n, bool),
        touched=np.zeros(n + 1, np.uint32),
        is_touched=np.zeros(n, bool),
        heap=np.zeros(n, heap.ENTRY),
        heap_place=np.zeros(n, np.int32),
        sums=np.zeros(longest_clause(formula)),
    )


@inline
def _weight(s: State, clause: int) -> int:
    return signed(s.memory.weight[clause])


@inline
def _touch(s: State, variable: int) -> None:
    memory = s.memory
    if not memory.is_touched[variable]:
        memory.is_touched[variable] = True
        memory.touched[memory.touched[unsigned(s.n)]] = variable
        memory.touched[unsigned(s.n)] += 1


@inline
def _add(s: State, variable: int, amount: Any, violated: int) -> None:
    before = s.memory.score[variable]
    s.memory.score[variable] = before + amount
    if (before | (before + amount)) < 0:
        _touch(s, variable)


_recompute_scores, _flip = scoring(_weight, _add)


@inline
def _rank_touched(s: State, p: Record) -> None:
    """Bring the heap up to date for the touched variables."""
    memory = s.memory
    for index in range(memory.touched[unsigned(s.n)]):
        no_unroll()
        variable = memory.touched[index]
        score, place = memory.score[variable], signed(memory.heap_place[variable])
        memory.is_touched[variable] = False
        memory.is_barred[variable] &= score < 0
        if score < 0 and not memory.is_barred[variable]:
            if place == heap.ABSENT:
                place = p.promising
                p.promising += 1
            heap.sift(s, p.promising, place, variable, score, memory.flipped_at[variable])
        elif place != heap.ABSENT:
            p.promising -= 1
            heap.remove(s, p.promising, variable)
    memory.touched[unsigned(s.n)] = 0


@inline
def step(s: State, p: Record) -> None:
    _rank_touched(s, p)
    if p.promising:
        variable = s.memory.heap[0].variable
    else:
        variable = _draw(s, p, violated_clause(s))
        if uniform(s) < p.ps:
            _smooth(s, p)
        else:
            _raise_weights(s, p)
    _flip(s, variable)
    s.memory.flipped_at[variable] = s.now.step + 1
    s.memory.is_barred[variable] = s.memory.score[variable] < 0


@inline
def _draw(s: State, p: Record, clause: int) -> int:
    memory, total, length = s.memory, 0.0, clause_length(s, clause)
    for place in range(length):
        no_unroll()
        variable = variable_in(s, clause, place)
        age = (s.now.step + 1 - max(memory.flipped_at[variable], p.try_start)) * p.per_step
        total += p.by_loss[min(max(memory.score[variable], 0), _WORST_LOSS)] * (1 + age * age * (age * age))
        memory.sums[place] = total
    drawn, chosen = uniform(s) * total, 0
    for place in range(length - 1):
        no_unroll()
        chosen += memory.sums[place] <= drawn
    return variable_in(s, clause, chosen)


@inline
def _add_gain(s: State, variable: int, amount: int) -> None:
    """Record that a change of weight makes the variable's flip gain that much more."""
    memory = s.memory
    memory.score[variable] -= amount
    if memory.score[variable] * amount < 0:
        _touch(s, variable)
        memory.is_barred[variable] &= memory.flipped_at[variable] == s.now.step


@inline
def _smooth(s: State, p: Record) -> None:
    """Lower the weights of satisfied clauses by 1. This takes most of the time, so it avoids unpredictable
    branches.
    """
    memory, still_heavy = s.memory, 0
    for index in range(p.heavy):
        no_unroll()
        clause = memory.heavy[index]
        count = s.true_count[clause]
        weight = memory.weight[clause] - (count > 0)
        memory.weight[clause] = weight
        memory.heavy[unsigned(still_heavy)] = clause
        still_heavy += weight > 1
        _add_gain(s, unsigned(select(count == 1, memory.true_variables[clause], 0)), count == 1)
    p.heavy = still_heavy


@inline
def _raise_weights(s: State, p: Record) -> None:
    memory = s.memory
    for index in range(violated_count(s)):
        no_unroll()
        clause = violated_at(s, index)
        if memory.weight[clause] == 1:
            memory.heavy[unsigned(p.heavy)] = clause
            p.heavy += 1
        memory.weight[clause] += 1
        for place in range(clause_length(s, clause)):
            no_unroll()
            _add_gain(s, variable_in(s, clause, place), 1)


@inline
def _begin_try(s: State, p: Record) -> None:
    memory, p.heavy, p.promising, p.try_start = s.memory, 0, 0, s.now.step
    memory.weight[:] = 1
    memory.is_barred[:] = False
    memory.is_touched[:] = True
    memory.heap_place[:] = heap.ABSENT
    _recompute_scores(s)
    for variable in range(s.n):
        memory.flipped_at[variable], memory.touched[variable] = variable - s.n, variable
    memory.touched[s.n] = s.n


def _fields(params: Params, formula: Formula) -> Params:
    by_loss = np.cumprod([1.0] + [1 / params["c1"]] * _WORST_LOSS)
    return params | {
        "by_loss": by_loss,
        "per_step": 1 / params["c3"],
        "heavy": 0,
        "promising": 0,
        "try_start": 0,
    }


def _by_k(at_3: float, at_4_and_5: float, above: float) -> dict[int, float]:
    return {3: at_3, 4: at_4_and_5, 5: at_4_and_5, 6: above, 7: above, 8: above}


SOLVER = local_solver(
    "sparrow",
    "Flips the best promising variable; if none is, draws one of a violated clause by score and age, and reweighs",
    MoveRule(
        step,
        begin_try=_begin_try,
        fields=_fields,
        memory=_memory,
        kept=tuple(name for name in Memory._fields if name not in ("true_variables", "sums")),
    ),
    Parameter(
        "c1", real(1, 1e6), 6.5, "a loss of 1 divides a variable's chance by this", _by_k(2.15, 2.85, 6.5)
    ),
    Parameter("c3", real(1), 1e5, "the age that doubles it", _by_k(1e5, 75_000.0, 1e5)),
    Parameter(
        "ps", PROBABILITY, 0.83, "chance that weights are smoothed, not raised", _by_k(0.347, 1.0, 0.83)
    ),
    revision=1,
    title=Title("Sparrow"),
)
