"""The contract of a set of message-passing equations, as decimation uses them.

The tests fail for a new subclass of `Equations` until it has an entry in REFERENCES in
tests/solvers/test_equations.py.
"""

import time
from collections.abc import Generator
from typing import NamedTuple, TypeVar

import numpy as np

from ksatlab.base.hashing import derive_seed
from ksatlab.base.rng import uniforms
from ksatlab.base.types import Array, Params
from ksatlab.solvers.message.graph import FactorGraph

T = TypeVar("T")
# Long computations are generators, which yield now and then so that their caller can be interrupted.
Work = Generator[None, None, T]

# A factor of zero is stored as this, so that it can be divided out of a product again.
NEARLY_ZERO = 1e-30
REFRESH_SWEEPS = 16  # Running products are recomputed this often, which undoes their rounding errors.


def work_one_slice(work: Work[None], seconds: float) -> bool:
    """Advance a computation for about `seconds`, and return whether it is done."""
    limit = time.perf_counter() + seconds
    return not any(time.perf_counter() > limit for _ in work)


class Convergence(NamedTuple):
    converged: bool
    sweeps: int
    change: float  # `Equations.sweep` gave this last.


class Equations:
    """Messages on the edges of one factor graph, which are updated in place.

    A subclass must define `sweep` and `beliefs`, and for backtracking also `pushes` and `fields`. The argument `y` is
    the inverse temperature at which violated clauses are penalised. Equations that allow no violations ignore it.
    """

    def __init__(self, graph: FactorGraph, messages: Array, params: Params) -> None:
        self.graph, self.messages, self.params = graph, messages, params
        self.sweeps = 0

    @classmethod
    def first_messages(cls, lengths: Array, seed: int) -> Array:
        """Return random initial messages for clauses of those lengths, with a row for each edge."""
        return uniforms(derive_seed("messages", seed), int(lengths.sum())).reshape(-1, 1)

    def sweep(self, y: float, refresh: bool) -> float:
        """Update every message once. `refresh` recomputes running products first.

        Return the largest change of a message. The messages from long clauses are many and tiny, so for such messages
        return the mean sum of the changes that reach a literal, if that is larger.
        """
        raise NotImplementedError

    def beliefs(self, y: float) -> Array:
        """Return for each variable the probabilities that it is frozen to false and to true."""
        raise NotImplementedError

    def complexity(self, y: float) -> float:
        """Return the logarithm of the number of clusters, divided by N, or NaN if the equations lack it."""
        return np.nan

    def pushes(self) -> Array:
        """Return for each edge the probability that the other clauses force its variable to violate its clause."""
        raise NotImplementedError

    def fields(self, whole: FactorGraph, pushes: Array, y: float) -> Array:
        """Return the beliefs on the graph `whole`, given the `pushes` of that graph's edges."""
        raise NotImplementedError

    def converge(self, y: float) -> Work[Convergence]:
        """Sweep until the change is within `tolerance`, or for at most `max_sweeps` sweeps."""
        for sweep in range(self.params["max_sweeps"]):
            change = self.sweep(y, sweep % REFRESH_SWEEPS == 0)
            self.sweeps += 1
            yield
            if change <= self.params["tolerance"]:
                break
        return Convergence(change <= self.params["tolerance"], sweep + 1, change)
