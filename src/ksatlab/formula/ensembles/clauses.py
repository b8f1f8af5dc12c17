"""The draws that ensembles are made of."""

import numpy as np

from ksatlab.base.intrinsics import scale
from ksatlab.base.jit import inline, kernel
from ksatlab.base.rng import random_bits, uniforms
from ksatlab.base.types import Array


def random_clauses(key: int, k: int, n: int, m: int) -> Array:
    """The literals of m clauses, each of k distinct uniform variables with uniform signs."""
    literals = np.empty(m * k, np.int32)
    _draw_clauses(key, k, n, literals)
    return literals


def regular_clauses(key: int, k: int, n: int, m: int) -> Array:
    """Likewise, but all variables occur equally often to within one, and so do all literals."""
    literals = np.empty(m * k, np.int32)
    _deal(key, k, n, np.empty(n, np.int32), literals)
    return literals


def random_values(key: int, n: int) -> Array:
    return uniforms(key, n) < 0.5


def random_weights(key: int, m: int, max_weight: int) -> Array:
    weights = np.empty(m, np.int64)
    _draw_weights(key, max_weight, weights)
    return weights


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


@kernel
def _deal(key: int, k: int, n: int, order: Array, literals: Array) -> None:
    """Deals the variables round and round, which repeats none in a clause, and then shuffles in a way that keeps
    it so. Drawing again until no clause has a repeat would take e^((k-1)(degree-1)/2) tries."""
    for place in range(n):
        bits = random_bits(key, place)
        other = scale(bits, place + 1)
        order[place] = order[other]
        order[other] = (place + 1) * (2 * (bits & 1) - 1)
    for position in range(len(literals)):
        literals[position] = order[position % n] * (1 - 2 * (position // n & 1))
    draws = n
    for _ in range(4 + 40 * k // n):  # more rounds where more swaps are refused
        for position in range(len(literals)):
            other = scale(random_bits(key, draws), position + 1)
            draws += 1
            here, there = literals[position], literals[other]
            if position // k == other // k or (
                _fits(literals, k, position, there) and _fits(literals, k, other, here)
            ):
                literals[position], literals[other] = there, here


@inline
def _fits(literals: Array, k: int, position: int, literal: int) -> bool:
    first, fits = position - position % k, True
    for other in range(first, first + k):
        fits &= (other == position) | (abs(literals[other]) != abs(literal))
    return fits
