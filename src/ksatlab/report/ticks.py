"""Tick labels. Along one axis of a figure's panels, they are all plain numbers or all powers of ten."""

import math
from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatterSciNotation, LogLocator, MaxNLocator, NullFormatter

_PLAIN_RANGE = 5e-5, 2e5


def label_ticks(figure: Figure, *, full_y: bool = False) -> None:
    """With `full_y`, the labels of a linear y axis keep all digits, as costs that differ in the fifth one need."""
    for name in ("x", "y"):
        logarithmic = []
        for panel in figure.axes:
            axis = getattr(panel, f"{name}axis")
            if axis.get_scale() == "log":
                logarithmic.append(axis)
            else:
                limits = (-4, 10) if full_y and name == "y" else (-5, 6)
                panel.ticklabel_format(axis=name, useOffset=False, scilimits=limits)
        ends = [end for axis in logarithmic for end in axis.get_view_interval()]
        is_plain = all(_PLAIN_RANGE[0] < end < _PLAIN_RANGE[1] for end in ends)
        for axis in logarithmic:
            _place_ticks(axis)
            powers = LogFormatterSciNotation(minor_thresholds=(math.inf, math.inf))
            axis.set_major_formatter("{x:,g}" if is_plain else powers)
            axis.set_minor_formatter(NullFormatter())


def _place_ticks(axis: Any) -> None:
    """Place the ticks of a log axis. A short range has too few powers of ten, and x has room for few labels."""
    low, high = axis.get_view_interval()
    ratio, is_x = high / low, axis.axis_name == "x"
    if ratio <= 4:
        axis.set_major_locator(MaxNLocator(3 if is_x else 4, steps=[1, 2, 5, 10]))
    elif ratio < 150:
        axis.set_major_locator(LogLocator(subs=(1, 3) if is_x and ratio > 25 else (1, 2, 5)))
    elif is_x:
        axis.set_major_locator(LogLocator(numticks=6))
