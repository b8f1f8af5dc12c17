"""A search kernel computes a *block* of runs, one after another in one state.

The runs differ only in their seeds, or also in the literals of their formulas.
Python would take longer to set up a short run than the run takes. So the kernel itself times each run, records its
result, and resets the state for the next. A single run is a block of one.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ksatlab.base.hashing import derive_seeds, list_prefix
from ksatlab.base.intrinsics import copy_bytes
from ksatlab.base.jit import inline, kernel
from ksatlab.base.types import Array, Record
from ksatlab.formula.stack import Stack
from ksatlab.solvers.interface import Saved
from ksatlab.solvers.local.engine import timing
from ksatlab.solvers.local.engine.layouts.interface import Layout
from ksatlab.solvers.local.engine.state import State, new_record
from ksatlab.solvers.local.engine.timing import charge, note_energy, plan_reading, reset_timing
from ksatlab.solvers.local.engine.weights import Weights

_COUNTS = (
    "steps",
    "flips",
    "chain_starts",
    "best_hard",
    "best_high",
    "best_low",
    "is_solved",
    "samples",
    "points",
)
RESULT = np.dtype([*((name, np.int64) for name in _COUNTS), ("seconds", float)])
TRACE = np.dtype(
    [("step", "i8"), ("energy", "f8"), ("best_energy", "f8"), ("flips", "i8"), ("chain_starts", "i8")]
)
# These are the values of `start`: the state is ready, it has only its assignment, or it lacks that too.
READY, ASSIGNED, BLANK = range(3)
_PROGRESS = np.dtype(
    [
        ("run", "i8"),  # This is the number of the run in the state.
        ("start", "i8"),
        ("recorded", "i8"),  # So many runs are over. If that includes `run`, the kernel begins the next.
        ("samples", "i8"),  # So many rows of `Buffers.trace` are filled.
        ("max_steps", "i8"),
        ("step_limit", "i8"),  # At this step the rule ends by itself.
        ("first_stop", "i8"),  # If a run that the kernel begins gets this far, the kernel returns.
        ("p_address", "i8"),
        ("seconds", "f8"),  # This is the CPU time of `run` up to the moment `clock`.
        ("clock", "f8"),
        ("deadline", "f8"),  # No run begins after this moment.
        ("max_seconds", "f8"),  # A run that takes longer is not recorded.
        *((name, "f8") for name in ("cost_unit", "hard_weight", "offset")),  # `Weights` explains these.
        *timing.FIELDS,
    ]
)
_STEP_KEY, _DRAW_KEY = list_prefix("steps"), list_prefix("draws")


class Buffers(NamedTuple):
    at: Record
    # These are the keys of each run's two random streams.
    step_keys: Array
    draw_keys: Array
    formula: Array  # This is `Stack.which`.
    # These copies reset the state for a new run. A row has the address of the target, that of the source, the length,
    # and how far the source moves on from one formula to the next.
    resets: Array
    improvements: Array  # This holds the points of all runs, end to end. It is empty unless they are timed.
    # The rest has room for the results. If it has none, nothing is recorded.
    results: Array
    trace: Array  # This holds the traces of all runs, end to end.
    best: Array
    fields: Array  # This has the bytes of each run's `p`, or no columns if those are of no interest.


class Finished(NamedTuple):
    """What the runs of a block claim. `Buffers` explains the arrays."""

    results: Array
    trace: Array
    best: Array
    improvements: Array
    states: dict[int, Saved]  # These are the checkpoints of the runs that were cut off, by their numbers.
    own_columns: list[dict[str, Any]]  # This is empty if the rule has none.
    follows_chains: bool


NO_RESETS = np.empty((0, 4), np.int64)
_ONE_FORMULA = np.zeros(1, np.int64)
NO_RESULTS = np.empty(0, RESULT), np.empty(0, TRACE), np.empty((0, 0), bool), np.empty((0, 0), np.uint8)


def new_block(seeds: Sequence[int], weights: Weights) -> Buffers:
    at = new_record(_PROGRESS)
    at["cost_unit"], at["hard_weight"], at["offset"] = weights.cost_unit, weights.hard_weight, weights.offset
    at["next_reading"] = timing.NEVER
    return Buffers(at, *stream_keys(seeds), _ONE_FORMULA, NO_RESETS, timing.NO_POINTS, *NO_RESULTS)


def stream_keys(seeds: Sequence[int]) -> tuple[Array, Array]:
    return derive_seeds(_STEP_KEY, seeds), derive_seeds(_DRAW_KEY, seeds)


def room_for(runs: int, samples: int, n: int, field_bytes: int) -> tuple[Array, Array, Array, Array]:
    """Allocate the last four fields of a block."""
    return (
        np.empty(runs, RESULT),
        np.empty(samples, TRACE),
        np.empty((runs, n), bool),
        np.empty((runs, field_bytes), np.uint8),
    )


def arrays_in(part: Any) -> Iterator[Any]:
    """Yield the arrays in nested tuples. A record is an element of an array, which stands for it."""
    if isinstance(part, tuple):
        for each in part:
            yield from arrays_in(each)
    elif isinstance(part, np.ndarray | np.void):
        yield part.base if isinstance(part, np.void) else part


def address_of(array: Array) -> int:
    assert array.flags.c_contiguous
    return array.ctypes.data


def resets_of(used: Any, fresh: Any) -> Array:
    """Return `Buffers.resets` for two tuples of the same form. The caller keeps both alive.

    An array of `fresh` that is larger than its counterpart has a row for each formula.
    """
    return np.array(
        [
            (
                address_of(target),
                address_of(source),
                target.nbytes,
                target.nbytes * (source.size > target.size),
            )
            for target, source in zip(arrays_in(used), arrays_in(fresh), strict=True)
        ]
    )


def for_stack(s: State, layout: Layout, stack: Stack) -> tuple[State, tuple[Array, ...], tuple[Array, ...]]:
    """Return the state with arrays of its own for the formula, those arrays, and what they hold for each formula."""
    each = stack.literals, *stack.occurrence_lists
    own = tuple(np.empty_like(rows[0]) for rows in each)
    s = s._replace(literals=own[0], occurrence_starts=own[1], occurrences=own[2])
    if not layout.for_stack:
        return s, own, each
    data, array, rows = layout.for_stack(s.layout, stack)
    return s._replace(layout=data), (*own, array), (*each, rows)


@inline
def begin_next_run(block: Buffers) -> None:
    at, resets = block.at, block.resets
    at.run, at.start, at.seconds = at.recorded, BLANK, 0.0
    reset_timing(at)
    for row in range(len(resets)):
        copy_bytes(resets[row, 0], resets[row, 1] + resets[row, 3] * block.formula[at.run], resets[row, 2])


@kernel
def read_clock(now: Record, block: Buffers) -> None:
    _take_time(now, block)
    plan_reading(now.step, block.at)


@inline
def _take_time(now: Record, block: Buffers) -> None:
    at = block.at
    charge(at)
    if len(block.improvements):
        energy = _energy(now.best_hard, now.best_high, now.best_low, at)
        note_energy(energy, at, block.improvements, max(len(block.results) - at.recorded, 0))


@kernel
def end_slice(now: Record, trace: Array, best: Array, block: Buffers) -> bool:
    """Charge the run for its time, and record it if it is over. Return whether the kernel should begin the next.

    It should not after a run that was cut off, because the state of that run has yet to be saved.
    """
    at = block.at
    _take_time(now, block)
    has_ended = not now.hard + now.soft or now.step >= at.step_limit
    is_over = has_ended or now.step >= at.max_steps
    if not is_over or at.recorded >= len(block.results) or at.seconds > at.max_seconds:
        return False
    record(now, trace, best, block)
    return has_ended and at.recorded < len(block.results) and at.clock < at.deadline


@kernel
def record(now: Record, trace: Array, best: Array, block: Buffers) -> None:
    """Append the result so far. Its trace ends with the current step, whether or not that is a sample."""
    at = block.at
    earlier = now.samples - (trace[now.samples - 1].step == now.step)
    for sample in range(earlier):
        _append_sample(trace[sample], block)
    copy_sample(now, trace[now.samples])  # That row is free until the next sample.
    _append_sample(trace[now.samples], block)
    result = block.results[at.recorded]
    result.steps, result.flips, result.chain_starts = now.step, now.flips, now.chain_starts
    result.best_hard, result.best_high, result.best_low = now.best_hard, now.best_high, now.best_low
    result.is_solved, result.samples, result.seconds = not now.hard + now.soft, earlier + 1, at.seconds
    result.points, at.first_point = at.points - at.first_point, at.points
    for variable in range(len(best)):
        block.best[at.recorded, variable] = best[variable]
    width = block.fields.shape[1]
    copy_bytes(np.int64(block.fields.ctypes.data) + at.recorded * width, at.p_address, width)
    at.recorded += 1


@inline
def copy_sample(now: Record, row: Record) -> None:
    row.step, row.flips, row.chain_starts = now.step, now.flips, now.chain_starts
    row.hard, row.high, row.low = now.hard, now.high, now.low
    row.best_hard, row.best_high, row.best_low = now.best_hard, now.best_high, now.best_low


@inline
def _append_sample(sample: Record, block: Buffers) -> None:
    at = block.at
    row = block.trace[at.samples]
    row.step, row.flips, row.chain_starts = sample.step, sample.flips, sample.chain_starts
    row.energy = _energy(sample.hard, sample.high, sample.low, at)
    row.best_energy = _energy(sample.best_hard, sample.best_high, sample.best_low, at)
    at.samples += 1


@inline
def _energy(hard: int, high: int, low: int, at: Record) -> float:
    return hard * at.hard_weight + (high * 2.0**32 + low) * at.cost_unit + at.offset
