"""The columns of a run that follow from its best assignment, for many runs at once."""

import numpy as np

from ksatlab.base.types import Array
from ksatlab.formula.stack import Stack
from ksatlab.measures.recount import Recounts
from ksatlab.measures.whitening import CORE, whiteness_depths

ASSIGNMENT_MEASURES = ("hard_violated", "planted_distance", "awd", "core_fraction")


def assignment_measures(stack: Stack, assignments: Array, counted: Recounts) -> Array:
    """Return a row for each of `ASSIGNMENT_MEASURES`, with a column for each assignment. What does not apply is NaN."""
    formula = stack.shape
    values, n = np.full((4, len(assignments)), np.nan), max(formula.n, 1)
    hard_violated, planted_distance, awd, core_fraction = values
    if formula.weights is not None:
        hard_violated[:] = counted.hard_violated
    if stack.planted is not None:
        planted_distance[:] = (assignments != stack.planted[stack.which[: len(assignments)]]).sum(axis=1) / n
    if len(solved := counted.is_solution.nonzero()[0]):
        depths = whiteness_depths(stack, assignments[solved], solved)
        core_fraction[solved] = in_core = (depths == CORE).sum(axis=1) / n
        awd[solved] = np.where(in_core, np.nan, depths.sum(axis=1) / n)
    return values
