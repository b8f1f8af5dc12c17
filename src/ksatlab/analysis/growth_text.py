"""What `scaling` and `tts` both say of a fit against N."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from ksatlab.analysis.estimators.growth_law import EXPONENTIAL, POWER_LAW
from ksatlab.analysis.formatting import format_list
from ksatlab.analysis.grouping import groups
from ksatlab.analysis.runs import CELL, without


def describe_law(fits: dict[str, Any]) -> str:
    """Complete "... grows" with the law that fits better, or with both."""
    exponential = f"e^({fits['rate']:.3g} N) = 2^({fits['rate_base_2']:.3g} N)"
    power = f"N^{fits['exponent']:.3g}"
    if fits["better_fit"] == EXPONENTIAL:
        return f"as {exponential}, which fits better than a power law"
    if fits["better_fit"] == POWER_LAW:
        return f"as {power}, which fits better than an exponential"
    return f"as {exponential} or as {power}, and these sizes cannot tell which"


def unfitted_sizes(cells: pd.DataFrame) -> Iterator[str]:
    """Name the sizes that enter no fit, since no other size has their density."""
    lonely: set[float] = set()
    for _, own in groups(cells.dropna(subset="n"), without(CELL, "n", "alpha")):
        if own["n"].nunique() > 1:
            lonely |= set(own["n"]) - set(own["n"][own.groupby("alpha")["n"].transform("nunique") > 1])
    if lonely:
        yield (
            f"No fit includes N = {format_list(sorted(lonely), '{:,.0f}')}, as no other size has the same α. "
            "To fit files of nearly equal densities together, give alpha beside files."
        )
