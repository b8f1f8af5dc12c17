"""The random K-SAT ensemble."""

from decimal import ROUND_HALF_UP, Decimal

import numpy as np

from ksatlab.base.errors import InputError
from ksatlab.base.hashing import derive_seed
from ksatlab.base.intrinsics import scale
from ksatlab.base.jit import kernel
from ksatlab.base.rng import random_bits
from ksatlab.base.types import Array
from ksatlab.formula.formula import Formula
from ksatlab.formula.limits import check_memory, check_size

ALPHA_SAT = {2: 1.0, 3: 4.267, 4: 9.931, 5: 21.117, 6: 43.37, 7: 87.79}
MAX_K = 100


def clause_count(n: int, alpha: float) -> int:
    """α·N rounded, halves upward, in decimal so that α means what was typed."""
    return int((Decimal(repr(alpha)) * n).to_integral_value(ROUND_HALF_UP))


def check_ensemble(k: int, n: int, alpha: float, max_weight: int | None = None) -> None:
    if not 1 <= k <= MAX_K:
        raise InputError(f"k must lie between 1 and {MAX_K}, not {k}")
    if k > n:
        raise InputError(f"k = {k} is greater than n = {n}: a clause needs k distinct variables")
    if max_weight is not None and max_weight < 1:
        raise InputError(f"max_weight must be at least 1, not {max_weight}")
    if (m := clause_count(n, alpha)) < 1:
        raise InputError(f"alpha = {alpha} gives no clauses at n = {n}")
    check_size(n, m, k * m)


def random_formula(k: int, n: int, m: int, seed: int, max_weight: int | None = None) -> Formula:
    """Stored ensembles may hold nothing but seeds, so what this draws for a seed must never change."""
    check_memory(m * (4 * k + (8 if max_weight else 0)), "this formula")
    literals = np.empty(m * k, np.int32)
    _draw_clauses(derive_seed("clauses", k, n, m, seed), k, n, literals)
    if max_weight is None:
        return Formula(n, literals, k)
    weights = np.empty(m, np.int64)
    _draw_weights(derive_seed("weights", k, n, m, seed), max_weight, weights)
    return Formula(n, literals, k, weights)


@kernel
def _draw_clauses(key: int, k: int, n: int, literals: Array) -> None:
    draws = 0
    for first in range(0, len(literals), k):
        position = first
        while position < first + k:
            bits = random_bits(key, draws)
            draws += 1
            variable = scale(bits, n) + 1
            fresh = True
            for earlier in range(first, position):
                fresh &= abs(literals[earlier]) != variable
            if fresh:
                literals[position] = variable * (2 * (bits & 1) - 1)
                position += 1


@kernel
def _draw_weights(key: int, max_weight: int, weights: Array) -> None:
    for clause in range(len(weights)):
        weights[clause] = scale(random_bits(key, clause), max_weight) + 1
