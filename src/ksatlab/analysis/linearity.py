"""How a solver's median steps grow with N, and whether that is consistent with linear time."""

from typing import Any

import numpy as np
import pandas as pd

from ksatlab.analysis.estimators.constants import MIN_FOR_MEDIAN
from ksatlab.analysis.estimators.growth_law import growth_law, log_slope
from ksatlab.analysis.estimators.statistics import Estimate, censored_median
from ksatlab.analysis.formatting import MORE_INSTANCES, format_list

LINEAR, NOT_LINEAR, UNDECIDED = "linear", "not linear", "undecided"
FINISH = "finish the study"
MIN_SPAN = 3  # The two sizes that give the late exponent should differ by this factor or more.
NEAR_ONE = 1.25  # An interval that reaches this far includes 1 mainly by being wide.
_ROUNDING = 1e-9


def exponent_columns(runs: pd.DataFrame) -> dict[str, Any]:
    """Return a row of the table `exponent`, from the runs of one setting at one density and two sizes or more."""
    cells = dict(list(runs.groupby("n")))
    medians = {
        n: censored_median(cell["reach_per_n"] * n, cell["finished"], cell["instance_id"], cell["pending"])
        for n, cell in cells.items()
    }
    usable = {n: median for n, median in medians.items() if not median.is_bound and median.value > 0}
    smallest, largest = min(cells), max(cells)
    start = max((n for n in cells if n * MIN_SPAN <= largest), default=smallest)
    late = log_slope({n: medians[n] for n in (start, largest)})
    spread_from = min([start, *usable])
    least, most = _quartile_ratio(cells[spread_from])
    verdict, advice = _conclude(late, medians[start], medians[largest], largest / start, runs)
    fits = growth_law(usable)
    return {
        "runs": int((~runs["pending"]).sum()),
        "solved": int(runs["solved"].sum()),
        "sizes_used": len(usable),
        "sizes_left_out": len(medians) - len(usable),
        "censored_sizes": format_list((n for n in medians if medians[n].is_bound), "{:,.0f}") or None,
        "_stepless_sizes": format_list(
            (n for n, each in medians.items() if not (each.value or each.is_bound)), "{:,.0f}"
        ),
        **{name: value for name, value in fits.items() if not name.startswith("late_")},
        "late_from_n": start,
        "late_to_n": largest,
        **late.columns("late_exponent"),
        "spread_at_smallest": least,
        "spread_at_largest": _quartile_ratio(cells[largest])[1],  # Censoring must not pass for narrowing.
        "verdict": verdict,
        "advice": advice,
        "spread_from_n": spread_from,
        "spread_at_smallest_is_bound": least < most,
        "_decimates": bool(runs["decimates"].any()),
    }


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
    late: Estimate, first: Estimate, last: Estimate, span: float, runs: pd.DataFrame
) -> tuple[str, str | None]:
    """Return the verdict on linear time and, if it is undecided, advice on how to decide it."""
    if runs["pending"].any():
        return UNDECIDED, FINISH
    if runs["decimates"].any():
        return UNDECIDED, "steps leave out decimation, so read its CPU time"
    if late.low > 1 + _ROUNDING or late.high < 1 - _ROUNDING:
        return NOT_LINEAR, None
    if last.is_bound or first.is_bound or np.isinf(late.high - late.low):
        if (runs["alpha_over_sat"] > 1).all():
            return UNDECIDED, "above α_sat hardly any instance has a solution, so lower α"
        if runs["gave_up"].sum() > (~runs["finished"]).sum() / 2:
            return UNDECIDED, "the solver ends by itself too soon, so give it a longer schedule, or lower α"
        if not runs["finished"].all():
            return UNDECIDED, "too many runs reach the cutoff: raise it, or lower α"
    if min(first.value, last.value) <= 0:
        return UNDECIDED, "most runs take no step"
    if np.isnan(late.low):
        return UNDECIDED, f"an interval takes at least {MIN_FOR_MEDIAN} instances a size"
    if span < MIN_SPAN:
        return UNDECIDED, f"add a size {MIN_SPAN} times as large"
    if late.high >= NEAR_ONE:
        return UNDECIDED, f"{MORE_INSTANCES}, or add a larger size"
    return LINEAR, None
