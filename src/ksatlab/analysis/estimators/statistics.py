"""Estimates whose intervals hold in small samples, from runs that may have been cut off.

The unit of every interval is the instance, since repeats share one. `verification/test_coverage.py` simulates each.
Every analysing process imports this module, so it does without scipy.stats, which is slow to import.
"""

import bisect
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from ksatlab.base.types import Array

LEVEL = 0.95
RESAMPLES = 1000

MIN_FOR_RESAMPLING = 10
_MAX_SKEW = 2 / 3  # One side then grows threefold, which covers a single count among zeros.
_TAIL = (1 - LEVEL) / 2


class Estimate(NamedTuple):
    """A point estimate with its 95% confidence interval. The ends are NaN if there is no interval."""

    value: float
    low: float = np.nan
    high: float = np.nan
    is_bound: bool | None = None  # Whether `value` is only a lower bound, or None if it never can be.

    def columns(self, name: str) -> dict[str, Any]:
        """Return the estimate as the table columns `name`, `name_low`, `name_high` and `name_is_bound`."""
        bound = {} if self.is_bound is None else {f"{name}_is_bound": self.is_bound}
        return {name: self.value, f"{name}_low": self.low, f"{name}_high": self.high} | bound


def percentile_interval(resampled: Array) -> tuple[float, float]:
    """Return the 95% percentile interval of bootstrap resamples."""
    if not len(resampled):
        return np.nan, np.nan
    low, high = np.quantile(resampled, [_TAIL, 1 - _TAIL], method="inverted_cdf")
    return float(low), float(high)


def from_resamples(values: Array) -> Estimate:
    """Return the first value, which is as measured, with the percentile interval of the other, resampled ones."""
    resampled = values[1:][np.isfinite(values[1:]) & np.isfinite(values[0])]
    return Estimate(values[0], *percentile_interval(resampled))


def instance_means(values: Any, instances: Any) -> Array:
    """Return the mean of the values on each instance, in order of first appearance."""
    codes = pd.factorize(np.asarray(instances))[0]
    return np.bincount(codes, np.asarray(values, float)) / np.bincount(codes)


def t_critical_value(degrees: float, comparisons: int = 1) -> float:
    """Return the critical value of Student's t distribution, Bonferroni-corrected for `comparisons` intervals."""
    return float(special.stdtrit(degrees, 1 - _TAIL / comparisons))


def mean(values: Any, instances: Any, *, is_signed: bool = False) -> Estimate:
    """Estimate the mean over instances, with Student's t interval.

    If no value is negative, and `is_signed` does not say that one could be, the upper end lets the spread grow in
    proportion to the mean. That is because a skewed sample that lacks its rare large values is too narrow as well as
    too low. That end may be infinite, so for counts and for samples with zeros it is at most a gamma interval's.
    """
    if not len(values):
        return Estimate(np.nan)
    each = instance_means(values, instances)
    value = float(each.mean())
    if np.ptp(each) <= 1e-12 * abs(value):  # One instance, or a few that agree by chance, show no spread.
        return Estimate(value)
    half_width = t_critical_value(len(each) - 1) * each.std(ddof=1) / np.sqrt(len(each))
    if is_signed or each.min() < 0:
        return Estimate(value, value - half_width, value + half_width)
    high = value / (1 - half_width / value) if half_width < value else np.inf
    if each.min() == 0 or not (np.asarray(values, float) % 1).any():
        high = min(high, max(_gamma_limit(each), value + half_width))
    return Estimate(value, max(value - half_width, 0), high)


def _gamma_limit(each: Array) -> float:
    """Return Fay and Feuer's upper limit for the mean of counts, which allows for one more of the largest."""
    extra = each.max() / len(each)
    centre, variance = each.mean() + extra, each.var(ddof=1) / len(each) + extra**2
    level = special.ndtr(t_critical_value(len(each) - 1))  # The variance is itself an estimate.
    return float(special.gammaincinv(centre**2 / variance, level) * variance / centre)


def capped_mean(values: Any, instances: Any, cap: float) -> Estimate:
    """Estimate the mean of values between 0 and `cap`, allowing for extremes too rare to have been seen.

    This is Gaffke's interval, which adds each end of the range to the sample. A beta distribution takes the place of
    its resampling.
    """
    each = instance_means(values, instances)
    if len(each) < 2 or not cap > 0:
        return Estimate(float(each.mean()))

    def end(extreme: float, quantile: float) -> float:
        shares = np.append(each / cap, extreme)
        centre, variance = shares.mean(), shares.var() / (len(shares) + 1)
        if not variance:
            return cap * centre
        size = centre * (1 - centre) / variance - 1
        return cap * float(special.betaincinv(centre * size, (1 - centre) * size, quantile))

    return Estimate(float(each.mean()), end(0, _TAIL), end(1, 1 - _TAIL))


def paired_difference(each: Array, comparisons: int = 1) -> Estimate:
    """Estimate the mean of paired differences, with a paired t interval widened on the side of their skew."""
    value = float(each.mean())
    if len(each) < 2 or not np.ptp(each):
        return Estimate(value)
    spread, errors = each.std(ddof=1), t_critical_value(len(each) - 1, comparisons) / np.sqrt(len(each))
    skew = np.mean((each - value) ** 3) / spread**3 * errors / 2
    below, above = spread * errors / (1 - np.clip([-skew, skew], 0, _MAX_SKEW))
    return Estimate(value, value - below, value + above)


def share(hits: Any, instances: Any, unknown: Any = None) -> Estimate:
    """Estimate a proportion over instances, with the exact binomial (Clopper-Pearson) interval.

    Each `unknown` run may yet be a hit, which makes the share a lower bound.
    """
    count, hits = len(pd.unique(np.asarray(instances))), np.asarray(hits, float if unknown is None else bool)
    possible_hits = hits if unknown is None else hits | unknown
    lowest = count * instance_means(hits, instances).mean()
    highest = count * instance_means(possible_hits, instances).mean()
    low = special.betaincinv(lowest, count - lowest + 1, _TAIL) if lowest > 0 else 0
    high = special.betaincinv(highest + 1, count - highest, 1 - _TAIL) if highest < count else 1
    return Estimate(
        lowest / count, float(low), float(high), None if unknown is None else bool(highest > lowest)
    )


def censored_median(values: Any, finished: Any, instances: Any, pending: Any = None) -> Estimate:
    """Estimate the median of right-censored values by the Kaplan-Meier method.

    With one cutoff, that is the ordinary median in which unfinished runs count as the longest. The interval is that
    of the sign test. Its lower end takes each unfinished run to be as short as it can be, and its upper end takes it
    to be endless. Short runs finish first, so if any run is `pending`, the estimate is the lowest median that is
    still possible.
    """
    values, finished = np.asarray(values, float), np.asarray(finished, bool)
    lowest, highest = np.sort(values), np.sort(np.where(finished, values, np.inf))
    if pending is not None and np.any(pending):
        value, is_bound = float(np.median(lowest)), bool(np.median(lowest) < np.median(highest))
    else:
        value, is_bound = _kaplan_meier_median(values, finished)
    count = len(pd.unique(np.asarray(instances)))
    if not (rank := sign_test_rank(count)):
        return Estimate(value, is_bound=is_bound)
    beyond = (rank - 1) * len(values) // count
    return Estimate(value, float(lowest[beyond]), float(highest[-1 - beyond]), is_bound)


def sign_test_rank(count: int, tail: float = _TAIL) -> int:
    """Return the rank, from either end, of the order statistics that enclose the median in the sign test.

    Each end errs with a chance of at most `tail`. The result is 0 if `count` is too small for any interval.
    """
    return bisect.bisect_left(range(count), tail, key=lambda rank: special.bdtr(rank, count, 0.5))


def _kaplan_meier(values: Array, finished: Array) -> tuple[Array, Array]:
    """Return the distinct values in rising order, and the Kaplan-Meier distribution function at each."""
    lengths, places, counts = np.unique(values, return_inverse=True, return_counts=True)
    if finished.all():  # The shares are then exact fractions, which the product would round.
        return lengths, np.cumsum(counts) / len(values)
    at_risk = np.cumsum(counts[::-1])[::-1]
    return lengths, 1 - np.cumprod((at_risk - np.bincount(places, finished)) / at_risk)


def _kaplan_meier_median(values: Array, finished: Array) -> tuple[float, bool]:
    """Return the median, and whether it is only a lower bound."""
    lengths, shares = _kaplan_meier(values, finished)
    last = len(lengths) - 1
    lower, upper = (shares < 0.5 - 1e-9).sum(), (shares <= 0.5 + 1e-9).sum()
    return float(lengths[[min(lower, last), min(upper, last)]].mean()), bool(upper > last)


def zero_crossing(x: Array, y: Array) -> Estimate:
    """Estimate where the least-squares line crosses zero. Fieller's interval holds each x at which it may be zero."""
    centred, count = x - x.mean(), len(x)
    slope = centred @ y / (centred @ centred)
    if count < 3:
        return Estimate(x.mean() - y.mean() / slope)
    allowed = t_critical_value(count - 2) ** 2 * ((y - y.mean() - slope * centred) ** 2).sum() / (count - 2)
    square = slope**2 - allowed / (centred @ centred)
    if square > 0:
        ends = np.sort(np.roots([square, 2 * slope * y.mean(), y.mean() ** 2 - allowed / count]).real)
    else:  # The slope may be zero, so the line may cross anywhere.
        ends = np.array([-np.inf, np.inf])
    return Estimate(x.mean() - y.mean() / slope, *(x.mean() + ends))


def finished_by(values: Any, finished: Any, max_points: int = 500) -> tuple[Array, Array]:
    """Return run lengths and the share of runs finished by each: the Kaplan-Meier distribution function."""
    lengths, shares = _kaplan_meier(np.asarray(values, float), np.asarray(finished, bool))
    kept = np.unique(np.linspace(0, len(lengths) - 1, max_points).round().astype(int))
    return lengths[kept], shares[kept]
