"""This rule is parallel tempering (Hukushima and Nemoto 1996).

The replicas take turns in the engine's single state, from the hottest to the coldest. Copying one in and out costs
about a sweep, and lets this rule use the engine's flip and its record of the best assignment.
"""

import math
from typing import NamedTuple

import numpy as np

from ksatlab.base.errors import InputError
from ksatlab.base.intrinsics import by_value, unsigned
from ksatlab.base.jit import inline
from ksatlab.base.parameters import Parameter, integer, real
from ksatlab.base.types import Array, Params, Record
from ksatlab.formula.formula import Formula
from ksatlab.solvers.interface import Schedule, Title
from ksatlab.solvers.local.engine.driver import recompute_counts
from ksatlab.solvers.local.engine.metropolis import flip, recompute_scores, skip_rejections
from ksatlab.solvers.local.engine.moves import add_violated, below, metropolis_accepts, uniform
from ksatlab.solvers.local.engine.rule import MoveRule, local_solver, with_variables
from ksatlab.solvers.local.engine.scores import new_scores
from ksatlab.solvers.local.engine.state import RULE_FIELDS, State, narrowest_count


class Memory(NamedTuple):
    score: Array
    true_variables: Array
    # These have an element for each rung of the temperature ladder.
    beta: Array
    replica_at: Array
    # These have an element for each replica.
    energy: Array  # This is relative to the energy of the first assignment.
    values: Array
    # This says whether the three arrays below are valid. A checkpoint omits them, since they follow from `values`.
    has_copies: Array
    counts: Array
    scores: Array
    true_variables_of: Array


def _memory(params: Params, formula: Formula) -> Memory:
    count, n, m = params["replicas"], formula.n, formula.m
    ratio = math.exp(math.log(params["hot"] / params["cold"]) / (count - 1))
    return Memory(
        *new_scores(formula),
        beta=np.cumprod([1 / params["hot"]] + [ratio] * (count - 1)),
        replica_at=np.zeros(count, np.int64),
        energy=np.zeros(count),
        values=np.zeros((count, n), np.uint8),
        has_copies=np.zeros(count, bool),
        counts=np.zeros((count, m), narrowest_count(formula)),
        scores=np.zeros((count, n)),
        true_variables_of=np.zeros((count, m), np.uint32),
    )


@inline
def _skip(s: State, p: Record, last: int) -> None:
    skip_rejections(s, p.eta, min(last, p.turn_end))


@inline
def step(s: State, p: Record) -> None:
    if s.now.step == p.turn_end:
        _next_turn(s, p)
    variable = below(s, s.n)
    rise = s.memory.score[variable]
    if metropolis_accepts(s, rise, p.eta):
        s.memory.energy[unsigned(p.replica)] += rise
        flip(s, variable)


@inline
def _next_turn(s: State, p: Record) -> None:
    _store_replica(s, p.replica)
    p.rung += 1
    if p.rung == p.replicas:
        p.rung = 0
        _swap_neighbours(s, p)
    _begin_turn(s, p)
    _load_replica(s, p.replica)


@inline
def _begin_turn(s: State, p: Record) -> None:
    p.replica, p.eta = s.memory.replica_at[p.rung], math.exp(-s.memory.beta[p.rung])
    p.turn_end = s.now.step + p.sweeps * s.n


@inline
def _swap_neighbours(s: State, p: Record) -> None:
    memory = s.memory
    for rung in range(1, p.replicas):
        hotter, colder = memory.replica_at[rung - 1], memory.replica_at[rung]
        gain = (memory.beta[rung] - memory.beta[rung - 1]) * (memory.energy[colder] - memory.energy[hotter])
        if uniform(s) < math.exp(min(gain, 0.0)):
            memory.replica_at[rung - 1], memory.replica_at[rung] = colder, hotter


@inline
def _copy(source: Array, target: Array) -> None:
    for index in range(len(source)):
        target[index] = source[index]


@inline
def _store_replica(s: State, replica: int) -> None:
    memory = s.memory
    _copy(s.value, memory.values[replica])
    _copy(s.true_count, memory.counts[replica])
    _copy(memory.score, memory.scores[replica])
    _copy(memory.true_variables, memory.true_variables_of[replica])
    memory.has_copies[replica] = True


@inline
def _load_replica(s: State, replica: int) -> None:
    memory, now = s.memory, s.now
    _copy(memory.values[replica], s.value)
    if not memory.has_copies[replica]:
        recompute_counts(by_value(s, RULE_FIELDS))
        recompute_scores(s)
        return
    _copy(memory.counts[replica], s.true_count)
    _copy(memory.scores[replica], memory.score)
    _copy(memory.true_variables_of[replica], memory.true_variables)
    now.hard = now.high = now.low = now.soft = 0
    now.journal_length = len(s.flip_log)
    for clause in range(s.m):
        if s.true_count[clause] == 0:
            add_violated(s, clause)


@inline
def _begin_try(s: State, p: Record) -> None:
    """Start all replicas from the same assignment."""
    memory = s.memory
    for replica in range(p.replicas):
        memory.replica_at[replica], memory.energy[replica], memory.has_copies[replica] = replica, 0, False
        _copy(s.value, memory.values[replica])
    p.rung = 0
    _begin_turn(s, p)
    recompute_scores(s)


def _with_ladder_checked(params: Params, k: int | None, folder: object) -> Params:
    if params["cold"] > params["hot"]:
        raise InputError(
            f"parallel_tempering: cold ({params['cold']:g}) must not exceed hot ({params['hot']:g})"
        )
    return params


SOLVER = local_solver(
    "parallel_tempering",
    "Metropolis on replicas at a geometric ladder of temperatures, which neighbours swap. A step is one proposal",
    MoveRule(
        step,
        begin_try=_begin_try,
        fields=with_variables(rung=0, replica=0, turn_end=0, eta=0.0),
        memory=_memory,
        kept=("replica_at", "energy", "values"),
        step_kind="proposal",
        skip=_skip,
    ),
    Parameter("replicas", integer(2, 1000), 6, "rungs of the ladder"),
    Parameter("hot", real(1e-3, 1000), 0.5, "the highest temperature"),
    Parameter("cold", real(1e-3, 1000), 0.15, "the lowest"),
    Parameter(
        "sweeps", integer(1, 10**9), 10, "proposals for each replica between two rounds of swaps, in N"
    ),
    revision=1,
    schedule=lambda params, k: Schedule(params["replicas"] * params["sweeps"]),
    weights=True,
    title=Title("Parallel tempering", {"hot": "hot", "cold": "cold"}),
    refine=_with_ladder_checked,
    memory=lambda params, size: (params["replicas"] + 1) * (5 * size.m + 9 * size.n),
)
