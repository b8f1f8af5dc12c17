"""This is plain DPLL (Davis, Logemann and Loveland): unit propagation and backtracking, without learning or
restarts.

It branches on the variable that occurs most often, with both signs, in the shortest clauses that are not yet
satisfied. A step is a branch: one value tried for such a variable.
"""

import time
from typing import NamedTuple

import numpy as np

from ksatlab.base.intrinsics import signed
from ksatlab.base.jit import inline, kernel
from ksatlab.base.types import Array
from ksatlab.formula.occurrences import code_of, occurrence_lists
from ksatlab.solvers.interface import SLICE_SECONDS, Outcome, Saved, Setup, Solver, Title

_STEPS, _DEPTH, _PHASE = range(3)  # These are indices into `now`.
_OPEN, _CONFLICT, _SOLVED, _REFUTED = range(4)
_FREE = 2
_LONGEST = 12  # Longer clauses weigh as much as those of this length.


class Tree(NamedTuple):
    """This is the state of the search. The trail holds literals as their codes, so a negation is `code ^ 1`."""

    literals: Array
    clause_starts: Array
    occurrence_starts: Array
    occurrences: Array
    value: Array
    true_count: Array
    free_count: Array
    trail: Array  # These are the true literals, in the order in which they were set.
    has_sibling: Array  # This says, for each place on the trail, whether the other value is yet to be tried.
    score: Array
    now: Array


@inline
def _assign(t: Tree, code: int, has_sibling: bool) -> None:
    t.trail[t.now[_DEPTH]], t.has_sibling[t.now[_DEPTH]] = code, has_sibling
    t.now[_DEPTH] += 1
    t.value[code >> 1] = code & 1
    _update_counts(t, code, 1)


@inline
def _update_counts(t: Tree, code: int, change: int) -> None:
    for entry in range(t.occurrence_starts[code], t.occurrence_starts[code + 1]):
        t.true_count[t.occurrences[entry]] += change
    for entry in range(t.occurrence_starts[code ^ 1], t.occurrence_starts[(code ^ 1) + 1]):
        t.free_count[t.occurrences[entry]] -= change


@inline
def _propagate_clause(t: Tree, clause: int) -> None:
    """Set the last free literal if the clause is unit, or record a conflict if all its literals are false."""
    if t.true_count[clause] or t.free_count[clause] > 1:
        return
    for position in range(t.clause_starts[clause], t.clause_starts[clause + 1]):
        code = signed(code_of(t.literals[position]))
        if t.value[code >> 1] == _FREE:
            _assign(t, code, False)
            return
    t.now[_PHASE] = _CONFLICT


@inline
def _propagate(t: Tree, place: int) -> None:
    """Run unit propagation for the literals on the trail from `place` on."""
    while place < t.now[_DEPTH] and t.now[_PHASE] == _OPEN:
        false = t.trail[place] ^ 1
        for entry in range(t.occurrence_starts[false], t.occurrence_starts[false + 1]):
            _propagate_clause(t, t.occurrences[entry])
        place += 1


@inline
def _choose(t: Tree) -> int:
    """Return the literal to try first, or -1 if every clause is satisfied."""
    t.score[:] = 0
    for clause in range(len(t.true_count)):
        if not t.true_count[clause]:
            weight = 4.0 ** (_LONGEST - min(t.free_count[clause], _LONGEST))
            for position in range(t.clause_starts[clause], t.clause_starts[clause + 1]):
                t.score[code_of(t.literals[position])] += weight
    chosen, best = -1, 1.0
    for variable in range(len(t.value)):
        false, true = t.score[2 * variable], t.score[2 * variable + 1]
        merit = (false + 1) * (true + 1)
        if t.value[variable] == _FREE and merit > best:
            chosen, best = 2 * variable + (true >= false), merit
    return chosen


@kernel
def _begin(t: Tree, depth: int) -> None:
    """Replay the first `depth` literals of the trail, or propagate the formula's unit clauses if `depth` is 0."""
    for place in range(depth):
        _assign(t, t.trail[place], t.has_sibling[place])
    if depth == 0:
        for clause in range(len(t.true_count)):
            _propagate_clause(t, clause)
        _propagate(t, 0)


@kernel
def _branch(t: Tree, max_steps: int) -> None:
    """Branch and backtrack until the formula is decided or `max_steps` is reached."""
    while t.now[_PHASE] < _SOLVED:
        place = t.now[_DEPTH]
        if t.now[_PHASE] == _OPEN:
            code = _choose(t)
        else:
            place -= 1
            while place >= 0 and not t.has_sibling[place]:
                place -= 1
            code = t.trail[place] ^ 1 if place >= 0 else -1
        if code < 0:
            t.now[_PHASE] = _SOLVED if t.now[_PHASE] == _OPEN else _REFUTED
        if code < 0 or t.now[_STEPS] >= max_steps:
            return
        while t.now[_DEPTH] > place:
            t.now[_DEPTH] -= 1
            t.value[t.trail[t.now[_DEPTH]] >> 1] = _FREE
            _update_counts(t, t.trail[t.now[_DEPTH]], -1)
        _assign(t, code, t.now[_PHASE] == _OPEN)
        t.now[_STEPS], t.now[_PHASE] = t.now[_STEPS] + 1, _OPEN
        _propagate(t, place)


class TreeSearch:
    best_energy = None

    def __init__(self, setup: Setup) -> None:
        f, saved = setup.formula, setup.saved
        by_clause = np.zeros(f.m, np.int32), f.lengths.astype(np.int32)
        by_place = np.zeros(f.n, np.int64), np.zeros(f.n, bool)
        value, now = np.full(f.n, _FREE, np.int8), np.zeros(3, np.int64)
        self._tree = t = Tree(
            f.literals, f.starts, *occurrence_lists(f), value, *by_clause, *by_place, np.zeros(2 * f.n), now
        )
        self._slice = max(1, 10**6 // (100 + len(f.literals)))
        depth = len(saved["trail"]) if saved else 0
        if saved:
            t.trail[:depth], t.has_sibling[:depth] = saved["trail"], saved["has_sibling"]
        _begin(t, depth)
        if saved:
            now[:] = saved["now"]

    @property
    def steps(self) -> int:
        return int(self._tree.now[_STEPS])

    def advance(self, max_steps: int, seconds: float = SLICE_SECONDS) -> bool:
        limit = time.perf_counter() + seconds
        while True:
            _branch(self._tree, min(self.steps + self._slice, max_steps))
            is_done = self._tree.now[_PHASE] >= _SOLVED or self.steps >= max_steps
            if is_done or time.perf_counter() > limit:
                return bool(is_done)

    def save(self) -> Saved:
        t, depth = self._tree, self._tree.now[_DEPTH]
        return {
            "trail": t.trail[:depth].copy(),
            "has_sibling": t.has_sibling[:depth].copy(),
            "now": t.now.copy(),
        }

    def outcome(self) -> Outcome:
        phase = self._tree.now[_PHASE]
        if phase == _SOLVED:
            return Outcome("solved", True, self.steps, assignment=self._tree.value == 1)
        return Outcome("unsat" if phase == _REFUTED else "cutoff", bool(phase == _REFUTED), self.steps)


SOLVER = Solver(
    "dpll",
    "Plain DPLL, which also proves formulas unsatisfiable. A step is a branch, and the seed plays no part",
    1,
    (),
    TreeSearch,
    family="other",
    step_kind="branch",
    title=Title("DPLL"),
)
