"""This module divides a chart into panels, and gives each curve its label and style."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import matplotlib as mpl
import numpy as np
import pandas as pd

from ksatlab.analysis.chart import DENSITIES, Chart
from ksatlab.analysis.grouping import groups
from ksatlab.analysis.runs import LEGEND

# A legend has at most so many entries. Ordered colours are easier to match, so their legend may be a little longer.
MAX_LEGEND, MAX_ORDERED_LEGEND = 10, 14
# The first seven are Okabe and Ito's colours, which stay distinct for colour-blind readers.
_PALETTE = (
    *("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"),
    *("#6B6B6B", "#8C564B", "#7B3FBF", "#9AAF00", "#D6002A", "#00C2C7", "#1B1F6B"),
    *("#FF4FD8", "#4B6B00", "#B8A07E", "#5A0030"),
)
_ORDERED, _LIGHTEST = mpl.colormaps["viridis"], 0.78
_MARKERS = "osDvP*Xph<"
_DASHES = ("-", "--", ":", "-.", (0, (5, 1, 1, 1, 1, 1)))
_MAX_BACKGROUND = 40
_Keys = dict[str, Any]


class Style(NamedTuple):
    colour: Any
    marker: str
    dashes: Any
    order: float = 0  # A legend lists its curves by this number.


class Curve(NamedTuple):
    keys: _Keys
    table: pd.DataFrame
    label: str
    style: Style


class Panel(NamedTuple):
    table: pd.DataFrame
    solver: str  # This names the solver or setting of all curves, and is empty if the curves have several.
    cell: str  # This gives what else they share.
    curves: list[Curve]
    # If there are too many curves for one legend, each panel shows some, with the others in grey behind them.
    background: list[pd.DataFrame]


def arrange(chart: Chart, table: pd.DataFrame) -> tuple[list[Panel], bool]:
    """Return the panels that show those rows of a chart, and whether they share one legend."""
    along = "alpha" if chart.x in DENSITIES else chart.x
    curve_keys = [key for key in chart.series if key in table and key != along]
    panel_keys = chart.panels
    if "family" in table and "family" not in curve_keys + panel_keys:  # Families never share a curve.
        panel_keys = ["family", *panel_keys]
    while True:
        tables = [group for _, group in groups(table, panel_keys)]
        counts = {
            key: max((each[key].nunique(dropna=False) for each in tables), default=0) for key in curve_keys
        }
        series = [key for key, count in counts.items() if count > 1]
        curves = [list(groups(each, series)) for each in tables]
        # Densities of different families are not alike, and families blur a comparison of anything else.
        if "family" in series and (len(series) > 1 or chart.x in DENSITIES):
            panel_keys = ["family", *panel_keys]
            continue
        most = max(map(len, curves), default=0)
        # Dashes tell the values of a second key apart, unless the chart needs them for its second column.
        if most <= max(counts.values(), default=1) or (most <= MAX_LEGEND and not chart.dashed):
            break
        panel_keys = [*panel_keys, min(series, key=counts.__getitem__)]
    labelled = [{_label(chart, keys): keys for keys, _ in own} for own in curves]
    every = {label: keys for own in labelled for label, keys in own.items()}
    is_shared = len(every) <= MAX_LEGEND or (
        all(len(own) == len(every) for own in labelled) and _fits_one_legend(chart, every)
    )
    shared_styles = _styles(chart, every) if is_shared else {}
    on_axes = [key for key in chart.panels if f"{{{key}}}" in chart.x_label + chart.y_label]
    fixed = [key for key in dict.fromkeys(panel_keys + curve_keys) if key not in series + on_axes]
    named = sorted(fixed, key=lambda key: [*LEGEND, key].index(key))
    panels = []
    for own_table, own, labels in zip(tables, curves, labelled, strict=True):
        solver, cell = _title(chart, own_table, named)
        is_whole = _fits_one_legend(chart, labels)
        background = [] if is_whole or len(own) > _MAX_BACKGROUND else [rows for _, rows in own]
        for part in [own] if is_whole else _divided(own):
            styles = shared_styles or _styles(chart, {_label(chart, keys): keys for keys, _ in part})
            drawn = [Curve(keys, rows, label := _label(chart, keys), styles[label]) for keys, rows in part]
            panels.append(Panel(own_table, solver, cell, drawn, background))
    return panels, is_shared


def _fits_one_legend(chart: Chart, curves: dict[str, _Keys]) -> bool:
    """Curves with ordered colours need no more than a sample of them in the legend."""
    every = list(curves.values())
    return len(every) <= MAX_LEGEND or _ranks(chart, _colour_key(chart, every), every) is not None


def _colour_key(chart: Chart, curves: list[_Keys]) -> str:
    """Return the key with the most values, preferring an ordered one."""
    return max(
        curves[0],
        key=lambda key: (
            len({_label(chart, {key: keys[key]}) for keys in curves}),
            _ranks(chart, key, curves) is not None,
        ),
    )


def _divided(curves: list[Any]) -> list[list[Any]]:
    size = math.ceil(len(curves) / math.ceil(len(curves) / MAX_LEGEND))
    return [curves[first : first + size] for first in range(0, len(curves), size)]


def _text(keys: _Keys) -> str:
    parts = [LEGEND.get(key, "{}").format(value) for key, value in keys.items() if not pd.isna(value)]
    # A dollar sign in a user's label must not start mathematics.
    return ", ".join(part.replace(" = ", "\u00a0=\u00a0") for part in parts).replace("$", r"\$")


def _label(chart: Chart, keys: _Keys) -> str:
    return _text(
        {key: chart.names.legend(value) if key == "setting" else value for key, value in keys.items()}
    )


def axis_label(chart: Chart, label: str, panel: pd.DataFrame) -> str:
    """Fill in the key of the panels that the label names, if any."""
    for key in chart.panels:
        if f"{{{key}}}" in label:
            return label.replace(f"{{{key}}}", _label(chart, {"setting": panel[key].iloc[0]}))
    return label


def _title(chart: Chart, table: pd.DataFrame, named: list[str]) -> tuple[str, str]:
    keys = {key: table[key].iloc[0] for key in named}
    lengths = set(table["k"].dropna()) if "k" in table else set()
    titles = {
        key: chart.names.title(keys.pop(key), lengths, {chart.parameter, *chart.varied})
        for key in ("solver", "setting")
        if isinstance(keys.get(key), str)
    }
    return _text(titles), _text(keys)


def _ranks(chart: Chart, key: str, curves: list[_Keys]) -> list[float] | None:
    """If `key` is an ordered variable, return where each curve lies in its order, from 0 to 1."""
    values: Any = [keys[key] for keys in curves]
    if key == "setting":
        return chart.names.sweep_ranks(values) if len(set(values)) > 2 else None
    if not all(isinstance(value, int | float | np.number) and value == value for value in values):
        return None
    distinct, ranks = np.unique(values, return_inverse=True)
    return (ranks / max(len(distinct) - 1, 1)).tolist()


def _styles(chart: Chart, curves: dict[str, _Keys]) -> dict[str, Style]:
    """One key chooses the colour. Where that does not tell the curves apart, the others choose marker and dashes."""
    every = list(curves.values())
    if not every or not every[0]:
        return dict.fromkeys(curves, Style(_PALETTE[0], _MARKERS[0], _DASHES[0]))
    main = _colour_key(chart, every)
    names = [_label(chart, {main: keys[main]}) for keys in every]
    numbers = _numbers(names)
    if (ranks := _ranks(chart, main, every)) is not None:
        colours: list[Any] = ["#D6002A" if math.isnan(rank) else _ORDERED(_LIGHTEST * rank) for rank in ranks]
    else:
        # A setting keeps its colour in all figures of an experiment, if there are enough colours.
        if main == "setting" and len(chart.names.legends) <= len(_PALETTE):
            usual = _numbers(names, [_text({main: legend}) for legend in chart.names.legends])
            if len({number % len(_PALETTE) for number in usual}) == len(set(usual)):
                numbers = usual
        colours = [_PALETTE[number % len(_PALETTE)] for number in numbers]
    dashes, orders = [0] * len(every), [0.0] * len(every)
    if len(set(names)) < len(names):
        rest = [_label(chart, {key: value for key, value in keys.items() if key != main}) for keys in every]
        numbers = dashes = _numbers(rest)
    elif ranks is not None:
        orders = [math.inf if math.isnan(rank) else rank for rank in ranks]
    return {
        label: Style(colour, _MARKERS[number % len(_MARKERS)], _DASHES[dash % len(_DASHES)], order)
        for label, colour, number, dash, order in zip(curves, colours, numbers, dashes, orders, strict=True)
    }


def _numbers(names: list[str], first: Sequence[str] = ()) -> list[int]:
    """Number the names in order of appearance, after those in `first`."""
    number = {name: index for index, name in enumerate(dict.fromkeys([*first, *names]))}
    return [number[name] for name in names]
