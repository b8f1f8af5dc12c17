"""The time to a solution with 99% certainty, at the best cutoff for restarts, from repeats on several instances.

`lengths` has a row for each instance and a column for each repeat, and is infinite where a run found no solution.
"""

from typing import NamedTuple

import numpy as np

from ksatlab.analysis.statistics import FEWEST_FOR_MEDIAN, Estimate, sign_test_rank
from ksatlab.base.types import Array

_HAZARD = -np.log(0.01)
_CUTOFFS_PER_DECADE = 24
# A count of successes stands for all values that round to it. Medians of whole counts would move in steps as the
# cutoff grows, and a minimum would find the foot of a step.
_AROUND = np.linspace(-0.5, 0.5, 43)[1::2]
_CAUTION = 2.0  # standard errors held against a cutoff in choosing it
_FEW_SUCCESSES = 2
HIGHEST, LOWEST = "highest cutoff", "lowest cutoff"


class Optimum(NamedTuple):
    tts: Estimate
    cutoff: float
    edge: str | None  # of the cutoffs that the data cover, if the best lies there


def _chance(successes: Array, repeats: int) -> Array:
    """A binomial's median is about (repeats + 1/3)·p − 1/6."""
    return np.clip((successes + 1 / 6) / (repeats + 1 / 3), 0, 1)


def _tts(cutoff: Array | float, chance: Array) -> Array:
    with np.errstate(divide="ignore"):
        return cutoff * np.maximum(_HAZARD / np.abs(np.log1p(-chance)), 1)


class Curve(NamedTuple):
    cutoffs: Array
    successes: Array  # on the median instance
    tts: Array


def curve(lengths: Array, limit: float) -> Curve:
    """Over those cutoffs up to `limit` within which most instances have been solved at least once."""
    seen = np.unique(lengths[lengths <= limit])
    if not len(seen):
        return Curve(seen, seen, seen)
    grid = np.geomspace(seen[0], seen[-1], 2 + int(_CUTOFFS_PER_DECADE * np.log10(seen[-1] / seen[0])))
    cutoffs = np.unique(seen[np.searchsorted(seen, grid * (1 + 1e-12), "right") - 1])
    counts = np.array([(lengths <= cutoff).sum(axis=1) for cutoff in cutoffs])
    usable = (counts > 0).mean(axis=1) > 0.5
    successes = np.median(counts[:, :, None] + _AROUND, axis=(1, 2))[usable]
    return Curve(cutoffs[usable], successes, _tts(cutoffs[usable], _chance(successes, lengths.shape[1])))


def _best(lengths: Array, limit: float) -> tuple[float, float]:
    """The cutoff, and the successes within it. Of two that look alike, the one that is better known wins."""
    found = curve(lengths, limit)
    if not len(found.cutoffs):
        return limit, 0
    chance = np.minimum(_chance(found.successes, lengths.shape[1]), 0.99)
    error = 1.25 * np.sqrt(chance / (1 - chance) / lengths.size) / -np.log1p(-chance)
    place = (np.log(found.tts) + _CAUTION * error).argmin()
    return found.cutoffs[place], found.successes[place]


def optimum(lengths: Array, limit: float, *, is_cut_off: bool) -> Optimum:
    """Each half of the data is scored at the cutoff that the other half chose."""
    count, repeats = lengths.shape
    halves = (
        (lengths[::2], lengths[1::2]) if count >= FEWEST_FOR_MEDIAN else (lengths[:, ::2], lengths[:, 1::2])
    )
    scores = []
    for choosing, scoring in (halves, halves[::-1]):
        cutoff = _best(choosing, limit)[0]
        successes = (scoring <= cutoff).sum(axis=1)[:, None] + np.r_[0.5, _AROUND, -0.5]
        scores.append(_tts(cutoff, _chance(successes, scoring.shape[1])))
    each = np.concatenate(scores)
    value, (cutoff, successes) = float(np.exp(np.median(np.log(each[:, 1:-1])))), _best(lengths, limit)
    if not successes or not np.isfinite(value):
        least = float(_tts(limit, np.array(1 - 0.05 ** (1 / repeats))))
        return Optimum(Estimate(least, least, np.inf, True), np.nan, None)
    rank = sign_test_rank(count)
    ends = (np.sort(each[:, 0])[rank - 1], np.sort(each[:, -1])[-rank]) if rank else (np.nan, np.nan)
    is_highest = is_cut_off and cutoff > limit / 2 and value > cutoff * 1.01
    edge = HIGHEST if is_highest else LOWEST if successes <= _FEW_SUCCESSES else None
    return Optimum(Estimate(value, float(ends[0]), float(ends[1]), False), float(cutoff), edge)
