"""The counters that probes update at every step of a search. Only the probed version of a kernel holds this code."""

from typing import NamedTuple

import numpy as np

from ksatlab.base.jit import inline
from ksatlab.base.types import Array, Record
from ksatlab.solvers.interface import Saved
from ksatlab.solvers.local.engine.state import State, new_record

RETURN_BINS = 4096
LAGS = (10, 100, 1000)  # Mobility is the mean Hamming distance between assignments this many steps apart.
# Depth, the mean number of violated clauses, leaves out this many steps of the first descent.
DEPTH_FROM = 100
_NEVER = -1
_SUMS = np.dtype([("flips_seen", np.int64), ("bin_width", np.int64), ("violated_sum", np.float64)])


class Counters(NamedTuple):
    """The state of the probes inside a kernel. Checkpoints store the names of the fields, so they must stay."""

    seen: Array  # This is the assignment as it was last observed.
    was_violated: Array
    since: Array  # This is the step at which each clause last became violated or satisfied.
    time_violated: Array  # Each clause was violated for this many steps before `since`.
    # This is a histogram of the steps from a clause's being satisfied to its being violated again. The last bin also
    # holds all longer times.
    returns: Array
    # For each lag, time is cut into windows of that length. `marks[variable, lag index]` equals the number of the
    # current window if the variable differs from its value at the start of that window.
    marks: Array
    distances: Array  # For each lag, this is the Hamming distance from the start of the current window.
    distance_sums: Array  # For each lag, this is the sum of the distances of all finished windows.
    sums: Record


def new_counters(n: int, m: int) -> Counters:
    sums = new_record(_SUMS)
    sums["bin_width"] = max(1, n // 1024)
    return Counters(
        seen=np.zeros(n, np.uint8),
        was_violated=np.zeros(m, np.uint8),
        since=np.full(m, _NEVER),
        time_violated=np.zeros(m, np.int64),
        returns=np.zeros(RETURN_BINS + 1, np.int64),
        marks=np.full((n, len(LAGS)), _NEVER),
        distances=np.zeros(len(LAGS), np.int64),
        distance_sums=np.zeros(len(LAGS), np.int64),
        sums=sums,
    )


@inline
def observe(s: State, is_new_try: bool) -> None:
    """Update the counters. The engine calls this after each step, and after each start or restart (`is_new_try`)."""
    counters, now = s.probe, s.now
    flips, counters.sums.flips_seen = now.flips - counters.sums.flips_seen, now.flips
    if is_new_try or flips > 1:
        for variable in range(s.n):
            _update_variable(s, variable, is_new_try)
        for clause in range(s.m):
            _update_clause(s, clause)
    elif flips:
        variable = now.last_flipped
        _update_variable(s, variable, False)
        for entry in range(s.occurrence_starts[2 * variable], s.occurrence_starts[2 * variable + 2]):
            _update_clause(s, s.occurrences[entry])
    if is_new_try:
        return
    if now.step > DEPTH_FROM:
        counters.sums.violated_sum += now.hard + now.soft
    for index in range(len(LAGS)):
        if now.step % LAGS[index] == 0:
            counters.distance_sums[index] += counters.distances[index]
            counters.distances[index] = 0


@inline
def _update_variable(s: State, variable: int, is_new_try: bool) -> None:
    counters = s.probe
    if counters.seen[variable] == s.value[variable]:
        return
    counters.seen[variable] = s.value[variable]
    if s.now.step == 0:
        return
    for index in range(len(LAGS)):
        # A restart's jump belongs to the step that follows.
        window = (s.now.step - 1 + is_new_try) // LAGS[index]
        is_back = counters.marks[variable, index] == window
        counters.marks[variable, index] = _NEVER if is_back else window
        counters.distances[index] += 1 - 2 * is_back


@inline
def _update_clause(s: State, clause: int) -> None:
    counters, is_violated = s.probe, s.true_count[clause] == 0
    if is_violated == counters.was_violated[clause]:
        return
    waited = s.now.step - counters.since[clause]
    if not is_violated:
        counters.time_violated[clause] += waited
    elif counters.since[clause] != _NEVER:
        counters.returns[min(waited // counters.sums.bin_width, RETURN_BINS)] += 1
    counters.was_violated[clause], counters.since[clause] = is_violated, s.now.step


class Window:
    """The probe `violation_window`: how long each clause is violated within N steps (Ardelius 2006, section 4.4).

    A search does not know its cutoff, so windows open at 2N, 4N, 8N, ... steps, and the last complete one is kept.
    """

    def __init__(self, s: State, saved: Saved) -> None:
        self._length = max(s.n, 1)
        marks: list[int] = saved["marks"].tolist() if saved else [2 * self._length] * 2
        self._opens, self.due = marks
        self._at_opening, self._last = (
            saved[name] if saved else np.zeros(0, int) for name in ("at_opening", "last")
        )

    def record(self, times_violated: Array) -> None:
        """Open or close a window. Call this at the step `due`, with the steps for which each clause was violated."""
        if self.due == self._opens:
            self._at_opening, self.due = times_violated, self.due + self._length
        else:
            self._last, self._at_opening = times_violated - self._at_opening, np.zeros(0, int)
            self._opens = self.due = 2 * self._opens

    def save(self) -> Saved:
        return {
            "marks": np.array([self._opens, self.due]),
            "at_opening": self._at_opening,
            "last": self._last,
        }

    def series(self) -> dict[str, Array]:
        """Return the columns of the last complete window, for the clauses that were violated in it."""
        clauses = np.flatnonzero(self._last)
        opened = np.full(len(clauses), self._opens // 2)
        return {"clause": clauses, "steps": self._last[clauses], "from_step": opened} if len(clauses) else {}
