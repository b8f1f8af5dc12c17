"""The state that all local search shares."""

import functools
from typing import Any, NamedTuple

import numpy as np

from ksatlab.base.hashing import derive_seed
from ksatlab.base.jit import inline
from ksatlab.base.types import Array, Record
from ksatlab.formula.formula import Formula
from ksatlab.formula.occurrences import occurrence_lists
from ksatlab.solvers.local.engine.weights import Weights, search_weights

# An energy is (hard, high, low): violated hard clauses, and the violated soft weight as high·2^32 + low,
# which is exact even where weights add up to more than 64 bits. In a plain formula `low` is all there is.
ENERGY = ("hard", "high", "low")
BEST = ("best_hard", "best_high", "best_low")
SAMPLED = ("step", "flips", "chain_starts", *ENERGY, *BEST)
_OTHERS = (
    "soft",  # violated clauses that are not hard
    "draws",  # taken from the sequential stream
    "try_end",  # the step of the next restart
    "journal_length",
    "samples",
    "last_flipped",
    "picks",  # of a violated clause
)
NOW = np.dtype([(name, np.int64) for name in SAMPLED + _OTHERS])
SAMPLE = np.dtype([(name, np.int64) for name in SAMPLED])
GUESSES, CLAUSE_LEAD = 32, 12  # the length of a ring of guesses; how many picks ahead a clause is guessed


def _sample_steps(per_decade: int = 12) -> Array:
    """The trace's logarithmic grid. It is the same whatever the cutoff, so a continued run equals a fresh one."""
    mantissas = [round(1000 * 10 ** (i / per_decade)) for i in range(per_decade)]
    steps = {mantissa * 10**decade // 1000 for decade in range(18) for mantissa in mantissas}
    return np.array([0, *sorted(steps), 2**63 - 1])


SAMPLE_STEPS = _sample_steps()


class State(NamedTuple):
    # The formula
    n: int
    m: int
    k: int  # 0 for mixed lengths
    literals: Array
    clause_starts: Array
    occurrence_starts: Array
    occurrences: Array
    weighted: bool
    is_large: bool  # too large for the cache, so that looking ahead pays
    is_huge: bool  # even the counts are, so that fetching them ahead pays too
    hard_count: int
    cost: Array  # see Weights, like the next
    guide: Array
    # Two random streams: one indexed by the picks of a clause, which can be foreseen, and one drawn from in turn
    step_key: int
    draw_key: int
    # The assignment and what follows from it
    value: Array
    true_count: Array  # 0 means violated; see `true_counts`
    violated: Array  # hard clauses from 0 on, others from `hard_count` on
    slot: Array  # where in `violated` each violated clause stands
    # The best assignment, and the flips made since; see `keep_if_best`
    best: Array
    journal: Array
    now: Record
    sample_steps: Array
    trace: Array
    guesses: Array  # scratch space of the look-ahead
    listed: Array  # scratch space for some of a variable's clauses
    memory: Any  # arrays of the move rule's own
    probe: Any = ()  # those of an observer
    layout: Any = ()  # those of a layout other than plain counts, which may leave `true_count` and `violated` behind


class Graph(NamedTuple):
    """What searches on the same formula can share."""

    formula: Formula  # without the clauses that no flip can make cheaper
    occurrence_starts: Array
    occurrences: Array
    weights: Weights
    degree: int  # the most clauses that a literal is in


@functools.lru_cache(maxsize=1)
def search_graph(formula: Formula) -> Graph:
    searched, weights = search_weights(formula)
    starts, occurrences = occurrence_lists(searched)
    return Graph(searched, starts, occurrences, weights, int(np.diff(starts).max(initial=0)))


@inline
def ring(pick: int) -> int:
    """The place in a ring of `guesses`."""
    return pick & (GUESSES - 1)


def new_record(dtype: np.dtype) -> Record:
    return np.zeros(1, dtype)[0]


def longest_clause(formula: Formula) -> int:
    return formula.k or int(formula.lengths.max(initial=1))


def narrowest_count(formula: Formula) -> type:
    return np.uint8 if longest_clause(formula) < 256 else np.uint32


def true_counts(s: State) -> Array:
    """Each clause's number of true literals, without what `critical` keeps in the bits above it."""
    longest = s.k or int(np.diff(s.clause_starts).max(initial=1))
    return s.true_count & (2 ** longest.bit_length() - 1)


def new_state(graph: Graph, seed: int, memory: Any, count_type: type) -> State:
    """Allocated, but without an assignment yet."""
    formula, weights = graph.formula, graph.weights
    n, m = formula.n, formula.m
    return State(
        n=n,
        m=m,
        k=formula.k or 0,
        literals=formula.literals,
        clause_starts=formula.starts,
        occurrence_starts=graph.occurrence_starts,
        occurrences=graph.occurrences,
        weighted=weights.matter,
        is_large=len(formula.literals) > 100_000,
        is_huge=False,
        hard_count=weights.hard_count,
        cost=weights.cost,
        guide=weights.guide,
        step_key=derive_seed("steps", seed),
        draw_key=derive_seed("draws", seed),
        value=np.zeros(n, np.uint8),
        true_count=np.zeros(m, count_type),
        violated=np.zeros(m, np.uint32),
        slot=np.zeros(m, np.uint32),
        best=np.zeros(n, np.uint8),
        journal=np.zeros(n // 16 + 64, np.uint32),
        now=new_record(NOW),
        sample_steps=SAMPLE_STEPS,
        trace=np.zeros(len(SAMPLE_STEPS), SAMPLE),
        guesses=np.zeros(2 * GUESSES, np.uint32),
        listed=np.zeros(2 * graph.degree + 1, np.uint32),
        memory=memory,
    )
