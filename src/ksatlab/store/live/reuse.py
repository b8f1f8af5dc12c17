"""Decides from how far a stored run got whether it can be reused, or resumed, for a given cutoff."""

import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ksatlab.base.numbers import NO_LIMIT
from ksatlab.base.rows import as_objects
from ksatlab.base.types import Array
from ksatlab.protocols.columns import PAUSED
from ksatlab.solvers.interface import StopCode
from ksatlab.store.format.table import Table
from ksatlab.study.runs import Cutoff

_COLUMNS = (
    "status",
    "ended",
    "steps",
    "cpu_seconds",
    "max_steps",
    "max_seconds",
    "stop_code",
    "wall_seconds",
    "wall_limit",
    "steps_at_most",
)


class Extent(NamedTuple):
    """How far a stored run got, and why it stopped.

    The fields may also be arrays, for many runs. The methods then take a cutoff of arrays, and return an array.
    """

    status: Any
    ended: Any  # the run is over for good, so a higher cutoff would change nothing
    steps: Any
    cpu_seconds: Any
    cutoff: Cutoff  # the cutoff that the run was given
    is_timed: Any  # a time limit stopped it, so a repetition may stop at another step
    # These two are known for some runs of external programs.
    wall_seconds: Any = 0
    steps_at_most: Any = 0  # the cutoff that a program got which does not report its steps

    def answers(self, cutoff: Cutoff) -> Any:
        """Return whether a fresh run with that cutoff could give exactly this result."""
        own, is_untimed = self.cutoff, self.is_timed ^ True
        is_result = (self.status != PAUSED) & (self.status != "failed")
        is_within_steps = (self.steps <= cutoff.steps) & (self.steps_at_most <= cutoff.steps)
        is_uncut_by_wall = is_untimed | (self.wall_seconds < own.wall_seconds)
        suits_wall = (cutoff.wall_seconds == own.wall_seconds) | (
            is_uncut_by_wall & (self.wall_seconds <= cutoff.wall_seconds)
        )
        # A run may end a moment after its time is up. It still counts as within the budget that it had.
        is_in_time = (self.cpu_seconds <= cutoff.seconds) | (own.seconds <= cutoff.seconds)
        stops_there = (self.is_timed & (own.seconds == cutoff.seconds)) | (
            is_untimed & is_in_time & (self.ended | (own.steps == cutoff.steps))
        )
        return is_result & is_within_steps & suits_wall & stops_there

    def is_within(self, cutoff: Cutoff) -> Any:
        """Return whether the run has not gone beyond that cutoff."""
        return (self.steps <= cutoff.steps) & (self.cpu_seconds <= cutoff.seconds)

    def flat(self) -> list[Any]:
        """Return the fields in order, with those of the cutoff in its place."""
        return [*self[:4], *self.cutoff, *self[5:]]

    @staticmethod
    def from_flat(fields: Iterable[Any]) -> "Extent":
        status, ended, steps, cpu_seconds, max_steps, max_seconds, wall_limit, *others = fields
        return Extent(status, ended, steps, cpu_seconds, Cutoff(max_steps, max_seconds, wall_limit), *others)

    def take(self, indices: Array) -> "Extent":
        """Return the arrays' elements at those indices."""
        return Extent.from_flat(field[indices] for field in self.flat())

    def item(self, index: int) -> "Extent":
        """Return the extent of one of the runs in the arrays."""
        return Extent.from_flat(field.item(index) for field in self.flat())


def extents_of(columns: Mapping[str, Array]) -> Extent:
    """Return the extents of a block's rows, as arrays."""
    seconds, max_steps, max_seconds = (
        np.fmax(columns["cpu_seconds"], 0),
        columns["max_steps"],
        columns["max_seconds"],
    )
    cutoff = Cutoff(
        np.where(max_steps < 0, NO_LIMIT, max_steps),
        np.where(max_seconds > 0, max_seconds, math.inf),
        np.fmin(columns["wall_limit"], math.inf),
    )
    # A run that records no wall time took at least its CPU time, or else the limit that stopped it.
    at_least = np.where(columns["stop_code"] == StopCode.TIME_LIMIT.encode(), math.inf, seconds)
    return Extent(
        as_objects(columns["status"]),
        columns["ended"].astype(bool),
        np.maximum(columns["steps"], 0),
        seconds,
        cutoff,
        columns["stop_code"] != b"",
        np.where(np.isnan(columns["wall_seconds"]), at_least, columns["wall_seconds"]),
        np.maximum(columns["steps_at_most"], 0),
    )


def read_extents(table: Table, rows: slice) -> Extent:
    return extents_of(table.block(rows, (), _COLUMNS).columns)
