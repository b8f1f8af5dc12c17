"""Gives the series `improvements` to stored runs that serve an experiment with `max_seconds` but were not timed.

The store keeps such a run as it is.
"""

import numpy as np

from ksatlab.base.arrays import ranges
from ksatlab.base.rows import Block, Ragged
from ksatlab.solvers.improvements import POINT, as_series, estimated_seconds
from ksatlab.solvers.interface import IMPROVEMENTS


def with_improvements(block: Block) -> Block:
    """Estimate the missing points from each run's trace. Without a usable trace, only its result is known."""
    seconds, energy = block.columns["cpu_seconds"], block.columns["best_energy"]
    is_missing = (block.lengths(IMPROVEMENTS) == 0) & ~np.isnan(energy)
    if not is_missing.any():
        return block
    # Decimation takes an unknown share of the time, and no steps.
    is_traced = is_missing & (block.lengths("trace") > 0) & (block.lengths("decimation") == 0)
    rows = np.flatnonzero(is_missing & ~is_traced)
    parts = [(rows, seconds[rows], energy[rows])]
    if is_traced.any():
        offsets, trace = block.series["trace"]
        lengths = block.lengths("trace")[is_traced]
        rows, samples = np.flatnonzero(is_traced).repeat(lengths), ranges(offsets[:-1][is_traced], lengths)
        lasts, best = offsets[1:][rows] - 1, trace["best_energy"]
        falls = (samples == offsets[rows]) | (best[samples] < best[samples - 1])
        rows, samples, lasts = rows[falls], samples[falls], lasts[falls]
        moments = estimated_seconds(trace["step"][samples], trace["step"][lasts], seconds[rows])
        parts.append((rows, moments, np.where(best[samples] == best[lasts], energy[rows], best[samples])))
    if timed := block.series.get(IMPROVEMENTS):
        rows = np.arange(len(block)).repeat(block.lengths(IMPROVEMENTS))
        parts.append((rows, timed.arrays["seconds"], timed.arrays["best_energy"]))
    rows, *columns = map(np.concatenate, zip(*parts, strict=True))
    points = np.rec.fromarrays(columns, POINT)[np.argsort(rows, kind="stable")]
    series = Ragged.of(np.bincount(rows, minlength=len(block)), as_series(points))
    is_estimated = block.columns["times_estimated"] | (is_traced & (block.columns["steps"] > 0))
    return Block(block.columns | {"times_estimated": is_estimated}, block.series | {IMPROVEMENTS: series})
