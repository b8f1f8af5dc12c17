"""The fast half of the DIMACS reader: it takes plain clauses, and stops at anything else."""

import numpy as np

from ksatlab.base.jit import kernel
from ksatlab.base.types import Array, Record
from ksatlab.formula.formula import HARD

CURSOR = np.dtype(
    [
        (name, np.int64)
        for name in (
            "position",  # in the block
            "line",
            "weighted",
            "largest_variable",  # larger ones are for the slow half to refuse
            "room",  # clauses that may still begin
            "inside",  # whether a clause has begun
            "length",  # of that clause so far
            "weight",  # of that clause
            "literals",  # filled in the output arrays
            "clauses",
        )
    ]
)
_NEWLINE, _SPACE, _MINUS, _ZERO, _NINE, _H = b"\n -09h"
_SAFE_DIGITS = 18  # fit 63 bits


@kernel
def scan(text: Array, at: Record, literals: Array, lengths: Array, weights: Array) -> None:
    """Advance to the end of `text`, which is a newline, or to the start of a token that is not plain."""
    position = at.position
    while position < len(text):
        character = text[position]
        if character <= _SPACE and character != 0:
            at.line += character == _NEWLINE
            position += 1
            continue
        if not at.inside and at.room == 0:
            break
        wants_weight = at.weighted and not at.inside
        if wants_weight and character == _H and text[position + 1] <= _SPACE:
            at.weight, at.inside = HARD, 1
            position += 1
            continue
        negative = character == _MINUS
        first = end = position + negative
        number = 0
        while _ZERO <= text[end] <= _NINE and end - first < _SAFE_DIGITS:
            number = 10 * number + text[end] - _ZERO
            end += 1
        if end == first or text[end] > _SPACE or (negative and number == 0):
            break
        if wants_weight:
            if negative:
                break
            at.weight, at.inside = number, 1
        elif number > at.largest_variable:
            break
        elif number:
            literals[at.literals] = number * (1 - 2 * negative)
            at.literals += 1
            at.length += 1
            at.inside = 1
        else:
            lengths[at.clauses] = at.length
            weights[at.clauses] = at.weight
            at.clauses += 1
            at.room -= 1
            at.inside = at.length = 0
        position = end
    at.position = position
