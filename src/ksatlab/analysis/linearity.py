"""Whether a solver runs in linear time, judged from how its median steps grow with N."""

from typing import Any

import numpy as np
import pandas as pd

from ksatlab.analysis.estimators.constants import MIN_FOR_MEDIAN
from ksatlab.analysis.estimators.growth_law import log_slope
from ksatlab.analysis.estimators.statistics import Estimate, censored_median
from ksatlab.analysis.formatting import format_list, round_up
from ksatlab.ranking.pairwise import POWER_Z

LINEAR, NOT_LINEAR, UNDECIDED = "linear", "not linear", "undecided"
ADD_INSTANCES, FINISH = "add instances, or a larger size", "finish the study"
_NO_NARROWING = "the median is level but the distribution does not narrow, so add a larger size"
MIN_SPAN = 3  # The two sizes that give the late exponent should differ by this factor or more.
# Medians approach their limit slowly, and no data show an exponent to be exactly 1.
ABOVE_ONE, NEAR_ONE = 1.05, 1.25
_CRITICAL_Z = 1.96  # A 95% interval reaches so many standard errors to each side.
# For a power of 80%, the gap must be so many half-widths of the interval.
_POWER_MARGIN = (_CRITICAL_Z + POWER_Z) / _CRITICAL_Z


def exponent_columns(runs: pd.DataFrame) -> dict[str, Any]:
    """Return a row of the table `exponent`, from the runs of one setting at one density and two sizes or more."""
    cells = dict(list(runs.groupby("n")))
    medians = {
        n: censored_median(cell["reach_per_n"] * n, cell["finished"], cell["instance_id"], cell["pending"])
        for n, cell in cells.items()
    }
    usable = {n: median for n, median in medians.items() if not median.is_bound and median.value > 0}
    censored_sizes = [n for n, median in medians.items() if median.is_bound]
    smallest, largest = min(cells), max(cells)
    start = max((n for n in cells if n * MIN_SPAN <= largest), default=smallest)
    late = log_slope({n: medians[n] for n in (start, largest)})
    spread_from = min([start, *usable])
    least, most = _quartile_ratio(cells[spread_from])
    spreads = least, _quartile_ratio(cells[largest])[1]  # Censoring must not pass for narrowing.
    conclusion, advice = _conclude(late, medians[start], medians[largest], spreads, largest / start)
    if advice == _NO_NARROWING and (least < most or spreads[1] == np.inf):
        advice = "the median is level but the cutoff hides whether the distribution narrows, so raise it"
    if medians[largest].is_bound and conclusion == UNDECIDED and (runs["alpha_over_sat"] > 1).all():
        advice = "above α_sat hardly any instance has a solution, so lower α"
    if runs["decimates"].any():
        conclusion, advice = UNDECIDED, "steps leave out decimation, so read its CPU time"
    if runs["pending"].any():
        conclusion, advice = UNDECIDED, FINISH
    needed = _instances_needed(medians, cells, (start, largest)) if advice == ADD_INSTANCES else np.nan
    return {
        "sizes_used": len(usable),
        "sizes_left_out": len(medians) - len(usable),
        "censored_sizes": format_list(censored_sizes, "{:,.0f}") or None,
        **log_slope(usable).columns("exponent"),
        "late_from_n": start,
        "late_to_n": largest,
        **late.columns("late_exponent"),
        "spread_at_smallest": spreads[0],
        "spread_at_largest": spreads[1],
        "verdict": conclusion,
        "advice": advice,
        "instances_needed": needed,
        "spread_from_n": spread_from,
        "spread_at_smallest_is_bound": least < most,
    }


def _instances_needed(
    medians: dict[float, Estimate], cells: dict[float, pd.DataFrame], sizes: tuple[float, float]
) -> float:
    """Return the instances a size that would decide in four studies of five, if the estimated exponent is true.

    The interval shrinks with the square root of their number. An estimate below 1 is taken for chance, since it
    would make the decision look cheap. The result is rounded up to two digits.
    """
    reaches = [_reach(cells[n]) for n in sizes]
    late = log_slope(
        {n: _closed(medians[n], cells[n], reach) for n, reach in zip(sizes, reaches, strict=True)}
    )
    exponent = max(late.value, 1)
    # Each verdict needs the upper end of one median, so that end must also come within the finished runs.
    verdicts = (
        (late.value - late.low, exponent - ABOVE_ONE, reaches[0]),
        (late.high - late.value, NEAR_ONE - exponent, reaches[1]),
    )
    factor = (_POWER_MARGIN * min(max(side / gap, reach) for side, gap, reach in verdicts if gap > 0)) ** 2
    if not np.isfinite(factor):
        return np.nan
    counts = [cells[n]["instance_id"].nunique() for n in sizes]
    needed = max(factor * len(counts) / sum(1 / count for count in counts), min(counts) + 1)
    return round_up(needed, least_lead=10)


def _reach(runs: pd.DataFrame) -> float:
    """Return how far in rank a median's interval reaches above it, in units of the way to the last finished run."""
    room = runs["finished"].sum() / (len(runs) + 1) - 0.5
    return float(_CRITICAL_Z / 2 / np.sqrt(runs["instance_id"].nunique()) / room) if room > 0 else np.inf


def _closed(median: Estimate, runs: pd.DataFrame, reach: float) -> Estimate:
    """Guess the upper end of an interval that the cutoff leaves open, from how the finished runs spread."""
    if np.isfinite(median.high) or np.isinf(reach):
        return median
    longest = runs.loc[runs["finished"], "steps"].max()
    return median._replace(high=median.value * (longest / median.value) ** reach)


def _quartile_ratio(runs: pd.DataFrame) -> tuple[float, float]:
    """Return the least and the most that the upper quartile of the steps over the lower one can be.

    The two are equal unless a quartile is censored.
    """
    if runs["pending"].any():
        return np.nan, np.nan
    taken = runs["steps"].clip(lower=1)
    (least_lower, least_upper), (most_lower, most_upper) = (
        np.quantile(steps, [0.25, 0.75], method="inverted_cdf")
        for steps in (taken, np.where(runs["finished"], taken, np.inf))
    )
    return max(float(least_upper / most_lower), 1.0), float(most_upper / least_lower)


def _conclude(
    late: Estimate, first: Estimate, last: Estimate, spreads: tuple[float, float], span: float
) -> tuple[str, str | None]:
    """Return the conclusion on linear time and, if it is undecided, advice on how to decide it."""
    if late.low > ABOVE_ONE:
        return NOT_LINEAR, None
    if last.is_bound or first.is_bound:
        return UNDECIDED, "half of the runs or more reach the cutoff: raise it, or lower α"
    if min(first.value, last.value) <= 0:
        return UNDECIDED, "most runs take no step"
    if np.isnan(late.low):
        return UNDECIDED, f"that takes at least {MIN_FOR_MEDIAN} instances a size"
    if span < MIN_SPAN:
        return UNDECIDED, f"add a size {MIN_SPAN} times as large"
    if late.high >= NEAR_ONE:
        return UNDECIDED, ADD_INSTANCES
    if not spreads[1] < spreads[0]:
        return UNDECIDED, _NO_NARROWING
    return LINEAR, None
