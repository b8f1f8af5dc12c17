"""The time to a solution with 99% certainty, at the best cutoff for restarts, from repeats on several instances.

`lengths` has a row for each instance and a column for each repeat, and is infinite where a run found no solution.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ksatlab.analysis.estimators.statistics import Estimate, sign_test_rank
from ksatlab.base.types import Array

_HAZARD = -np.log(0.01)
_CUTOFFS_PER_DECADE = 24
# A count of successes stands for all values that round to it. Medians of whole counts would move in steps as the
# cutoff grows, and a minimum would find the foot of a step.
_ROUNDING_OFFSETS = np.linspace(-0.5, 0.5, 43)[1::2]
_ERROR_PENALTY = 2.0  # In choosing a cutoff, this many standard errors are added to each candidate's TTS.
_FEW_SUCCESSES = 2
HIGHEST, LOWEST = "highest cutoff", "lowest cutoff"


class Optimum(NamedTuple):
    """The time to solution (TTS99) of the median instance at its best restart cutoff."""

    tts: Estimate
    cutoff: float
    edge: str | None  # HIGHEST or LOWEST, if the best cutoff lies at that end of those that the data cover


def _success_probability(successes: Array, repeats: int) -> Array:
    """Estimate the success probability p of one run from the median count of successes.

    That count falls short of repeats·p by (1 − 2p)/6 if the instances are alike, and by nothing if they differ
    widely. The correction here lies halfway between the two.
    """
    return np.clip((successes + 1 / 12) / (repeats + 1 / 6), 0, 1)


def _tts(cutoff: Array | float, probability: Array) -> Array:
    """Return TTS99 = cutoff · ln(0.01) / ln(1 − chance), but no less than one cutoff."""
    with np.errstate(divide="ignore"):
        return cutoff * np.maximum(_HAZARD / np.abs(np.log1p(-probability)), 1)


class TtsByCutoff(NamedTuple):
    """TTS99 as a function of the restart cutoff."""

    cutoffs: Array
    successes: Array  # These are counted on the median instance.
    tts: Array


def _of_median(counts: Array) -> Array:
    return np.median(counts[:, :, None] + _ROUNDING_OFFSETS, axis=(1, 2))


def curve(lengths: Array, limit: float, typical: Callable[[Array], Array] = _of_median) -> TtsByCutoff:
    """Compute TTS99 at those cutoffs up to `limit` within which the typical instance is solved at least once.

    `typical` reduces the success counts of all instances to one count for each cutoff.
    """
    seen = np.unique(lengths[lengths <= limit])
    if not len(seen):
        return TtsByCutoff(seen, seen, seen)
    grid = np.geomspace(seen[0], seen[-1], 2 + int(_CUTOFFS_PER_DECADE * np.log10(seen[-1] / seen[0])))
    cutoffs = np.unique(seen[np.searchsorted(seen, grid * (1 + 1e-12), "right") - 1])
    successes = typical(np.array([(lengths <= cutoff).sum(axis=1) for cutoff in cutoffs]))
    cutoffs, successes = cutoffs[successes > 0.5], successes[successes > 0.5]
    return TtsByCutoff(cutoffs, successes, _tts(cutoffs, _success_probability(successes, lengths.shape[1])))


def _error(successes: Any, lengths: Array) -> Array:
    """Return the standard error of the logarithm of the median TTS, from binomial counting noise alone."""
    probability = np.clip(_success_probability(successes, lengths.shape[1]), 1e-9, 0.9)
    return 1.25 * np.sqrt(probability / (1 - probability) / lengths.size) / -np.log1p(-probability)


def _best(
    lengths: Array,
    limit: float,
    typical: Callable[[Array], Array] = _of_median,
    error_penalty: float = _ERROR_PENALTY,
) -> tuple[float, float, float]:
    """Return the cutoff, successes and TTS at the curve's minimum. Of two similar points, the less noisy wins."""
    found = curve(lengths, limit, typical)
    if not len(found.cutoffs):
        return limit, 0, np.inf
    place = (np.log(found.tts) + error_penalty * _error(found.successes, lengths)).argmin()
    return found.cutoffs[place], found.successes[place], found.tts[place]


def _held_out(lengths: Array, limit: float) -> float:
    """Estimate TTS by two-fold cross-validation: each half of the repeats is scored at the other's cutoff."""
    halves, scores = (lengths[:, ::2], lengths[:, 1::2]), []
    for choosing, scoring in (halves, halves[::-1]):
        cutoff = _best(choosing, limit)[0]
        successes = (scoring <= cutoff).sum(axis=1)[:, None] + _ROUNDING_OFFSETS
        scores.append(_tts(cutoff, _success_probability(successes, scoring.shape[1])))
    return float(np.exp(np.median(np.log(scores))))


def _interval(lengths: Array, limit: float) -> tuple[float, float]:
    """Return the sign test's interval for the minimum of the median TTS.

    At every cutoff the median lies between the instances at two ranks, so its minimum lies between their minima.
    """
    if not (rank := sign_test_rank(len(lengths))):
        return np.nan, np.nan
    # Small counts are noisy. Without more caution, the luckiest instance would favour the shortest cutoff.
    low = _best(lengths, limit, lambda counts: np.sort(counts)[:, -rank] + 0.5, 4 * _ERROR_PENALTY)[2]
    _, successes, high = _best(lengths, limit, lambda counts: np.sort(counts)[:, rank - 1] - 0.5 + 1e-9)
    # The upper end is widened because a minimum of noisy values is itself too low.
    return low, high * float(np.exp(_error(successes, lengths)))


def optimum(lengths: Array, limit: float, *, is_cut_off: bool) -> Optimum:
    """Estimate TTS99 at the best restart cutoff up to `limit`.

    `is_cut_off` says whether the study's cutoff stopped any run. Unless more than half of the instances are solved,
    the result is only a lower bound.
    """
    value = _held_out(lengths, limit)
    cutoff, successes, _ = _best(lengths, limit)
    if (lengths <= limit).any(axis=1).mean() <= 0.5 or not np.isfinite(value):
        lower_bound = float(_tts(limit, np.array(1 - 0.05 ** (1 / lengths.shape[1]))))
        return Optimum(Estimate(lower_bound, lower_bound, np.inf, True), np.nan, None)
    low, high = _interval(lengths, limit)
    is_highest = is_cut_off and cutoff > limit / 2 and value > cutoff * 1.01
    # If a cutoff with few successes still wins under twice the penalty, the curve really is lowest there.
    is_lowest = max(successes, _best(lengths, limit, error_penalty=2 * _ERROR_PENALTY)[1]) <= _FEW_SUCCESSES
    edge = HIGHEST if is_highest else LOWEST if is_lowest else None
    return Optimum(
        Estimate(value, np.minimum(low, value), np.maximum(high, value), False), float(cutoff), edge
    )
