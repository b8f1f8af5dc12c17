"""Relaxed survey propagation (Chieu and Lee 2009). At rho = 0 it is belief propagation.

Messages are scaled so that Ms + M* = 1. An edge then holds Mu and M*, a literal their products A and C over its
edges, and every product B is 1.
"""

import numpy as np

from ksatlab.base.intrinsics import rarely, unsigned, wide_unsigned
from ksatlab.base.jit import inline, kernel
from ksatlab.base.types import Array, Params
from ksatlab.solvers.message.equations import NEARLY_ZERO, Equations
from ksatlab.solvers.message.graph import FactorGraph
from ksatlab.solvers.message.products import joined, multiply, new_products, split, store
from ksatlab.solvers.message.sp import SurveyPropagation

_LARGEST_MESSAGE = 1e30


class RelaxedSurveyPropagation(Equations):
    def __init__(self, graph: FactorGraph, messages: Array, params: Params) -> None:
        super().__init__(graph, messages, params)
        self._rho = params.get("rho", 0.0)
        self._products = new_products(4 * graph.n)
        self._scratch = graph.scratch(6)
        self._y, self._penalties = np.nan, np.empty(0)

    @classmethod
    def first_messages(cls, lengths: Array, seed: int) -> Array:
        """Return the messages that correspond to random surveys."""
        return np.repeat(SurveyPropagation.first_messages(lengths, seed), 2, axis=1)

    def sweep(self, y: float, refresh: bool) -> float:
        graph = self.graph
        if refresh:
            multiply(graph.codes, self.messages, *self._products)
        if y != self._y:
            self._y, self._penalties = y, np.empty(len(graph.weights))
            _fill_penalties(graph.weights, y, self._penalties)
        arrays = graph.starts, graph.codes, self.messages, *self._products, self._penalties, self._scratch
        return _sweep(*arrays, self._rho, self.params["damping"])

    def beliefs(self, y: float) -> Array:
        beliefs = np.empty((self.graph.n, 2))
        _beliefs(*self._products, self._rho, beliefs)
        return beliefs


@kernel
def _fill_penalties(weights: Array, y: float, penalties: Array) -> None:
    """Compute the factor exp(-y·weight) by which each clause is penalised when it is violated.

    This is a kernel because numpy's exp rounds differently on CPUs with wider vectors.
    """
    for clause in range(len(weights)):
        penalties[clause] = np.exp(-y * weights[clause]) if weights[clause] else 1.0


@inline
def _a_of(code: int) -> int:
    return wide_unsigned(2) * wide_unsigned(code)


@inline
def _c_of(code: int) -> int:
    return _a_of(code) + wide_unsigned(1)


@inline
def _to_clause(
    products: Array, exponents: Array, code: int, a_same: float, c_same: float, rho: float
) -> tuple[float, float]:
    """Return Ru and Rs - R*, with Ru + R* scaled to 1. The literal's own products are given, as they are held."""
    other = code ^ unsigned(1)
    a_opposite, c_opposite = products[_a_of(other)], products[_c_of(other)]
    c_both = c_same * c_opposite
    if rarely((a_same < 0) | (c_same < 0) | (a_opposite < 0) | (c_opposite < 0)):
        # Both A and the product of both C share a scale.
        a_same, of_a_same = split(a_same, exponents[_a_of(code)])
        c_same, of_c_same = split(c_same, exponents[_c_of(code)])
        a_opposite, of_a_opposite = split(a_opposite, exponents[_a_of(other)])
        c_opposite, of_c_opposite = split(c_opposite, exponents[_c_of(other)])
        top = max(of_a_same, of_a_opposite)
        a_same, a_opposite = joined(a_same, of_a_same - top), joined(a_opposite, of_a_opposite - top)
        c_both = joined(c_same * c_opposite, of_c_same + of_c_opposite - top)
        c_same, c_opposite = joined(c_same, of_c_same), joined(c_opposite, of_c_opposite)
    unsatisfying = a_same * max(1 - rho * c_opposite, 0.0)
    scale = 1 / (unsatisfying + a_opposite * max(1 - rho * c_same, 0.0) + rho * c_both)
    return unsatisfying * scale, rho * (c_same * a_opposite - c_both) * scale


@kernel
def _beliefs(products: Array, exponents: Array, rho: float, beliefs: Array) -> None:
    for code in range(2 * len(beliefs)):
        violating, _ = _to_clause(
            products, exponents, code, products[_a_of(code)], products[_c_of(code)], rho
        )
        beliefs[code >> 1, 1 - (code & 1)] = violating


@kernel
def _sweep(
    starts: Array,
    codes: Array,
    messages: Array,
    products: Array,
    exponents: Array,
    penalties: Array,
    scratch: Array,
    rho: float,
    damping: float,
) -> float:
    largest = summed = 0.0
    for clause in range(len(starts) - 1):
        first, length = wide_unsigned(starts[clause]), wide_unsigned(starts[clause + 1] - starts[clause])
        # With Ru + R* scaled to 1: `none` is Π Ru, and `one` is Σ (Rs - R*)·Π Ru over the other edges.
        none, one = 1.0, 0.0
        for place in range(length):
            edge, code = first + place, codes[first + place]
            a_same = products[_a_of(code)] / messages[edge, 0]
            c_same = min(products[_c_of(code)] / messages[edge, 1], 1.0)
            ru, excess = _to_clause(products, exponents, code, a_same, c_same, rho)
            scratch[0, place], scratch[1, place] = a_same, c_same
            scratch[2, place], scratch[3, place] = ru, excess
            scratch[4, place], scratch[5, place] = none, one
            none, one = none * ru, one * ru + none * excess
        none, one = 1.0, 0.0
        for back in range(length):
            place = length - back - wide_unsigned(1)
            edge, code = first + place, codes[first + place]
            m_s = scratch[4, place] * none
            m_star = max(1 - m_s, NEARLY_ZERO)
            m_u = m_star + scratch[5, place] * none + scratch[4, place] * one + penalties[clause] * m_s
            m_u = min(max(m_u, NEARLY_ZERO), _LARGEST_MESSAGE)
            none, one = none * scratch[2, place], one * scratch[2, place] + none * scratch[3, place]
            change = max(abs(m_star - messages[edge, 1]), abs(m_u - messages[edge, 0]) / max(m_u, 1.0))
            largest, summed = max(largest, change), summed + change
            messages[edge, 0] = (1 - damping) * m_u + damping * messages[edge, 0]
            messages[edge, 1] = (1 - damping) * m_star + damping * messages[edge, 1]
            store(products, exponents, _a_of(code), scratch[0, place] * messages[edge, 0])
            store(products, exponents, _c_of(code), scratch[1, place] * messages[edge, 1])
    return max(largest, 2 * summed / max(len(products), 1))
