"""This module chooses a search's layout, and declares the functions through which rules use any layout.

A kernel is compiled for the type of `s.layout`, so the choice costs nothing in a step.
"""

from collections.abc import Callable
from enum import Enum, auto
from typing import Any

from ksatlab.base.jit import F, by_field_type, inline
from ksatlab.base.machine import has_vector_popcount, optional_memory_bytes
from ksatlab.formula.formula import Formula
from ksatlab.solvers.local.engine.layouts import (
    bit_rows,
    cached_breaks,
    counts,
    neighbour_sizes,
    neighbours,
    packed_counts,
)
from ksatlab.solvers.local.engine.state import Graph, State, longest_clause

COUNTS = counts.LAYOUT.name
PACKED_COUNTS = packed_counts.LAYOUT.name
CACHED_BREAKS = cached_breaks.LAYOUT.name
BIT_ROWS = bit_rows.LAYOUT.name
NEIGHBOURS = neighbours.LAYOUT.name
LAYOUTS = {
    each.LAYOUT.name: each.LAYOUT for each in (counts, packed_counts, cached_breaks, bit_rows, neighbours)
}
# Both limits are within the memory that every rank is given, so memory estimates can ignore these layouts.
_MAX_ROW_BYTES, _MAX_WORD_BYTES = 16 << 20, 2 << 20
# If a literal occurs in fewer clauses on average, another layout gains too little to be worth compiling.
_MIN_DEGREE = 12
_MIN_PACKED = 4_000_000  # This is a number of clauses.


class Reads(Enum):
    """This says what a rule's step reads, which determines the layouts that the rule can use."""

    COUNTS = auto()  # It reads `s.true_count` directly, so only `counts` is possible.
    VARIABLE = auto()  # It reads the break and make counts of one variable of a violated clause.
    CLAUSE = auto()  # It reads those of each variable of a violated clause.
    ANYTHING = auto()  # It may also use `make2`, `true_count` or clause numbers.


def possible_layouts(graph: Graph, reads: Reads) -> list[str]:
    """Return the layouts that can represent the formula and provide what the rule reads."""
    formula = graph.formula
    if reads is Reads.COUNTS or graph.weights.is_weighted:
        return [COUNTS]
    suits = {
        COUNTS: True,
        PACKED_COUNTS: 0 < (formula.k or 0) <= packed_counts.LONGEST_CLAUSE,
        CACHED_BREAKS: cached_breaks.word_bits(formula) <= 32,
        BIT_ROWS: longest_clause(formula) < 2**bit_rows.PLANES and _row_bytes(formula) <= _MAX_ROW_BYTES,
        NEIGHBOURS: reads is not Reads.ANYTHING
        and neighbour_sizes.supports(formula.k, formula.n, graph.degree),
    }
    return [name for name in suits if suits[name]]


def _row_bytes(formula: Formula) -> int:
    return 16 * formula.n * bit_rows.row_words(formula)


def initial_layout(graph: Graph, reads: Reads) -> str:
    """Return the layout that a search starts on. The thresholds come from `scripts/benchmark layouts`."""
    formula, possible = graph.formula, possible_layouts(graph, reads)
    if PACKED_COUNTS in possible and formula.m >= _MIN_PACKED:
        return PACKED_COUNTS
    if len(formula.literals) < 2 * formula.n * _MIN_DEGREE or not len(formula.literals):
        return COUNTS
    variables_per_literal = formula.n * formula.m / len(formula.literals)  # This is N / K.
    limit = (40 if reads is Reads.VARIABLE else 26) * (2 if has_vector_popcount() else 1)
    if BIT_ROWS in possible and variables_per_literal <= limit:
        return BIT_ROWS
    fits_the_cache = formula.m * cached_breaks.word_type(formula)().itemsize <= _MAX_WORD_BYTES
    if CACHED_BREAKS in possible and reads is not Reads.VARIABLE and fits_the_cache:
        return CACHED_BREAKS
    return COUNTS


def counts_exceed_cpu_cache(name: str, formula: Formula) -> bool:
    """Return whether the layout's counts are large enough for prefetching them to be faster.

    Below these sizes the counts stay in the CPU cache, and prefetching them costs up to a sixth of the speed.
    """
    return formula.m > (12_000_000 if name == PACKED_COUNTS else 4_000_000)


def neighbours_are_faster(graph: Graph, reads: Reads) -> bool:
    """Return whether a search that is long enough to repay building the layout `neighbours` should switch to it."""
    formula, sizes = graph.formula, neighbour_sizes
    return (
        sizes.is_large_enough(formula.k, formula.n, reads is Reads.CLAUSE)
        and NEIGHBOURS in possible_layouts(graph, reads)
        and sizes.bytes_for(formula.n, formula.m, graph.degree) <= optional_memory_bytes()
    )


def _implementations(name: str) -> dict[type, Any]:
    """Return each layout's function of that name. A name that `Layout` does not declare raises."""
    return {layout.data: getattr(layout, name) for layout in LAYOUTS.values() if getattr(layout, name)}


def _provided_by_layout(declared: Callable[..., Any]) -> Any:
    """Declare a part of a kernel that has no default, and calls the layout's function of that name."""
    return by_field_type(declared, "layout", _implementations(declared.__name__))


def layout_may_override(default: F) -> F:
    """Declare a part of a kernel that a layout may replace with its own function of that name."""
    return by_field_type(default, "layout", _implementations(default.__name__), inline(default))


@_provided_by_layout
def breaks(s: State, variable: int) -> Any:
    """Return the break count: the number, or weight, of the clauses that flipping the variable would violate."""


@_provided_by_layout
def makes_up_to(s: State, variable: int, true_literals: int) -> Any:
    """Return the number, or weight, of the false literal's clauses that have at most `true_literals` true ones.

    `true_literals` is 0, which gives the variable's make count, or 1.
    """


@_provided_by_layout
def true_count(s: State, clause: int) -> Any:
    """Return the clause's number of true literals."""


@_provided_by_layout
def recount(s: State, variable: int) -> Any:
    """Update the layout for a flip that is about to be made.

    This fills `s.clause_buffer` with the clauses that the flip makes, and then with those that it breaks, each in
    ascending order. It returns where the two parts end.
    """


@_provided_by_layout
def rebuild(s: State) -> None:
    """Recompute the layout's data from `s.value`, `s.true_count` and `s.violated`."""
