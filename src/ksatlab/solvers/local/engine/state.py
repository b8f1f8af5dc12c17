"""This module declares the state that all local search shares."""

import functools
from typing import Any, NamedTuple

import numpy as np

from ksatlab.base.clock import uncharged
from ksatlab.base.jit import inline
from ksatlab.base.types import Array, Record
from ksatlab.formula.formula import Formula
from ksatlab.formula.occurrences import occurrence_lists
from ksatlab.solvers.local.engine.weights import Weights, search_weights

# An energy is (hard, high, low): violated hard clauses, and the violated soft weight as high·2^32 + low,
# which is exact even where weights add up to more than 64 bits. An unweighted formula uses only `low`.
ENERGY = ("hard", "high", "low")
BEST = ("best_hard", "best_high", "best_low")
SAMPLED = ("step", "flips", "chain_starts", *ENERGY, *BEST)
_OTHERS = (
    "soft",  # This is the number of violated soft clauses.
    "draws",  # This counts the numbers drawn from the sequential random stream.
    "try_end",  # This is the step of the next restart.
    # This is the number of variables in `flip_log`.
    "journal_length",
    "samples",
    "last_flipped",
    "picks",  # This counts the picks of a violated clause.
)
NOW = np.dtype([(name, np.int64) for name in SAMPLED + _OTHERS])
_FIRST_NOW = np.array([tuple(2**63 - 1 if name in BEST else 0 for name in SAMPLED + _OTHERS)], NOW)
SAMPLE = np.dtype([(name, np.int64) for name in SAMPLED])
# RING_LENGTH is the length of a ring buffer of predictions. A clause is predicted CLAUSE_LEAD picks ahead.
RING_LENGTH, CLAUSE_LEAD = 32, 12


def _sample_steps(per_decade: int = 12) -> Array:
    """Return the trace's logarithmic grid. It does not depend on the cutoff, so a continued run equals a fresh one."""
    mantissas = [round(1000 * 10 ** (i / per_decade)) for i in range(per_decade)]
    steps = {mantissa * 10**decade // 1000 for decade in range(18) for mantissa in mantissas}
    return np.array([0, *sorted(steps), 2**63 - 1])


SAMPLE_STEPS = _sample_steps()


class State(NamedTuple):
    """A kernel receives all the data of a search in this tuple, and passes it to its parts `by_pointer`.

    `k` and `weighted` are read at run time. Compiling a kernel for each of their values does not gain 5% on
    average.
    """

    # These fields describe the formula.
    n: int
    m: int
    k: int  # This is 0 if the clause lengths differ.
    literals: Array
    clause_starts: Array
    occurrence_starts: Array
    occurrences: Array
    weighted: bool
    uses_lookahead: bool  # The formula is too large for the CPU cache, so lookahead is faster.
    prefetches_counts: bool  # Even the counts are too large for it, so the lookahead prefetches them too.
    hard_count: int
    cost: Array  # `Weights` explains this field and the next.
    scaled_weight: Array
    # There are two random streams. The first is indexed by the pick, so the lookahead can predict it. The second is
    # read in sequence. The kernel takes their keys from its block.
    step_key: int
    draw_key: int
    # These fields hold the assignment and what follows from it.
    value: Array
    true_count: Array  # A clause is violated if this is 0. `true_counts` gives the exact counts.
    # This unsatisfied-clause list has the hard clauses from slot 0, and the soft ones from slot `hard_count`.
    violated: Array
    slot: Array  # This is each violated clause's index in `violated`.
    # `keep_if_best` maintains the best assignment, with a log of the variables flipped since.
    best: Array
    flip_log: Array
    now: Record
    sample_steps: Array
    trace: Array
    predictions: Array  # The lookahead keeps two ring buffers here.
    clause_buffer: Array  # A flip lists some of its variable's clauses here.
    # These are the layout's arrays. A layout other than `counts` may leave `true_count` and `violated` out of date.
    layout: Any = ()
    # The fields that fewest functions use come last, where `TuplePointer` can leave them out.
    memory: Any = ()  # These are the move rule's own arrays.
    probe: Any = ()  # These are the probe's arrays.


# A kernel that is given the state without these fields is compiled once, and not for each rule.
RULE_FIELDS = "memory probe"


class Graph(NamedTuple):
    """A `Graph` holds the read-only data that searches on the same formula share."""

    formula: Formula  # It lacks the clauses whose cost no flip can change.
    occurrence_starts: Array
    occurrences: Array
    weights: Weights
    degree: int  # This is the maximum number of clauses that contain one literal.


@functools.lru_cache(maxsize=1)
def search_graph(formula: Formula) -> Graph:
    # Later runs on the formula get this from the cache, so the first must not pay for it alone.
    with uncharged():
        searched, weights = search_weights(formula)
        starts, occurrences = occurrence_lists(searched)
    return Graph(searched, starts, occurrences, weights, int(np.diff(starts).max(initial=0)))


def without_rule_fields(s: State) -> State:
    """Return what `by_value(s, RULE_FIELDS)` gives within a kernel."""
    return s._replace(memory=(), probe=())


@inline
def ring_index(pick: int) -> int:
    """Return a pick's index in a ring buffer of `predictions`."""
    return pick & (RING_LENGTH - 1)


def new_record(dtype: np.dtype) -> Record:
    return np.zeros(1, dtype)[0]


def first_now() -> Record:
    """Return `State.now` as it is before a run."""
    return _FIRST_NOW.copy()[0]


def longest_clause(formula: Formula) -> int:
    return formula.k or int(formula.lengths.max(initial=1))


def narrowest_count(formula: Formula) -> type:
    return np.uint8 if longest_clause(formula) < 256 else np.uint32


def true_counts(s: State) -> Array:
    """Return each clause's number of true literals, without what `critical` keeps in the higher bits."""
    longest = s.k or int(np.diff(s.clause_starts).max(initial=1))
    return s.true_count & (2 ** longest.bit_length() - 1)


def new_state(graph: Graph, layout: Any, prefetches_counts: bool, memory: Any, count_type: type) -> State:
    """Allocate a state, which has no assignment yet."""
    formula, weights = graph.formula, graph.weights
    n, m = formula.n, formula.m
    # The small arrays use ordinary pages, because huge pages for them do not gain 5% on average.
    return State(
        n=n,
        m=m,
        k=formula.k or 0,
        literals=formula.literals,
        clause_starts=formula.starts,
        occurrence_starts=graph.occurrence_starts,
        occurrences=graph.occurrences,
        weighted=weights.is_weighted,
        uses_lookahead=len(formula.literals) > 100_000,
        prefetches_counts=prefetches_counts,
        hard_count=weights.hard_count,
        cost=weights.cost,
        scaled_weight=weights.scaled_weight,
        step_key=0,
        draw_key=0,
        value=np.zeros(n, np.uint8),
        true_count=np.zeros(m, count_type),
        violated=np.zeros(m, np.uint32),
        slot=np.zeros(m, np.uint32),
        best=np.zeros(n, np.uint8),
        flip_log=np.zeros(n // 16 + 64, np.uint32),
        now=first_now(),
        sample_steps=SAMPLE_STEPS,
        trace=np.zeros(len(SAMPLE_STEPS), SAMPLE),
        predictions=np.zeros(2 * RING_LENGTH, np.uint32),
        clause_buffer=np.zeros(2 * graph.degree + 1, np.uint32),
        layout=layout,
        memory=memory,
    )
