"""How a search sees weights: exact integer costs to keep the score, and real ones to steer by."""

import math
from typing import NamedTuple

import numpy as np

from ksatlab.base.types import Array
from ksatlab.formula.formula import HARD, Formula, total_weight

# Steering weights are multiples of this, so their sums are exact, and a resumed search recounts the same scores.
WEIGHT_GRID = 2.0**-30


class Weights(NamedTuple):
    matter: bool  # if not, the energy is a count and the arrays are empty
    cost: Array  # int64, or HARD
    guide: Array  # in units of the mean soft weight, so that one noise level suits any scale of weights
    hard_count: int
    cost_unit: float  # the weight of cost 1: a power of two for real weights, and otherwise exactly 1
    hard_weight: float
    offset: float  # the energy of empty clauses
    unsatisfiable: bool  # an empty clause is hard, or stands in a plain CNF

    def energy(self, hard: int, high: int, low: int) -> float:
        return hard * self.hard_weight + ((high << 32) + low) * self.cost_unit + self.offset


def search_weights(formula: Formula) -> tuple[Formula, Weights]:
    """Also returns the formula without its empty and weightless clauses, which a search must not pick."""
    weights, hard_weight = formula.weights, formula.hard_weight
    offset: float = 0
    unsatisfiable = False
    matter = formula.has_unequal_weights
    if matter or not formula.k:
        empty = formula.lengths == 0
        lost = np.full(empty.sum(), HARD) if weights is None else weights[empty]
        unsatisfiable = bool((lost == HARD).any())
        offset = int((lost == HARD).sum()) * hard_weight + total_weight(lost[lost != HARD])
        keep = ~empty if weights is None else ~empty & (weights != 0)
        formula = formula if keep.all() else formula.subset(keep)
    if not matter or formula.weights is None:
        return formula, Weights(False, np.empty(0, np.int64), np.empty(0), 0, 1, 1, offset, unsatisfiable)
    cost, unit = _integer_costs(formula.weights)
    hard_count = int((cost == HARD).sum())
    guide = guide_weights(formula)
    return formula, Weights(True, cost, guide, hard_count, unit, hard_weight, offset, unsatisfiable)


def _integer_costs(weights: Array) -> tuple[Array, float]:
    if weights.dtype.kind != "f":
        return weights, 1
    unit = 2.0 ** max(math.frexp(weights.max(initial=0))[1] - 62, -1074)
    return np.where(weights == HARD, HARD, np.ceil(np.maximum(weights, 0) / unit)).astype(np.int64), unit


def guide_weights(formula: Formula) -> Array:
    """A hard clause outweighs the soft clauses of any one literal, so repairing it is always downhill."""
    assert formula.weights is not None
    hard = formula.weights == HARD
    guide = np.where(hard, 0.0, formula.weights)
    if soft_count := np.count_nonzero(guide):
        # A short mantissa keeps whole weights in proportion on the grid, so a move that changes nothing has ΔE = 0.
        mantissa, exponent = math.frexp(total_weight(formula.weights[~hard]) / soft_count)
        guide = np.ldexp(guide, -exponent) * (round(4096 / mantissa) / 4096)
        guide = np.ceil(guide / WEIGHT_GRID) * WEIGHT_GRID
    if hard.any():
        per_literal = np.bincount(formula.literals + formula.n, np.repeat(guide, formula.lengths))
        guide[hard] = per_literal.max(initial=0) + 1
    return guide
