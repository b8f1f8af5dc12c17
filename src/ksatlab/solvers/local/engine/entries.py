"""Where a variable's clauses stand in the occurrence lists."""

from ksatlab.base.intrinsics import unsigned, wide_unsigned
from ksatlab.base.jit import inline
from ksatlab.solvers.local.engine.state import State


@inline
def entries_of(s: State, code: int) -> range:
    """Where in `s.occurrences` the clauses of a literal stand."""
    return range(wide_unsigned(s.occurrence_starts[code]), wide_unsigned(s.occurrence_starts[code + 1]))


@inline
def all_entries(s: State, variable: int) -> range:
    first, end = s.occurrence_starts[unsigned(2 * variable)], s.occurrence_starts[unsigned(2 * variable + 2)]
    return range(wide_unsigned(first), wide_unsigned(end))


@inline
def true_entries(s: State, variable: int) -> range:
    """The entries of the clauses in which the variable's literal is true."""
    return entries_of(s, unsigned(2 * variable + s.value[variable]))


@inline
def false_entries(s: State, variable: int) -> range:
    return entries_of(s, unsigned(2 * variable + 1 - s.value[variable]))
