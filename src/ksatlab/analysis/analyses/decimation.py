"""How decimation proceeds round by round, and why it stops."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ksatlab.analysis.chart import Chart
from ksatlab.analysis.estimators.statistics import Estimate, mean, zero_crossing
from ksatlab.analysis.finding import Finding, Priority, about, count, count_if_any, span, tabulate
from ksatlab.analysis.formatting import MORE_INSTANCES, cell_name, format_estimate, format_list
from ksatlab.analysis.grouping import groups, stacked
from ksatlab.analysis.interface import Analysis
from ksatlab.analysis.runs import CELL, Runs, Tables, records, without
from ksatlab.analysis.summary import count_stages
from ksatlab.base.plurals import format_count
from ksatlab.base.types import Array
from ksatlab.protocols.columns import SOLVING_STAGES

_STAGE_WORDS = dict(zip(SOLVING_STAGES, ("decimation", "the finisher", "local search alone"), strict=True))
_CURVE = without(CELL, "alpha")
_STILL_BIASED = 0.3
METHOD = """\
A round passes messages until they converge, then fixes or releases variables. Decimation stops when no variable is
biased (trivial), the messages do not converge, a clause that must hold is violated (contradiction), or no clause is
left (all decided). The curves follow the first run of each cell, round by round. A solution is due to decimation if
no step was needed after it; to the finisher if that found it on what decimation left; and to local search if
nothing was fixed, or the search had gone on over the whole formula. The residual complexity of a run of sid or bsp
is Σ in the last round before its surveys become trivial. The solver's threshold is where a line through those,
against α, reaches zero (Marino, Parisi and Ricci-Tersenghi 2016), with Fieller's interval. Only densities at which
most runs end that way enter it, so it is an extrapolation, at that N."""
_MEASURES = {
    "complexity": ("complexity Σ", "The complexity of what is left"),
    "sweeps": ("sweeps in a round", "Sweeps to converge, failed trials of y included,"),
    "violated": ("violated clauses", "Clauses violated by the fixed variables"),
}


def analyse(runs: Runs, summary: pd.DataFrame) -> Tables:
    if "decimation_stop" not in runs.frame:
        return {}
    stops, trajectories = [], []
    for cell, group in groups(runs.frame.dropna(subset="decimation_stop"), CELL):
        for reason, same in groups(group, ["decimation_stop"]):
            fixed = same["variables_fixed"] / same["variables"]
            counts = {"runs": len(same), "solved": int(same["solved"].sum())} | count_stages(same)
            means = {"mean_fixed_share": fixed.mean(), "mean_sweeps": same["sweeps"].mean()}
            stops.append(cell | reason | counts | means)
        for index, rounds in runs.series("decimation", first := runs.with_keys(group.head(1))):
            names = {"run": first["run"][index], "round": range(len(rounds["fixed"]))}
            fixed_share = rounds["fixed"] / group["variables"][index]
            trajectories.append(pd.DataFrame(cell | names | rounds | {"fixed_share": fixed_share}))
    residuals = _residuals(runs)
    return {
        "residual-complexity": pd.DataFrame(
            cell
            | {"runs": len(same)}
            | mean(same["residual"], same["instance_id"], is_signed=True).columns("residual_complexity")
            for cell, same in groups(residuals, CELL)
        ),
        "decimation-threshold": pd.DataFrame(
            keys | _threshold(curve)
            for keys, curve in groups(residuals, _CURVE)
            if curve["alpha"].nunique() > 1
        ),
        "decimation-stops": pd.DataFrame(stops),
        "decimation": stacked(trajectories),
    }


def _residuals(runs: Runs) -> pd.DataFrame:
    """Return the runs that have a residual complexity, in the cells where most runs have one."""
    frame = runs.complete[runs.complete["algorithm"].isin(["sid", "bsp"]) & runs.complete["decimates"]]
    ended = frame[frame["decimation_stop"] == "trivial"]
    found = {index: _residual(rounds) for index, rounds in runs.series("decimation", ended)}
    frame = frame.assign(residual=pd.Series(found, dtype=float))
    shares = frame["residual"].notna().groupby([frame[key] for key in CELL], dropna=False).transform("mean")
    return frame[shares > 0.5].dropna(subset="residual")


def _residual(rounds: dict[str, Array]) -> float:
    """Return the complexity Σ of the last round in which a variable is still clearly biased.

    Later rounds are skipped because, while the surveys collapse, a round may count as converged with a Σ near 0.
    """
    biased = np.flatnonzero(rounds["largest_bias"][:-1] > _STILL_BIASED)
    return rounds["complexity"][biased[-1]] if len(biased) else np.nan


def _threshold(curve: pd.DataFrame) -> dict[str, Any]:
    """Extrapolate the residual complexity to zero along a line in α, with Fieller's interval."""
    each = curve.groupby(["alpha", "instance_id"], as_index=False)["residual"].mean()
    alphas, residuals = each["alpha"].to_numpy(), each["residual"].to_numpy()
    is_falling = np.cov(alphas, residuals)[0, 1] < 0
    found = zero_crossing(alphas, residuals) if is_falling else Estimate(np.nan)
    return {"instances": len(each), "from_alpha": alphas.min(), "to_alpha": alphas.max()} | found.columns(
        "threshold"
    )


def charts(tables: Tables) -> Iterator[Chart]:
    if "decimation-threshold" in tables:
        yield Chart(
            "residual-complexity",
            "Mean complexity in the last round before the surveys vanish. The threshold is where it heads for zero.",
            tables["residual-complexity"],
            x="alpha",
            y="residual_complexity",
            y_label="residual complexity Σ",
            series=["setting", "n"],
            panels=["k"],
            level=0,
        )
    if (table := tables.get("decimation")) is None:
        return
    has_rivals = table["setting"].nunique() > 1
    for y, (label, caption) in _MEASURES.items():
        yield Chart(
            f"decimation-{y}",
            f"{caption} as variables are fixed, in the first run of each cell.",
            table if table[y].any() else table.head(0),
            x="fixed_share",
            y=y,
            x_label="share of variables fixed",
            y_label=label,
            series=["setting"] if has_rivals else ["n", "alpha"],
            panels=["k", "max_weight", "n", "alpha"] if has_rivals else ["setting", "k", "max_weight"],
            style="path",
            log="y" if y == "sweeps" else "",
        )


def _describe_threshold(row: dict[str, Any]) -> str:
    text = f"{cell_name(row)}: from α = {row['from_alpha']:.4g} to {row['to_alpha']:.4g}, the residual complexity"
    if np.isfinite([row["threshold"], row["threshold_low"], row["threshold_high"]]).all():
        return f"{text} heads for zero at α = {format_estimate(row, 'threshold', 4)}."
    return f"{text} does not clearly fall, so it gives no threshold; {MORE_INSTANCES}, or raise N."


def _totals(stops: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """Add up the runs of the table `decimation-stops` that agree in those keys."""
    counted = ["runs", "solved", *(f"solved_by_{stage}" for stage in SOLVING_STAGES)]
    return pd.DataFrame(
        cell
        | own[counted].sum().to_dict()
        | {"fixed": np.average(own["mean_fixed_share"], weights=own["runs"])}
        for cell, own in groups(stops, keys)
    )


def conclusions(tables: Tables) -> Iterator[str]:
    yield from map(_describe_threshold, records(tables, "decimation-threshold"))
    for row in _totals(tables["decimation-stops"], ["setting", "family"]).to_dict("records"):
        stages = [
            f"{row[f'solved_by_{stage}']:.0f} by {_STAGE_WORDS[stage]}"
            for stage in SOLVING_STAGES
            if row[f"solved_by_{stage}"]
        ]
        subject = f"{cell_name(row)}," if pd.notna(row["family"]) else cell_name(row)
        by_stage = f": {format_list(stages)}" if stages else ""
        yield (
            f"{subject} fixes {row['fixed']:.0%} of the variables on average, "
            f"and solves {row['solved']:.0f} of {format_count(int(row['runs']), 'run')}{by_stage}."
        )


def finding(tables: Tables) -> Finding:
    cells = _totals(tables["decimation-stops"], CELL)
    columns = {"solved": count("solved"), "variables fixed": lambda row: f"{row['fixed']:.0%}"}
    rows = tabulate(
        cells,
        columns
        | {f"by {words}": count_if_any(f"solved_by_{stage}") for stage, words in _STAGE_WORDS.items()},
    )
    if not (thresholds := records(tables, "decimation-threshold")):
        sentence = about(cells, f"decimation fixes {span(cells['fixed'], '{:.0%}'.format)} of the variables")
        return Finding(sentence, rows, (), "decimation-sweeps", Priority.DIAGNOSTIC)
    first, *others = map(_describe_threshold, thresholds)
    used = f"Only {tables['residual-complexity']['runs'].sum():,} runs have a residual complexity, and enter the fit."
    notes = (
        *others[:2],
        *([used] if tables["residual-complexity"]["runs"].sum() < cells["runs"].sum() else []),
    )
    return Finding(first, rows, notes, "residual-complexity", Priority.DIAGNOSTIC)


ANALYSIS = Analysis("decimation", METHOD, analyse, charts, conclusions, finding)
