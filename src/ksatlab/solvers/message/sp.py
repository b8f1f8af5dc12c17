"""Survey propagation (Mézard, Parisi and Zecchina 2002), and warning propagation, its 0/1 form.

The message of an edge is 1 - η, the probability that its clause sends no warning. The kernels call it `no_warning`.
`products[code]` is the product of these messages over a literal's edges.
"""

import math

import numpy as np

from ksatlab.base.intrinsics import rarely, wide_unsigned
from ksatlab.base.jit import inline, kernel
from ksatlab.base.types import Array, Params
from ksatlab.solvers.message.equations import NEARLY_ZERO, Equations
from ksatlab.solvers.message.graph import FactorGraph
from ksatlab.solvers.message.products import PLAIN_BITS, joined, multiply, new_products, split, store


class SurveyPropagation(Equations):
    warnings_only = False

    def __init__(self, graph: FactorGraph, messages: Array, params: Params) -> None:
        super().__init__(graph, messages, params)
        self._products = new_products(2 * graph.n)
        self._arrays = graph.starts, graph.codes, messages.reshape(-1), *self._products
        self._scratch = graph.scratch(3)

    @classmethod
    def first_messages(cls, lengths: Array, seed: int) -> Array:
        """Return random surveys of mean 2^(1-K), which they have where all variables are frozen."""
        scales = np.ldexp(1.0, np.minimum(2 - lengths.astype(np.int32), 0))
        return 1 - super().first_messages(lengths, seed) * np.repeat(scales, lengths)[:, None]

    def sweep(self, y: float, refresh: bool) -> float:
        if refresh:
            multiply(self.graph.codes, self.messages, *self._products)
        return _sweep(*self._arrays, self._scratch, self.params["damping"], self.warnings_only)

    def beliefs(self, y: float) -> Array:
        beliefs = np.empty((self.graph.n, 2))
        _beliefs(*self._products, beliefs)
        return beliefs

    def complexity(self, y: float) -> float:
        degrees = np.bincount(self.graph.codes >> 1, minlength=self.graph.n)
        return _bethe_sum(*self._arrays, degrees) / max(self.graph.n, 1)

    def pushes(self) -> Array:
        pushes = np.empty(len(self.messages))
        _pushes(*self._arrays[1:], pushes)
        return pushes

    def fields(self, whole: FactorGraph, pushes: Array, y: float) -> Array:
        other = SurveyPropagation(whole, np.empty((len(pushes), 1)), self.params)
        _messages_from_pushes(whole.starts, pushes, other.messages.reshape(-1))
        multiply(whole.codes, other.messages, *other._products)
        return other.beliefs(y)


class WarningPropagation(SurveyPropagation):
    """With surveys of 0 or 1, the products count warnings, and the side with more of them wins."""

    warnings_only = True

    @classmethod
    def first_messages(cls, lengths: Array, seed: int) -> Array:
        return np.where(Equations.first_messages(lengths, seed) < 0.5, NEARLY_ZERO, 1.0)

    def complexity(self, y: float) -> float:
        return np.nan


@kernel
def _messages_from_pushes(starts: Array, pushes: Array, no_warning: Array) -> None:
    for clause in range(len(starts) - 1):
        before = after = 1.0
        for edge in range(starts[clause], starts[clause + 1]):
            no_warning[edge], before = before, before * pushes[edge]
        for edge in range(starts[clause + 1] - 1, starts[clause] - 1, -1):
            no_warning[edge], after = max(1 - no_warning[edge] * after, NEARLY_ZERO), after * pushes[edge]


@inline
def _pair(products: Array, exponents: Array, code: int) -> tuple[float, float, int]:
    """Return the products of a literal and its opposite, both doubled as often as the third value says.

    They are doubled only while both are tiny, and then nothing but their ratio matters.
    """
    other = code ^ np.uint32(1)
    same, own = split(products[code], exponents[code])
    opposite, others = split(products[other], exponents[other])
    lift = max(-PLAIN_BITS - max(own, others), 0)
    return joined(same, own + lift), joined(opposite, others + lift), lift


@inline
def _cavity(products: Array, exponents: Array, code: int, no_warning: float) -> tuple[float, float]:
    """Without an edge of that message, return the weights of its literal's being forced false and of no conflict."""
    same, opposite = products[code] / no_warning, products[code ^ np.uint32(1)]
    if rarely((products[code] < 0) | (opposite < 0)):
        same, opposite, _ = _pair(products, exponents, code)
        same /= no_warning
    pushed = max(1 - opposite, 0.0) * min(same, 1.0)
    return pushed, pushed + opposite


@kernel
def _sweep(
    starts: Array,
    codes: Array,
    no_warning: Array,
    products: Array,
    exponents: Array,
    scratch: Array,
    damping: float,
    warnings_only: bool,
) -> float:
    largest = summed = 0.0
    for clause in range(len(starts) - 1):
        first, length = wide_unsigned(starts[clause]), wide_unsigned(starts[clause + 1] - starts[clause])
        # Products before and after each edge leave it out without dividing by a factor that may be zero.
        before = 1.0
        for place in range(length):
            code, old = codes[first + place], no_warning[first + place]
            pushed, total = _cavity(products, exponents, code, old)
            push = 1.0 * (pushed > 0.75 * total) if warnings_only else pushed / total
            scratch[0, place], scratch[1, place], scratch[2, place] = products[code] / old, push, before
            before *= push
        after = 1.0
        for back in range(length):
            place = length - back - wide_unsigned(1)
            old, new = no_warning[first + place], max(1 - scratch[2, place] * after, NEARLY_ZERO)
            after *= scratch[1, place]
            largest, summed = max(largest, abs(new - old)), summed + abs(new - old)
            new = (1 - damping) * new + damping * old
            no_warning[first + place] = new
            store(products, exponents, codes[first + place], scratch[0, place] * new)
    return max(largest, summed / max(len(products), 1))


@kernel
def _beliefs(products: Array, exponents: Array, beliefs: Array) -> None:
    for code in range(len(products)):
        pushed, total = _cavity(products, exponents, code, 1.0)
        beliefs[code >> 1, 1 - (code & 1)] = pushed / total


@kernel
def _pushes(codes: Array, no_warning: Array, products: Array, exponents: Array, pushes: Array) -> None:
    for edge in range(len(codes)):
        pushed, total = _cavity(products, exponents, codes[edge], no_warning[edge])
        pushes[edge] = pushed / total


@kernel
def _bethe_sum(
    starts: Array, codes: Array, no_warning: Array, products: Array, exponents: Array, degrees: Array
) -> float:
    """Return N times the complexity.

    This is a kernel because numpy's logarithm rounds differently on CPUs with wider vectors.
    """
    terms = 0.0
    for variable in range(len(degrees)):
        terms -= (degrees[variable] - 1) * math.log(_cavity(products, exponents, 2 * variable, 1.0)[1])
        terms -= _pair(products, exponents, 2 * variable)[2] * math.log(2)
    for clause in range(len(starts) - 1):
        weight = violated = 1.0
        for edge in range(starts[clause], starts[clause + 1]):
            pushed, total = _cavity(products, exponents, codes[edge], no_warning[edge])
            weight, violated = weight * total, violated * pushed / total
            if weight < 1e-100:
                terms, weight = terms + math.log(weight), 1.0
        terms += math.log(weight * max(1 - violated, NEARLY_ZERO))
    return terms
