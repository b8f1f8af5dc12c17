"""This rule is GSAT (Selman, Levesque and Mitchell 1992).

Its scores are integers and it adds no handicaps, so it does not need the tournament tree of its variants. The
variables stay sorted by score, and a change of 1 is one swap across the boundary between two buckets.
"""

from typing import NamedTuple

import numpy as np

from ksatlab.base.intrinsics import no_unroll, signed, unsigned
from ksatlab.base.jit import inline
from ksatlab.base.types import Array, Params, Record
from ksatlab.formula.formula import Formula
from ksatlab.formula.occurrences import occurrence_lists
from ksatlab.solvers.interface import Title
from ksatlab.solvers.local.engine.moves import below
from ksatlab.solvers.local.engine.rule import MoveRule, local_solver
from ksatlab.solvers.local.engine.scores import formula_weight, new_scores, scoring
from ksatlab.solvers.local.engine.state import State


class Buckets(NamedTuple):
    score: Array
    true_variables: Array
    order: Array
    place: Array  # This is each variable's index in `order`.
    ends: Array  # This is where each score's bucket ends, starting with the lowest possible score.


def _new_buckets(params: Params, formula: Formula) -> Buckets:
    degree = 2 * int(np.diff(occurrence_lists(formula)[0]).max(initial=0))  # No variable has more clauses.
    return Buckets(
        *new_scores(formula), *(np.zeros(size, np.uint32) for size in (formula.n, formula.n, 2 * degree + 1))
    )


@inline
def _bucket(s: State, variable: int) -> int:
    return int(s.memory.score[variable]) + len(s.memory.ends) // 2


@inline
def _add(s: State, variable: int, amount: float, violated: int) -> None:
    memory, bucket, rises = s.memory, _bucket(s, variable), amount > 0
    memory.score[variable] += amount
    for moved in range(int(abs(amount))):
        no_unroll()
        boundary = unsigned(bucket + moved if rises else bucket - moved - 1)
        edge = unsigned(signed(memory.ends[boundary]) - rises)
        memory.ends[boundary] = edge + 1 - rises
        other, place = memory.order[edge], memory.place[variable]
        memory.order[place], memory.place[other] = other, place
        memory.order[edge], memory.place[variable] = variable, edge


_recompute_scores, _flip = scoring(formula_weight, _add)


@inline
def step(s: State, p: Record) -> None:
    order = s.memory.order
    _flip(s, order[below(s, s.memory.ends[_bucket(s, order[0])])])


@inline
def _begin_try(s: State, p: Record) -> None:
    """Recompute the scores, and order the variables with a counting sort."""
    memory, before = s.memory, 0
    _recompute_scores(s)
    memory.ends[:] = 0
    for variable in range(s.n):
        memory.ends[_bucket(s, variable)] += 1
    for bucket in range(len(memory.ends)):
        memory.ends[bucket], before = before, before + memory.ends[bucket]
    for variable in range(s.n):
        place = memory.ends[_bucket(s, variable)]
        memory.order[place], memory.place[variable] = variable, place
        memory.ends[_bucket(s, variable)] += 1


SOLVER = local_solver(
    "gsat",
    "Flips a uniform variable of least ΔE. Without restarts it can stay on one plateau for ever",
    MoveRule(step, begin_try=_begin_try, memory=_new_buckets, kept=("order", "place")),
    revision=2,
    title=Title("GSAT"),
)
