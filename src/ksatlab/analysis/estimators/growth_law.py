"""The slope with which a cost grows with N, and whether it grows exponentially or as a power."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ksatlab.analysis.estimators.statistics import Estimate
from ksatlab.base.types import Array

EXPONENTIAL, POWER_LAW, UNDECIDED = "exponential", "power law", "undecided"
# The wrong law has a χ² that is lower by this much in at most one case of forty.
_DECISIVE = 4


def log_slope(medians: dict[float, Estimate], axis: Callable[[Any], Array] = np.log) -> Estimate:
    """Return the least-squares slope of the logarithms of the medians against axis(N).

    The medians' own intervals are combined in quadrature, each on the side that matters. This is the method of
    variance estimates recovery (MOVER). If a median is only a bound, the slope is NaN, though its interval may still
    have one finite end.
    """
    if len(medians) < 2 or min(median.value for median in medians.values()) <= 0:
        return Estimate(np.nan)
    centred = axis(list(medians)) - axis(list(medians)).mean()
    leverage = centred / (centred @ centred)
    with np.errstate(divide="ignore", invalid="ignore"):
        value, low, high = np.log([median[:3] for median in medians.values()]).T
        down, up = leverage * (value - low), leverage * (high - value)
    counts = np.abs(leverage) > 1e-12
    below = np.linalg.norm(np.where(leverage > 0, down, up)[counts])
    above = np.linalg.norm(np.where(leverage > 0, up, down)[counts])
    slope, is_known = float(leverage @ value), not any(median.is_bound for median in medians.values())
    return Estimate(slope if is_known else np.nan, slope - below, slope + above)


def growth_law(costs: dict[float, Estimate]) -> dict[str, Any]:
    """Fit both laws to the costs by size, and return the columns of the fits.

    No cost may be a mere bound. With fewer than two sizes, the fits are NaN.
    """
    sizes = sorted(costs)
    late = {n: costs[n] for n in sizes[min(len(sizes) // 2, max(len(sizes) - 2, 0)) :]}
    rate = log_slope(costs, np.array)
    return (
        rate.columns("rate")
        | Estimate(*(each / np.log(2) for each in rate[:3])).columns("rate_base_2")
        | log_slope(costs).columns("exponent")
        | {"better_fit": _better_fit(costs), "late_from_n": min(late, default=np.nan)}
        | log_slope(late, np.array).columns("late_rate")
    )


def _better_fit(costs: dict[float, Estimate]) -> str:
    """Name the law with the clearly lower chi-squared (χ²) in a weighted least-squares fit of the log costs.

    If even the better law misses by more than the errors, the errors are scaled up by its reduced χ².
    """
    with np.errstate(divide="ignore"):
        value, low, high = np.log([cost[:3] for cost in costs.values()]).reshape(-1, 3).T
    errors, sizes = np.maximum((high - low) / 4, 1e-3), np.array(list(costs))
    if (is_known := np.isfinite(errors)).sum() < 3:
        return UNDECIDED
    value, errors, sizes = value[is_known], errors[is_known], sizes[is_known]

    def chi_squared(x: Array) -> float:
        fitted = np.polyval(np.polyfit(x, value, 1, w=1 / errors), x)
        return (((fitted - value) / errors) ** 2).sum()

    exponential, power = chi_squared(sizes), chi_squared(np.log(sizes))
    if abs(power - exponential) < _DECISIVE * max(1, min(exponential, power) / (len(sizes) - 2)):
        return UNDECIDED
    return EXPONENTIAL if exponential < power else POWER_LAW
