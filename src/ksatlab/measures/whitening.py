"""Whitening: how many rounds it takes to free each variable of a solution, in time linear in the formula."""

from dataclasses import dataclass

import numpy as np

from ksatlab.base.jit import kernel
from ksatlab.base.types import Array
from ksatlab.formula.formula import Formula
from ksatlab.formula.occurrences import occurrence_lists, variable_of

CORE = -1
_MARKED = -1


@dataclass(frozen=True, eq=False, repr=False)
class Whitening:
    """The whiteness depth of each variable; -1 for those in the core."""

    depths: Array

    @property
    def core_fraction(self) -> float:
        return float((self.depths == CORE).mean()) if len(self.depths) else 0.0

    @property
    def awd(self) -> float | None:
        """The average whiteness depth. None when there is a core, which makes it infinite."""
        return None if self.core_fraction else int(self.depths.sum()) / max(len(self.depths), 1)

    @property
    def histogram(self) -> list[int]:
        """The number of variables at depth 0, 1, ..."""
        return np.bincount(self.depths[self.depths != CORE]).tolist()

    def __repr__(self) -> str:
        depth = f"core_fraction={self.core_fraction:.4g}" if self.awd is None else f"awd={self.awd:.4g}"
        return f"<Whitening of {len(self.depths):,} variables: {depth}>"


def whiten(formula: Formula, values: Array) -> Whitening:
    depths = np.full(formula.n, CORE, np.int32)
    scratch = np.empty(formula.m, np.int32), np.zeros(formula.n, np.int32), np.empty(formula.n, np.int32)
    _whiten(formula.literals, formula.starts, *occurrence_lists(formula), values, depths, *scratch)
    return Whitening(depths)


@kernel
def _whiten(
    literals: Array,
    starts: Array,
    occurrence_starts: Array,
    occurrences: Array,
    values: Array,
    depths: Array,
    holder: Array,  # the only true variable of each unmarked clause
    held: Array,  # how many unmarked clauses each variable holds
    queue: Array,
) -> None:
    for clause in range(len(holder)):
        count = only = 0
        for position in range(starts[clause], starts[clause + 1]):
            variable = variable_of(literals[position])
            is_true = values[variable] == (literals[position] > 0)
            count += is_true
            only += variable * is_true
        holder[clause] = only if count == 1 else _MARKED
        if count == 1:
            held[only] += 1
    head = tail = 0
    for variable in range(len(depths)):
        if held[variable] == 0:
            depths[variable] = 0
            queue[tail] = variable
            tail += 1
    # Breadth first, so a variable is freed one round after the last one it waited for.
    while head < tail:
        variable = queue[head]
        head += 1
        for entry in range(occurrence_starts[2 * variable], occurrence_starts[2 * variable + 2]):
            waiting = holder[occurrences[entry]]
            if waiting != _MARKED:
                holder[occurrences[entry]] = _MARKED
                held[waiting] -= 1
                if held[waiting] == 0:
                    depths[waiting] = depths[variable] + 1
                    queue[tail] = waiting
                    tail += 1
