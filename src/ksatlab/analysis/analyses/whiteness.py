"""Whiteness depth of solutions, and the length of the chains that found them."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ksatlab.analysis.chart import Chart, varying
from ksatlab.analysis.estimators.statistics import instance_means, t_critical_value
from ksatlab.analysis.finding import (
    Finding,
    Priority,
    about,
    count,
    count_if_any,
    estimate,
    tabulate,
    value_or_span,
    word,
)
from ksatlab.analysis.formatting import (
    cell_name,
    family_suffix,
    format_curve,
    format_list,
    format_number,
)
from ksatlab.analysis.grouping import groups
from ksatlab.analysis.interface import Analysis, Reading
from ksatlab.analysis.runs import CELL, Runs, Tables, without
from ksatlab.analysis.summary import mean_columns
from ksatlab.base.plurals import agreeing, format_count
from ksatlab.base.types import Array

METHOD = """\
The average whiteness depth (AWD) exists only for solutions, and is infinite where whitening leaves a core. Its mean
is over the white solutions alone; the table counts the unsolved runs and the cores left out. Chain length is steps
/ chain starts − 1, averaged over the solved runs. The ratio is AWD / chain length, run by run. A measure rises if
it is higher at the last density than at an earlier one, beyond chance (Welch tests on logarithms, corrected for
their number). Only densities at which more than half of the runs are solved enter that."""
_CURVE = without(CELL, "alpha")
_AWD, _CHAIN_LENGTH, _RATIO = "mean_awd_of_white", "mean_chain_length_of_solved", "mean_ratio_of_white"
_MEASURES = {"AWD": _AWD, "chain length": _CHAIN_LENGTH, "their ratio": _RATIO}
_TREND_WORDS = {"rises": "rises", "falls": "falls", "undecided": "shows no clear trend"}
BOTH = "awd-and-chain-length"
_FIGURES = {
    "awd": (_AWD, "AWD", "Average whiteness depth, mean over the white solutions"),
    "chain-length": (_CHAIN_LENGTH, "chain length", "Chain length, mean over the solved runs"),
    "awd-over-chain-length": (
        _RATIO,
        "AWD / chain length",
        "AWD over chain length, mean over the white solutions",
    ),
}


def analyse(runs: Runs, summary: pd.DataFrame) -> Tables:
    if not runs.frame["solved"].any():
        return {}
    frame = runs.not_failed
    chains = frame["chain_length"].where(frame["solved"])
    values = frame["awd"], chains, frame["awd"] / chains.where(chains > 0)
    frame = frame.assign(**dict(zip(_MEASURES.values(), values, strict=True)))
    frame["mean_core_fraction_of_cored"] = frame["core_fraction"].where(frame["core_fraction"] > 0)
    rows = []
    for cell, group in groups(frame, CELL):
        row = cell | {"runs": int((~group["pending"]).sum()), "solved": int(group["solved"].sum())}
        row["with_core"] = int((group["core_fraction"] > 0).sum())
        rows.append(row | mean_columns(group, [*_MEASURES.values(), "mean_core_fraction_of_cored"]))
    table = pd.DataFrame(rows)
    table["mean_core_fraction_of_cored_high"] = table["mean_core_fraction_of_cored_high"].clip(upper=1)
    trends = [keys | row for keys, curve in groups(frame, _CURVE) for row in _trends(curve)]
    return {"whiteness": table, "whiteness-trends": pd.DataFrame(trends)}


def _trends(curve: pd.DataFrame) -> Iterator[dict[str, Any]]:
    """Test each measure for a trend over the densities at which most runs are solved."""
    cells = [(alpha, cell) for alpha, cell in curve.groupby("alpha") if cell["solved"].mean() > 0.5]
    for words, name in _MEASURES.items():
        known = {alpha: cell[cell[name] > 0] for alpha, cell in cells}
        samples = {
            alpha: instance_means(c[name], c["instance_id"])
            for alpha, c in known.items()
            if c["instance_id"].nunique() > 1
        }
        if len(samples) > 1 and not curve["pending"].any():
            yield {"measure": words} | trend(samples)


def trend(samples: dict[float, Array]) -> dict[str, Any]:
    """Compare the last density with each earlier one, by Bonferroni-corrected Welch t-tests on logarithms.

    `samples` maps each density to positive values, one for each of at least two instances.
    """
    *earlier, last = samples
    logs = {alpha: np.log(values) for alpha, values in samples.items()}
    scores = {alpha: _welch_score(logs[last], logs[alpha], len(earlier)) for alpha in earlier}
    lowest, highest = max(scores, key=scores.__getitem__), min(scores, key=scores.__getitem__)
    # A change is reported from the first density if it is significant from there, and else from where it is clearest.
    first = earlier[0]
    if scores[lowest] > 1:
        conclusion, start = "rises", first if scores[first] > 1 else lowest
    elif scores[highest] < -1:
        conclusion, start = "falls", first if scores[first] < -1 else highest
    else:
        conclusion, start = "undecided", first
    return {
        "trend": conclusion,
        "from_alpha": start,
        "to_alpha": last,
        "from_value": samples[start].mean(),
        "to_value": samples[last].mean(),
    }


def _welch_score(first: Array, second: Array, comparisons: int) -> float:
    """Return Welch's t statistic over its critical value, so that a magnitude above 1 is significant."""
    from scipy import stats

    if not (first.var() or second.var()):  # Samples without any spread say nothing of chance.
        return 0
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # SciPy warns if one is constant.
        test = stats.ttest_ind(first, second, equal_var=False)
    return float(test.statistic / t_critical_value(test.df, comparisons))


def charts(tables: Tables) -> Iterator[Chart]:
    table, x = tables["whiteness"], "alpha"
    for along in ("alpha", "n"):
        if len(curves := varying(table, along)):
            table, x = curves, along
            break
    note = "Bars are 95% intervals."
    if cored := table["with_core"].sum():
        note += f" Of {table['solved'].sum():,} solutions, the {cored:,} with a core have no AWD."
    if x == "alpha" and table["k"].nunique() > 1 and table["alpha_over_sat"].notna().all():
        x = "alpha_over_sat"
    # Where most runs are unsolved, the solutions are those of the easiest instances.
    table = table.assign(doubt=(2 * table["solved"] <= table["runs"]).map({True: "half or fewer solved"}))
    axes: dict[str, Any] = {"x": x, "log": "x" if x == "n" else "", "hollow": "doubt"}
    if table[_CHAIN_LENGTH].notna().any():
        parts = [
            table.rename(columns=lambda name, y=y: name.replace(y, "mean")).assign(measure=label)
            for y, label, _ in (_FIGURES["awd"], _FIGURES["chain-length"])
        ]
        caption = f"{_FIGURES['awd'][2]}. {_FIGURES['chain-length'][2]}. {note}"
        both = pd.concat(parts, ignore_index=True)
        yield Chart(BOTH, caption, both, y="mean", y_label="{measure}", panels=["measure"], **axes)
    for name, (y, label, caption) in _FIGURES.items():
        yield Chart(name, f"{caption}. {note}", table, y=y, y_label=label, **axes)


def _describe_trend(row: Any) -> str:
    start, end = format_number(row.from_value), format_number(row.to_value)
    span = f"from {start} at α = {row.from_alpha:.4g} to {end} at {row.to_alpha:.4g}"
    if row.trend == "undecided":
        return f"{row.measure} goes {span}, which may be chance"
    return f"{row.measure} {row.trend} {span}"


def conclusions(tables: Tables) -> Iterator[str]:
    if "whiteness-trends" in tables:
        for keys, rows in groups(tables["whiteness-trends"], _CURVE):
            yield f"{cell_name(keys)}: {'; '.join(map(_describe_trend, rows.itertuples()))}."
    else:
        yield from map(Reading, _means(tables["whiteness"]))
    yield from _cores(tables["whiteness"])


def _cores(table: pd.DataFrame) -> list[str]:
    """Say how many solutions of each family have a core."""
    sentences = []
    for keys, rows in groups(table, ["family"]):
        cored, solutions = rows["with_core"].sum(), format_count(rows["solved"].sum(), "solution")
        sentences.append(
            f"Of {solutions} in {format_count(rows['runs'].sum(), 'run')}{family_suffix(keys)}, "
            + (
                f"{cored:,} {agreeing(cored, 'has', 'have')} a core, and no AWD."
                if cored
                else "none has a core."
            )
        )
    return sentences


def _typical(table: pd.DataFrame) -> pd.DataFrame:
    """Blank the means of the cells in which half of the runs or fewer are solved, as those are the easiest."""
    is_typical = 2 * table["solved"] > table["runs"]
    return table.assign(**{name: table[name].where(is_typical) for name in _MEASURES.values()})


def _means(table: pd.DataFrame) -> Iterator[str]:
    """Give the AWD and the chain length of each setting and density, at each size."""
    for keys, curve in groups(_typical(table), without(CELL, "n")):
        parts = [
            f"{words} is {format_curve(curve, _MEASURES[words], 'n')}"
            for words in ("AWD", "chain length")
            if curve[_MEASURES[words]].notna().any()
        ]
        if parts:
            yield f"{cell_name(keys)}: the mean {'. The mean '.join(parts)}."


def finding(tables: Tables) -> Finding:
    table = _typical(tables["whiteness"])
    figure = BOTH if tables["whiteness"][_CHAIN_LENGTH].notna().any() else "awd"
    if "whiteness-trends" not in tables:
        notes = _cores(table)
        statement = "too few runs found a solution without a core to give a typical AWD"
        if table[_AWD].notna().any():
            statement = f"the mean AWD is {value_or_span(table, _AWD)}"
            if (2 * table["solved"] <= table["runs"]).any():
                notes.insert(0, "No mean is given where half of the runs or fewer are solved.")
        columns = {"solved": count("solved"), "with a core": count_if_any("with_core")}
        rows = tabulate(
            table, columns | {words: estimate(_MEASURES[words]) for words in ("AWD", "chain length")}
        )
        return Finding(about(table, statement), rows, tuple(notes), figure, Priority.MINOR)
    trends = tables["whiteness-trends"]
    changes = [
        f"{keys['measure']} {_TREND_WORDS[own['trend'].iloc[0]]}"
        if own["trend"].nunique() == 1
        else f"{keys['measure']} rises in {(own['trend'] == 'rises').sum()} of {len(own)} cases"
        for keys, own in groups(trends, ["measure"])
    ]
    curves = pd.DataFrame(
        keys
        | {row.measure: _trend_cell(row) for row in own.itertuples()}
        | {"to_alpha": own["to_alpha"].max()}
        for keys, own in groups(trends, _CURVE)
    )
    columns = {"up to α": estimate("to_alpha", 4)} | {words: word(words) for words in _MEASURES}
    notes = _cores(table)
    if doubtful := int((2 * table["solved"] <= table["runs"]).sum()):
        notes.append(
            f"The trends leave out {format_count(doubtful, 'cell')} in which half of the runs or fewer are solved."
        )
    has_chains = (trends["measure"] == "their ratio").any()
    return Finding(
        about(curves, f"towards the highest α solved, {format_list(changes)}"),
        tabulate(curves, columns),
        tuple(notes),
        figure,
        Priority.DIAGNOSTIC if has_chains else Priority.MINOR,
    )


def _trend_cell(row: Any) -> str:
    return f"{row.trend}, {format_number(row.from_value)} to {format_number(row.to_value)}"


ANALYSIS = Analysis("whiteness", METHOD, analyse, charts, conclusions, finding)
