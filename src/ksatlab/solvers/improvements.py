"""The series `improvements`, which says at which CPU time a run reached which best energy.

A point's time is that of the first reading of the clock after the improvement. Of the points in one interval of a
fixed grid only the last is kept, so a series has at most 20 points for its first 10 ms, and 48 for each tenfold of
time after that. The gap between readings and the grid together delay a point by less than 1 ms or 10%.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ksatlab.base.types import Array

POINT = np.dtype([("seconds", float), ("best_energy", float)])
# A search reads the clock after so many seconds, or after that share of its time so far if that is longer.
READING_SECONDS, READING_SHARE = 2e-4, 0.02
_GRID_SECONDS, _GRID_SHARE = 5e-4, 0.05
_SAVED = "improvements"
# A search calls this with its new best energies, each after the CPU seconds that have passed since it was reached.
Listener = Callable[[Iterable[tuple[float, float]]], None]


def is_last_in_interval(seconds: Array) -> Array:
    """Return which of these times are not followed by another in the same interval of the grid."""
    even_until = _GRID_SECONDS / _GRID_SHARE
    beyond = np.log(np.maximum(seconds / even_until, 1)) / math.log1p(_GRID_SHARE)
    interval = np.floor(np.minimum(seconds, even_until) / _GRID_SECONDS + beyond)
    return np.diff(interval, append=math.inf) != 0


def as_series(points: Array) -> dict[str, Array]:
    return {name: points[name].copy() for name in points.dtype.names or ()}


def trace_of_best(points: Iterable[Sequence[Any]]) -> dict[str, Array]:
    """Return the series `trace` of a run of which only some steps are known, each with its best energy."""
    steps, energies = zip(*points, strict=True)
    best, unknown = np.array(energies, float), np.full(len(steps), -1)
    return {
        "step": np.array(steps, np.int64),
        "energy": best,
        "best_energy": best,
        "flips": unknown,
        "chain_starts": unknown,
    }


def as_saved(points: Array) -> dict[str, Array]:
    """Return the part of a checkpoint that holds these points."""
    return {_SAVED: points.view(float)}


def ending_at(points: Array, seconds: float, energy: float) -> Array:
    """Return the points of a run that has used those seconds, and whose best assignment has that energy."""
    energy = float(energy)
    # A search adds real weights up in another order than the recount does.
    if len(points) and math.isclose(points["best_energy"][-1], energy, rel_tol=1e-12):
        points = points.copy()
        points["best_energy"][-1] = energy
    reached = points["best_energy"] <= energy
    last = np.array([(points["seconds"][reached].min(initial=seconds), energy)], POINT)
    points = np.concatenate([points[~reached], last])
    points["seconds"] = np.minimum(points["seconds"], seconds)
    return points


def estimated_seconds(step: Array, last_step: Array, seconds: Array | float) -> Array:
    """Return when a run that was not timed took those steps, if all its steps took equally long."""
    return (step + 1) / (last_step + 1) * seconds


class Improvements:
    """This collects the points of one run."""

    _THIN_AT = 4096

    def __init__(self, saved: Mapping[str, Array] | None = None) -> None:
        self._points: list[tuple[float, float]] = []
        if saved and _SAVED in saved:
            self._points = saved[_SAVED].view(POINT).tolist()

    def __len__(self) -> int:
        return len(self._points)

    def add(self, seconds: float, energy: float) -> None:
        """Note an energy, unless it is no lower than the last."""
        last_seconds, last_energy = self._points[-1] if self._points else (0.0, math.inf)
        if energy < last_energy:
            self._points.append((max(seconds, last_seconds), energy))
            if len(self._points) >= self._THIN_AT:
                self._points = self.points().tolist()

    def cut(self, seconds: float, energy: float | None) -> None:
        """Forget what the run found after it had that best energy."""
        self._points = [] if energy is None else ending_at(self.points(), seconds, energy).tolist()

    def points(self) -> Array:
        points = np.array(self._points, POINT)
        return points[is_last_in_interval(points["seconds"])]
