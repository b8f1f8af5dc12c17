"""What probes count at every step of a search. Only the probed version of a kernel holds this code."""

from typing import NamedTuple

import numpy as np

from ksatlab.base.jit import inline
from ksatlab.base.types import Array, Record
from ksatlab.solvers.local.engine.state import State, new_record

RETURN_BINS = 4096
LAGS = (10, 100, 1000)
DEPTH_FROM = 100  # the steps of the first descent that depth leaves out
_NEVER = -1
_SUMS = np.dtype([("flips_seen", np.int64), ("bin_width", np.int64), ("violated_sum", np.float64)])


class Tallies(NamedTuple):
    seen: Array  # the assignment as last observed
    was_violated: Array
    since: Array  # when each clause last became violated or satisfied
    time_violated: Array  # up to then
    returns: (
        Array  # a histogram of the times between being satisfied and violated again; the last bin is open
    )
    # For each lag, time is cut into windows that long. A variable differs from the window's start if it has that mark.
    marks: Array
    distances: Array
    distance_sums: Array
    sums: Record


def new_tallies(n: int, m: int) -> Tallies:
    sums = new_record(_SUMS)
    sums["bin_width"] = max(1, n // 1024)
    by_clause = np.zeros(m, np.uint8), np.full(m, _NEVER), np.zeros(m, np.int64)
    by_lag = np.full((n, len(LAGS)), _NEVER), np.zeros(len(LAGS), np.int64), np.zeros(len(LAGS), np.int64)
    return Tallies(np.zeros(n, np.uint8), *by_clause, np.zeros(RETURN_BINS + 1, np.int64), *by_lag, sums)


@inline
def observe(s: State, is_new_try: bool) -> None:
    """Called after each step, and after each new assignment."""
    tallies, now = s.probe, s.now
    flips, tallies.sums.flips_seen = now.flips - tallies.sums.flips_seen, now.flips
    if is_new_try or flips > 1:
        for variable in range(s.n):
            _note_variable(s, variable, is_new_try)
        for clause in range(s.m):
            _note_clause(s, clause)
    elif flips:
        variable = now.last_flipped
        _note_variable(s, variable, False)
        for entry in range(s.occurrence_starts[2 * variable], s.occurrence_starts[2 * variable + 2]):
            _note_clause(s, s.occurrences[entry])
    if is_new_try:
        return
    if now.step > DEPTH_FROM:
        tallies.sums.violated_sum += now.hard + now.soft
    for index in range(len(LAGS)):
        if now.step % LAGS[index] == 0:
            tallies.distance_sums[index] += tallies.distances[index]
            tallies.distances[index] = 0


@inline
def _note_variable(s: State, variable: int, is_new_try: bool) -> None:
    tallies = s.probe
    if tallies.seen[variable] == s.value[variable]:
        return
    tallies.seen[variable] = s.value[variable]
    if s.now.step == 0:
        return
    for index in range(len(LAGS)):
        # A restart's jump belongs to the step that follows.
        window = (s.now.step - 1 + is_new_try) // LAGS[index]
        is_back = tallies.marks[variable, index] == window
        tallies.marks[variable, index] = _NEVER if is_back else window
        tallies.distances[index] += 1 - 2 * is_back


@inline
def _note_clause(s: State, clause: int) -> None:
    tallies, is_violated = s.probe, s.true_count[clause] == 0
    if is_violated == tallies.was_violated[clause]:
        return
    waited = s.now.step - tallies.since[clause]
    if not is_violated:
        tallies.time_violated[clause] += waited
    elif tallies.since[clause] != _NEVER:
        tallies.returns[min(waited // tallies.sums.bin_width, RETURN_BINS)] += 1
    tallies.was_violated[clause], tallies.since[clause] = is_violated, s.now.step
