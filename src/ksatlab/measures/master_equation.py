"""Rate equations for focused search on random 3-SAT. docs/master-equation.md derives them.

A variable's state counts its clauses in six classes: its own literal false or true, with 0, 1 or 2 others true.
"""

from typing import NamedTuple

import numpy as np
from scipy import special, stats
from scipy.integrate import RK23

from ksatlab.base.jit import kernel
from ksatlab.base.types import Array

MAX_ALPHA = 4.5
_CLASS_PROBABILITIES = np.array([1, 2, 1, 1, 2, 1]) / 8
_TRUE_LITERALS = np.array([0, 1, 2, 1, 2, 3])
_OTHERS_TRUE = np.array([0, 1, 2, 0, 1, 2])
# A neighbour's flip moves a clause from one class to the next, with the variable's own literal unchanged.
_SOURCES, _TARGETS = np.array([0, 1, 3, 4, 1, 2, 4, 5]), np.array([1, 2, 4, 5, 0, 1, 3, 4])
_DEGREE_TAIL = 2e-3
SOLVED = 1e-5  # An energy per variable below this counts as zero.
_MAX_TAU = 250  # At the threshold the energy lingers near zero, and τ runs far ahead of t.
_MERGED = {4: [0, 1, 2, 1, 2, 3], 5: [0, 1, 2, 3, 2, 4], 6: [0, 1, 2, 3, 4, 5]}


class Trajectory(NamedTuple):
    """The solution of the master equation over time. Each field has an entry for each step of the integrator."""

    steps_per_n: Array
    energy_per_n: Array
    # The total probability and the mean degree are conserved, so they check the integration.
    probability: Array
    mean_degree: Array


class MasterEquation:
    """The rate equations of focused Metropolis search with the noise `eta`, at the clause density `alpha`."""

    def __init__(self, alpha: float, eta: float = 1.0, classes: int = 5) -> None:
        """An `eta` of 1 gives the random walk. With fewer than six `classes`, the closure merges some."""
        max_degree = int(stats.poisson.isf(_DEGREE_TAIL, 3 * alpha))
        self._counts = counts = _states(max_degree)
        degrees = counts.sum(axis=1)
        digits = (max_degree + 1) ** np.arange(5, -1, -1)
        codes = counts @ digits  # The codes are sorted, as `searchsorted` needs.
        self._flipped = np.searchsorted(codes, np.roll(counts, 3, axis=1) @ digits).astype(np.uint32)
        self._moved = np.empty((len(counts), len(_SOURCES)), np.uint32)
        for move, (source, target) in enumerate(zip(_SOURCES, _TARGETS, strict=True)):
            self._moved[:, move] = np.searchsorted(
                codes, codes + (counts[:, source] > 0) * (digits[target] - digits[source])
            )
        self._flip_rates = counts[:, 0] * float(eta) ** np.maximum(counts[:, 3] - counts[:, 0], 0)
        # The rare degrees above the maximum are left out, and the rest are reweighted to keep the mean.
        start = np.exp(
            counts @ np.log(3 * alpha * _CLASS_PROBABILITIES) - special.gammaln(counts + 1).sum(axis=1)
        )
        for _ in range(20):
            start *= (3 * alpha * start.sum() / (start @ degrees)) ** degrees
        self._start, self._degrees = start / start.sum(), degrees
        # States that the closure cannot tell apart share their probability as they did at the start.
        self._groups = np.unique(
            counts @ (max_degree + 1) ** np.array(_MERGED[classes]), return_inverse=True
        )[1]
        self._shares = self._start / np.bincount(self._groups, self._start)[self._groups]

    def _derivative(self, _: float, state: Array) -> Array:
        """Return the derivative by τ of the state, whose last entry is the time t.

        dt = <u> dτ, where <u> is the mean number of violated clauses of a variable. This keeps the rates finite as
        the energy vanishes.
        """
        p, change = state[self._groups] * self._shares, np.zeros(len(self._groups))
        violated = _flow(
            p, self._counts, self._flip_rates, self._flipped, self._moved, np.zeros((3, 8)), change
        )
        return np.append(np.bincount(self._groups, change), violated)

    def integrate(self, until: float) -> Trajectory:
        """Integrate up to `until` steps per variable, or until the energy has vanished."""
        start = np.append(np.bincount(self._groups, self._start), 0)
        solver = RK23(self._derivative, 0, start, _MAX_TAU, rtol=1e-3, atol=1e-7)
        violated, degrees = (
            np.bincount(self._groups, self._shares * x) for x in (self._counts[:, 0], self._degrees)
        )
        rows = []
        while True:
            p, time = solver.y[:-1], solver.y[-1]
            rows.append((time, (p * violated).sum() / 3, p.sum(), (p * degrees).sum()))
            if time >= until or rows[-1][1] < SOLVED or solver.status != "running":
                return Trajectory(*np.array(rows).T)
            solver.step()


def _states(max_degree: int) -> Array:
    """Return all tuples of six counts whose sum is at most `max_degree`, in lexicographic order."""
    states = np.zeros((1, 0), np.int8)
    for _ in range(6):
        room = max_degree + 1 - states.sum(axis=1)
        last = np.arange(room.sum()) - np.repeat(np.cumsum(room) - room, room)
        states = np.column_stack([np.repeat(states, room, axis=0), last.astype(np.int8)])
    return states


@kernel
def _flow(
    p: Array, counts: Array, flip_rates: Array, flipped: Array, moved: Array, scratch: Array, change: Array
) -> float:
    """Add the probability flow between states to `change`, and return <u>, the mean number of violated clauses."""
    totals, flipping, rates = scratch[0], scratch[1], scratch[2]
    for state in range(len(counts)):
        for kind in range(6):
            totals[kind] += p[state] * counts[state, kind]
            flipping[kind] += p[state] * counts[state, kind] * flip_rates[state]
    for move in range(8):
        source = _SOURCES[move]
        # The neighbour that flips sees the same clause with as many true literals.
        rises = _TARGETS[move] > source
        neighbours = 2 - _OTHERS_TRUE[source] if rises else _OTHERS_TRUE[source]
        neighbour_class = _TRUE_LITERALS[source] if rises else 2 + _TRUE_LITERALS[source]
        rates[move] = neighbours * flipping[neighbour_class] / totals[neighbour_class]
    for state in range(len(counts)):
        leaving = p[state] * flip_rates[state]
        change[flipped[state]] += leaving
        for move in range(8):
            flow = p[state] * counts[state, _SOURCES[move]] * rates[move]
            change[moved[state, move]] += flow
            leaving += flow
        change[state] -= leaving
    return totals[0]
