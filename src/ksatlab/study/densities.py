"""The density that files of several sizes were made at. A whole number of clauses hides it: 3.25·75 becomes 244."""

import math
from collections.abc import Iterable
from fractions import Fraction
from typing import NamedTuple

Shape = tuple[int, int]  # N and M
# What α·N may exceed M by, if it was rounded or else cut off.
_ROUNDINGS = ((Fraction(-1, 2), Fraction(1, 2)), (Fraction(0), Fraction(999_999, 1_000_000)))


class _Group(NamedTuple):
    low: Fraction
    high: Fraction
    shapes: list[Shape]


def nominal_densities(shapes: Iterable[Shape]) -> dict[Shape, float]:
    """Sizes share a density if one value gives the M of each. Two M at one N never do."""
    ordered = sorted({shape for shape in shapes if shape[0]}, reverse=True)
    groups = min(
        (_grouped(ordered, *rounding) for rounding in _ROUNDINGS),
        key=lambda groups: (len(groups), sum(len(repr(_density(group))) for group in groups)),
    )
    return {shape: _density(group) for group in groups for shape in group.shapes}


def _grouped(shapes: list[Shape], below: Fraction, above: Fraction) -> list[_Group]:
    """From the largest size down, as that knows its density best."""
    groups: list[_Group] = []
    for n, m in shapes:
        low, high = (m + below) / n, (m + above) / n
        fits = [g for g in groups if g.shapes[-1][0] != n and g.low <= high and low <= g.high]
        if nearest := min(fits, key=lambda g: abs(g.low + g.high - low - high), default=None):
            joined = _Group(max(low, nearest.low), min(high, nearest.high), [*nearest.shapes, (n, m)])
            groups[groups.index(nearest)] = joined
        else:
            groups.append(_Group(low, high, [(n, m)]))
    return groups


def _density(group: _Group) -> float:
    """M/N where all agree on it, and else the shortest decimal that fits."""
    if len(ratios := {Fraction(m, n) for n, m in group.shapes}) == 1:
        return float(ratios.pop())
    for scale in (10**digits for digits in range(12)):
        if (value := Fraction(math.ceil(group.low * scale), scale)) <= group.high:
            return float(value)
    return float(group.low)
