"""What decimation needs from a set of message-passing equations."""

import time
from collections.abc import Generator
from typing import ClassVar, NamedTuple, TypeVar

import numpy as np

from ksatlab.base.hashing import derive_seed
from ksatlab.base.jit import inline
from ksatlab.base.rng import uniforms
from ksatlab.base.types import Array, Params
from ksatlab.solvers.message.graph import FactorGraph

T = TypeVar("T")
# Long computations are generators, which yield now and then so that their caller can be interrupted.
Work = Generator[None, None, T]

# A factor of zero is stored as this, so that it can be divided out of a product again.
NEARLY_ZERO = 1e-30
_SMALLEST_PRODUCT, _LARGEST_PRODUCT = 1e-150, 1e60
REFRESH_SWEEPS = 16  # running products are recomputed this often, which undoes rounding and clamping


def work_one_slice(work: Work[None], seconds: float) -> bool:
    """Returns whether it is done."""
    limit = time.perf_counter() + seconds
    return not any(time.perf_counter() > limit for _ in work)


@inline
def clamped(product: float) -> float:
    """Keeps the products of variables of very high degree from reaching 0 or infinity."""
    return min(max(product, _SMALLEST_PRODUCT), _LARGEST_PRODUCT)


class Convergence(NamedTuple):
    converged: bool
    sweeps: int
    change: float  # the largest, in the last sweep


class Equations:
    """Messages on the edges of one factor graph, updated in place."""

    width: ClassVar[int] = 1  # numbers per edge

    def __init__(self, graph: FactorGraph, messages: Array, params: Params) -> None:
        self.graph, self.messages, self.params = graph, messages, params
        self.sweeps = 0

    @classmethod
    def first_messages(cls, edges: int, seed: int) -> Array:
        return uniforms(derive_seed("messages", seed), edges * cls.width).reshape(edges, cls.width)

    def sweep(self, y: float, refresh: bool) -> float:
        """Update every message once, and return the largest change."""
        raise NotImplementedError

    def beliefs(self, y: float) -> Array:
        """For each variable, the probabilities that it is frozen to false and to true."""
        raise NotImplementedError

    def complexity(self, y: float) -> float:
        """The logarithm of the number of clusters, per variable; NaN where these equations do not give it."""
        return np.nan

    def pushes(self) -> Array:
        """For each edge, the probability that its variable is pushed to violate its clause."""
        raise NotImplementedError

    def fields(self, whole: FactorGraph, pushes: Array, y: float) -> Array:
        """The beliefs on another graph, given its `pushes`."""
        raise NotImplementedError

    def converge(self, y: float) -> Work[Convergence]:
        for sweep in range(self.params["max_sweeps"]):
            change = self.sweep(y, sweep % REFRESH_SWEEPS == 0)
            self.sweeps += 1
            yield
            if change <= self.params["tolerance"]:
                break
        return Convergence(change <= self.params["tolerance"], sweep + 1, change)
