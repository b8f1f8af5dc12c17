"""Decimation: pass messages, fix the most biased variables or release the least supported, and simplify."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ksatlab.base.hashing import derive_seed
from ksatlab.base.jit import inline, kernel
from ksatlab.base.types import Array
from ksatlab.formula.formula import HARD, Formula
from ksatlab.formula.occurrences import occurrence_lists, variable_of
from ksatlab.solvers.interface import Saved, Setup
from ksatlab.solvers.message.equations import Equations, Work
from ksatlab.solvers.message.graph import FREE, FactorGraph
from ksatlab.solvers.message.temperature import converge_at_y, first_y, next_y

REASONS = ("trivial", "not_converged", "contradiction", "all_decided")
ROUND_COLUMNS = ("fixed", "clauses_left", "violated", "sweeps", "change", "y", "complexity", "largest_bias")


@dataclass(frozen=True)
class Scheme:
    """What sets one decimating solver apart from another, beyond its parameters."""

    equations: type[Equations]
    # If this is false, unit propagation treats every clause as hard.
    allows_violations: bool
    # This is the probability that a round releases variables (backtracks) instead of fixing them.
    release_probability: float = 0.0
    # If this is true, the releasing rounds are evenly spaced instead of drawn at random.
    alternates: bool = False
    # If this is true, variables are ranked by the fraction of clusters that fixing them keeps, instead of by bias.
    ranks_by_certainty: bool = False


class Decimation:
    """The decimation of one formula.

    `fixed` holds 0, 1 or FREE for each variable, and `preferred` the value that its last bias favoured. `reason` is
    None until decimation stops. The attributes change only at the end of a round, so the state can be saved at any
    time.
    """

    def __init__(self, scheme: Scheme, setup: Setup) -> None:
        self._scheme, self._params, self._seed = scheme, setup.params, setup.seed
        self.formula = formula = setup.formula
        self._mandatory = _mandatory_clauses(formula, scheme)
        saved = setup.saved or {
            "fixed": np.full(formula.n, FREE, np.int8),
            "leaning": np.zeros(formula.n, bool),
            "messages": scheme.equations.first_messages(np.diff(formula.starts), setup.seed),
            "rounds": np.empty(0),
            "y": np.array(first_y(setup.params.get("y"), formula)),
            "reason": np.array(-1),
        }
        self.fixed, self.preferred, self._messages = (
            saved[name].copy() for name in ("fixed", "leaning", "messages")
        )
        self.rounds: list[list[float]] = saved["rounds"].reshape(-1, len(ROUND_COLUMNS)).tolist()
        self._y = float(saved["y"])
        self.reason = REASONS[saved["reason"]] if saved["reason"] >= 0 else None

    def save(self) -> Saved:
        return {
            "fixed": self.fixed.copy(),
            "leaning": self.preferred.copy(),
            "messages": np.empty(0) if self.reason else self._messages.copy(),
            "rounds": np.array(self.rounds).reshape(-1),
            "y": np.array(self._y),
            "reason": np.array(REASONS.index(self.reason) if self.reason else -1),
        }

    def guess(self) -> Array:
        """Return a full assignment: the fixed values, and the preferred values of the free variables."""
        return np.where(self.fixed == FREE, self.preferred, self.fixed == 1)

    def run(self) -> Work[None]:
        if not self.rounds and not self.reason:
            self._commit(self.fixed.copy(), None)
        while not self.reason:
            yield from self._round()

    def _round(self) -> Work[None]:
        graph, setting = FactorGraph(self.formula, self.fixed), self._params.get("y")
        if not len(graph.edges):
            self.reason = "all_decided"
            return
        equations = self._scheme.equations(graph, self._messages.take(graph.edges, axis=0), self._params)
        y, convergence = yield from converge_at_y(equations, setting, self._y, not self.rounds)
        beliefs, complexity = equations.beliefs(y), equations.complexity(y)
        bias = np.where(self.fixed == FREE, beliefs[:, 1] - beliefs[:, 0], 0)
        strength, violated = np.abs(bias), int((graph.lengths == 0).sum())
        sizes = (self.fixed != FREE).sum(), len(graph.clauses) - violated, violated
        self.rounds.append([*sizes, equations.sweeps, convergence.change, y, complexity, strength.max()])
        if not convergence.converged:
            self.reason = "not_converged"
            return
        self._messages[graph.edges] = equations.messages
        self._y = next_y(setting, y, complexity, self.formula)
        self.preferred = np.where(self.fixed == FREE, bias > 0, self.fixed == 1)
        free_count = graph.n - sizes[0]
        count = min(math.ceil(self._params["fraction"] * free_count), self._params.get("batch") or graph.n)
        fixed = self.fixed.copy()
        if not (strength > self._params["threshold"]).any():
            self.reason = "trivial"
        elif self._is_releasing():
            support = self._support(equations, beliefs, y)
            fixed[_largest(-support, count, fixed != FREE)] = FREE
            self._commit(fixed, None)
        else:
            rank = 1 - beliefs.min(axis=1) if self._scheme.ranks_by_certainty else strength
            chosen = _largest(rank, count, strength > self._params["threshold"])
            fixed[chosen] = bias[chosen] > 0
            self._commit(fixed, chosen)

    def _is_releasing(self) -> bool:
        probability, number = self._scheme.release_probability, len(self.rounds)
        if self._scheme.alternates:
            return math.floor(number * probability) > math.floor((number - 1) * probability)
        return derive_seed("release", self._seed, number) < probability * 2**63

    def _commit(self, fixed: Array, newly_fixed: Array | None) -> None:
        """Propagate units and accept `fixed`.

        After a contradiction the earlier values stay, so that the finisher gets the formula as it was before this
        round.
        """
        if propagate_units(self.formula, self._mandatory, fixed, newly_fixed):
            self.fixed = fixed
        else:
            self.reason = "contradiction"

    def _support(self, equations: Equations, beliefs: Array, y: float) -> Array:
        """Return for each fixed variable how much its field would favour its value if it alone were released."""
        whole = self._whole_graph
        marginals = np.where(self.fixed[:, None] == FREE, beliefs, self.fixed[:, None] == np.arange(2))
        pushes = marginals[:, ::-1].take(whole.codes)
        pushes[equations.graph.edges] = equations.pushes()
        fields = equations.fields(whole, pushes, y)
        if self._scheme.ranks_by_certainty:
            return 1 - np.where(self.fixed == 1, fields[:, 0], fields[:, 1])
        return (fields[:, 1] - fields[:, 0]) * np.where(self.fixed == 1, 1, -1)

    @cached_property
    def _whole_graph(self) -> FactorGraph:
        return FactorGraph(self.formula, np.full(self.formula.n, FREE, np.int8))


def _mandatory_clauses(formula: Formula, scheme: Scheme) -> Array:
    """Return a mask of the clauses that decimation must not violate."""
    if not scheme.allows_violations:
        return np.ones(formula.m, bool)
    return np.zeros(formula.m, bool) if formula.weights is None else formula.weights == HARD


def _largest(values: Array, count: int, eligible: Array) -> Array:
    """Return the indices of the `count` largest eligible values.

    Ties go to the lower index, whatever sorting algorithm numpy picks for this CPU.
    """
    indices = np.flatnonzero(eligible)
    if len(indices) > count:
        indices = indices[values[indices] >= np.partition(values[indices], -count)[-count]]
    return indices[np.argsort(-values[indices], kind="stable")[:count]]


def propagate_units(
    formula: Formula, mandatory: Array, fixed: Array, newly_fixed: Array | None = None
) -> bool:
    """Fix, in `fixed`, every variable that the `mandatory` clauses force. Return False if one is violated.

    Propagation starts from the variables `newly_fixed`, or from all clauses if that is None.
    """
    queue = np.empty(formula.n, np.int64)
    count = 0 if newly_fixed is None else len(newly_fixed)
    queue[:count] = () if newly_fixed is None else newly_fixed
    lists = occurrence_lists(formula)
    return _propagate(
        formula.literals, formula.starts, *lists, mandatory, fixed, queue, count, newly_fixed is None
    )


@kernel
def _propagate(
    literals: Array,
    starts: Array,
    occurrence_starts: Array,
    occurrences: Array,
    mandatory: Array,
    fixed: Array,
    queue: Array,
    tail: int,
    check_all: bool,
) -> bool:
    if check_all:
        for clause in range(len(mandatory)):
            tail = _force(literals, starts, clause, fixed, queue, tail) if mandatory[clause] else tail
            if tail < 0:
                return False
    head = 0
    while head < tail:
        falsified = 2 * queue[head] + 1 - fixed[queue[head]]
        head += 1
        for entry in range(occurrence_starts[falsified], occurrence_starts[falsified + 1]):
            if mandatory[occurrences[entry]]:
                tail = _force(literals, starts, occurrences[entry], fixed, queue, tail)
                if tail < 0:
                    return False
    return True


@inline
def _force(literals: Array, starts: Array, clause: int, fixed: Array, queue: Array, tail: int) -> int:
    """Fix and enqueue the variable of a unit clause. Return the queue's new end, or -1 if the clause is violated."""
    unit = 0
    for position in range(starts[clause], starts[clause + 1]):
        literal = literals[position]
        value = fixed[variable_of(literal)]
        if value == (literal > 0) or (value == FREE and unit):
            return tail
        if value == FREE:
            unit = literal
    if not unit:
        return -1
    fixed[variable_of(unit)], queue[tail] = unit > 0, variable_of(unit)
    return tail + 1
