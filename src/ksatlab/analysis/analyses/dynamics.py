"""The dynamics of a search, as its probes record them."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ksatlab.analysis.chart import Chart
from ksatlab.analysis.estimators.statistics import mean
from ksatlab.analysis.finding import Finding, Priority, about, span, tabulate, word
from ksatlab.analysis.formatting import cell_name
from ksatlab.analysis.grouping import groups, stacked
from ksatlab.analysis.interface import Analysis
from ksatlab.analysis.runs import CELL, LEGEND, Runs, Tables
from ksatlab.analysis.summary import mean_columns
from ksatlab.solvers.local.engine.state import SAMPLE_STEPS

_MAX_RUNS = 200
_SMOOTHING = 31
METHOD = f"""\
Curves are means over the first {_MAX_RUNS} runs of a cell that got so far. Neighbours are pairs of a violated and
a singly satisfied clause that share a variable; by chance, any literal is as likely as any other to be in a singly
satisfied clause. Their distribution is over the samples of the last two decades of each run. The window is the last
of N steps that opened at 2N, 4N, 8N, ... steps. A return time runs from a clause being satisfied to its being
violated again; the spectrum is the Fourier amplitude of their histogram, in which a period would stand as a peak.
Depth is the mean number of violated clauses after the first 100 steps, and mobility the mean Hamming distance
covered in 10, 100 or 1000 steps. Coverage is 1 − gap/N, an estimate: the gap is from the opposite of the majority
of the assignments on the trace's grid to the nearest of them."""


def analyse(runs: Runs, summary: pd.DataFrame) -> Tables:
    tables = {
        "clause-classes": _curves(runs, "clause_classes", _classes),
        "neighbours": _curves(runs, "neighbours", _neighbours),
        "violation-times": _curves(
            runs, "violation_times", lambda samples, _: samples.groupby("rank", as_index=False).mean()
        ),
        "neighbour-excess": _curves(runs, "neighbours", _excess),
        "violation-window": _curves(runs, "violation_window", lambda samples, _: samples, max_runs=1),
        "window-shares": _window_shares(runs),
        "return-times": _curves(runs, "return_times", _return_times),
        "return-spectrum": _curves(runs, "return_times", _spectrum),
    }
    measures = [
        name for name in runs.complete if name in ("depth", "coverage") or name.startswith("mobility_")
    ]
    rows = []
    if "coverage" in measures:
        for cell, group in groups(runs.complete, CELL):
            rows.append(cell | {"runs": len(group)} | mean_columns(group, measures))
    return tables | {"exploration": pd.DataFrame(rows)}


def _curves(
    runs: Runs, name: str, reduce: Callable[[pd.DataFrame, float], pd.DataFrame], max_runs: int = _MAX_RUNS
) -> pd.DataFrame:
    """Pool the named series over the first runs of each cell, and let `reduce` turn it into a curve, given N."""
    curves = []
    for cell, group in groups(runs.complete, CELL):
        if series := [pd.DataFrame(columns) for _, columns in runs.series(name, group.head(max_runs))]:
            curves.append(
                pd.DataFrame(cell | dict(reduce(pd.concat(series), group["variables"].mean()).items()))
            )
    return stacked(curves)


def _on_grid(samples: pd.DataFrame, n: float) -> pd.DataFrame:
    """Average the samples at each step of the grid. A run's last sample is dropped unless it is on the grid."""
    means = samples[samples["step"].isin(SAMPLE_STEPS)].groupby("step", as_index=False).mean()
    return means.assign(steps_per_n=means["step"] / n)


def _classes(samples: pd.DataFrame, n: float) -> pd.DataFrame:
    """Return the share of clauses with each number of true literals, against steps."""
    long = _on_grid(samples.loc[:, samples.any() | (samples.columns == "step")], n).melt(
        ["step", "steps_per_n"], None, "true_literals", "clause_share"
    )
    return long.assign(true_literals=long["true_literals"].str.removeprefix("share_").astype(int))


def _neighbours(samples: pd.DataFrame, n: float) -> pd.DataFrame:
    means = _on_grid(samples, n)
    return means.assign(
        ratio_to_chance=means["pairs"] / means["pairs_by_chance"].where(means["pairs_by_chance"] > 0)
    )


def _excess(samples: pd.DataFrame, n: float) -> pd.DataFrame:
    """Return the histogram of critical neighbours beyond chance, over the last two decades of steps."""
    late = samples[(samples["step"] >= samples["step"].max() / 100) & (samples["pairs_by_chance"] > 0)]
    if late.empty:
        return pd.DataFrame({"excess_pairs": [], "density": []})
    density, edges = np.histogram(late["pairs"] - late["pairs_by_chance"], "sturges", density=True)
    return pd.DataFrame({"excess_pairs": (edges[1:] + edges[:-1]) / 2, "density": density})


def _window_shares(runs: Runs) -> pd.DataFrame:
    """Estimate the share of the time violated that falls to the top 1% of clauses within one window."""
    rows = []
    for cell, group in groups(runs.complete, CELL):
        shares = {}
        for index, window in runs.series("violation_window", group.head(_MAX_RUNS)):
            one_percent = max(group["m"][index] // 100, 1)
            longest_first = np.sort(window["steps"])[::-1]
            shares[index] = longest_first[:one_percent].sum() / window["steps"].sum()
        if shares:
            top = mean(list(shares.values()), group["instance_id"][list(shares)])
            rows.append(
                cell
                | {"runs": len(shares)}
                | top._replace(high=np.minimum(top.high, 1)).columns("top_percent_share")
            )
    return pd.DataFrame(rows)


def _return_times(samples: pd.DataFrame, n: float) -> pd.DataFrame:
    counts = samples.groupby("steps", as_index=False).sum()
    total, bin_width = max(counts["count"].sum(), 1), counts["steps"][1]
    return counts.assign(density=counts["count"] / total / bin_width).iloc[:-1]


def _spectrum(samples: pd.DataFrame, n: float) -> pd.DataFrame:
    """Return the Fourier amplitudes of the histogram of return times, and their ratio to a rolling median."""
    times = _return_times(samples, n)
    amplitude = pd.Series(np.abs(np.fft.rfft(times["density"] * times["steps"][1]))[1:])
    above = amplitude / amplitude.rolling(_SMOOTHING, center=True).median()
    frequency = np.fft.rfftfreq(len(times), times["steps"][1])[1:]
    return pd.DataFrame({"frequency": frequency, "amplitude": amplitude, "over_background": above})


def charts(tables: Tables) -> Iterator[Chart]:
    def lines(name: str, caption: str, x: str, y: str, **more: Any) -> Chart:
        return Chart(name, caption, tables[name], x, y, style="lines", **more)

    if (classes := tables.get("clause-classes")) is not None:
        yield Chart(
            "clause-classes",
            "Shares of clauses by their number of true literals.",
            classes.assign(true_literals=classes["true_literals"].astype(str) + " true"),
            x="steps_per_n",
            y="clause_share",
            y_label="share of clauses",
            series=["true_literals"],
            panels=list(LEGEND),
            style="lines",
            log="xy",
        )
    if "neighbours" in tables:
        caption = "Critical neighbours of violated clauses, over their number by chance."
        label = "neighbours / chance"
        yield lines("neighbours", caption, "steps_per_n", "ratio_to_chance", y_label=label, log="x", level=1)
    if "neighbour-excess" in tables:
        caption = "The distribution of critical neighbours, less their number by chance."
        yield lines(
            "neighbour-excess", caption, "excess_pairs", "density", x_label="neighbours beyond chance"
        )
    if "violation-times" in tables:
        caption = "Steps for which each clause was violated, by rank."
        yield lines(
            "violation-times",
            caption,
            "rank",
            "steps",
            x_label="rank of the clause",
            y_label="steps violated",
            log="xy",
        )
    if "return-times" in tables:
        caption = "The distribution of return times."
        yield lines("return-times", caption, "steps", "density", x_label="return time, steps", log="xy")
    if "return-spectrum" in tables:
        caption = "Its spectrum. A period would stand as a peak."
        yield lines(
            "return-spectrum", caption, "frequency", "amplitude", x_label="frequency, 1 / steps", log="xy"
        )
    if "violation-window" in tables:
        yield Chart(
            "violation-window",
            "Steps for which each clause was violated within one window of N steps, in the first run of each cell.",
            tables["violation-window"],
            x="clause",
            y="steps",
            y_label="steps violated",
            panels=list(LEGEND),
            style="scatter",
        )
    if {"depth", "mobility_100"} <= set(explored := tables.get("exploration", ())):
        yield Chart(
            "exploration",
            "Depth against mobility. Good searches stay low and move far.",
            explored,
            x="mobility_100",
            y="depth",
            x_label="distance covered in 100 steps",
            y_label="depth, violated clauses",
            log="y",
        )


class _Quantity(NamedTuple):
    """One number that sums up a cell's rows of a table."""

    value: Callable[[pd.DataFrame], float]
    form: str
    heading: str
    statement: str


def _quantities(tables: Tables) -> Iterator[tuple[str, _Quantity, pd.DataFrame]]:
    """Yield the name of each table that has a quantity, the quantity, and its `value` in each cell."""
    for name, quantity in {
        "window-shares": _Quantity(
            lambda rows: rows["top_percent_share"].iloc[0],
            "{:.0%}",
            "top 1% within N steps",
            "within N steps the top 1% of clauses hold {} of the time violated",
        ),
        "violation-times": _Quantity(
            _top_share,
            "{:.0%}",
            "top 1% in whole runs",
            "over whole runs the top 1% of clauses hold {} of the time violated",
        ),
        "neighbours": _Quantity(
            _late_ratio,
            "{:.2f}",
            "critical neighbours over chance",
            "critical neighbours are {} times as many as by chance",
        ),
        "return-spectrum": _Quantity(
            lambda rows: rows["over_background"].max(),
            "{:.2f}",
            "spectrum's peak over base",
            "the highest peak in the spectrum of return times is {} times its base",
        ),
    }.items():
        if name in tables:
            yield (
                name,
                quantity,
                pd.DataFrame(
                    cell | {"value": quantity.value(rows)} for cell, rows in groups(tables[name], CELL)
                ),
            )


def conclusions(tables: Tables) -> Iterator[str]:
    for _, quantity, cells in _quantities(tables):
        for row in cells.to_dict("records"):
            yield f"{cell_name(row)}: {quantity.statement.format(quantity.form.format(row['value']))}."


def finding(tables: Tables) -> Finding | None:
    if not (found := list(_quantities(tables))):
        return None
    texts = pd.concat(
        cells[CELL].assign(**{each.heading: cells["value"].map(each.form.format)}) for _, each, cells in found
    )
    rows = texts.groupby(CELL, dropna=False, sort=False).first().reset_index()
    name, lead, cells = found[0]
    return Finding(
        about(cells, lead.statement.format(span(cells["value"], lead.form.format))),
        tabulate(rows, {each.heading: word(each.heading) for _, each, _ in found}),
        figure=name.replace("window-shares", "violation-window"),
        priority=Priority.PRIMARY,
    )


def _late_ratio(curve: pd.DataFrame) -> float:
    """Return the mean ratio of critical neighbours to chance, over the last two decades of steps."""
    return curve["ratio_to_chance"][curve["step"] >= curve["step"].max() / 100].mean()


def _top_share(curve: pd.DataFrame) -> float:
    """Return the share of the time violated that falls to the top 1% of clauses."""
    return curve["cumulative_share"][curve["rank"] <= max(curve["rank"].max() // 100, 1)].max()


ANALYSIS = Analysis("dynamics", METHOD, analyse, charts, conclusions, finding)
