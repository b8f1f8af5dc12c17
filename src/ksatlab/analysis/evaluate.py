"""This module runs the analyses that an experiment asks for, and chooses its finding."""

from collections.abc import Iterator, Mapping
from types import MappingProxyType
from typing import NamedTuple

import numpy as np
import pandas as pd

from ksatlab.analysis import measures, tuning, unfinished
from ksatlab.analysis.caveats import caveats
from ksatlab.analysis.finding import Finding, Priority, describe_solved
from ksatlab.analysis.grouping import distinct_rows
from ksatlab.analysis.interface import Analysis
from ksatlab.analysis.registry import ANALYSES, find_analysis
from ksatlab.analysis.runs import CELL, Runs, Tables
from ksatlab.analysis.summary import default_finding
from ksatlab.base.plurals import agreeing, format_count


class AnalysisResult(NamedTuple):
    """What one analysis produced for one experiment."""

    analysis: Analysis
    tables: Tables  # This is empty if the runs do not allow the analysis.
    conclusions: list[str]
    finding: Finding | None
    # Only a user's analysis has these two. It draws its own figures, which are given by name and file format.
    pictures: Mapping[str, Mapping[str, bytes]] = MappingProxyType({})
    error: str | None = None


def analyse_all(
    runs: Runs, summary: pd.DataFrame, wanted: tuple[str, ...] | None
) -> Iterator[AnalysisResult]:
    """Run the built-in analyses among `wanted` in order, or if that is None, each default one that suits the runs."""
    analyses = [
        find_analysis(name)
        for name in dict.fromkeys(ANALYSES if wanted is None else wanted)
        if name in ANALYSES
    ]
    if runs.plan and runs.plan.measures:
        analyses.append(measures.ANALYSIS)
    if runs.plan and runs.plan.races:
        analyses.insert(0, tuning.ANALYSIS)
    if len(runs.paused()):
        analyses.insert(0, unfinished.ANALYSIS)
    has_ranking = False
    for analysis in analyses:
        if wanted is None and analysis.only_on_request:
            continue
        tables = analysis.analyse(runs, summary) if len(runs.frame) or analysis is unfinished.ANALYSIS else {}
        tables = {title: _with_planned(table, runs) for title, table in tables.items() if len(table)}
        if tables:
            finding = analysis.finding(tables)
            if has_ranking:  # The analyses share it, and the report shows its table and its sentences once.
                tables.pop("ranking", None)
            has_ranking |= "ranking" in tables
            yield AnalysisResult(analysis, tables, list(analysis.conclusions(tables)), finding)
        elif wanted is not None:
            yield AnalysisResult(analysis, tables, [], None)


def _with_planned(table: pd.DataFrame, runs: Runs) -> pd.DataFrame:
    """Add the column `planned`, which counts the runs that the study has for the cells of each row."""
    if "planned" in table:
        return table
    keys = [key for key in (*CELL, "instance") if key in table and table[key].notna().any()]
    if not keys:
        return table.assign(planned=len(runs.planned))
    numbers, counts = distinct_rows(runs.planned, keys)
    counts = counts.groupby(keys, dropna=False, sort=False).size().index.to_frame(index=False)
    counts["planned"] = np.bincount(numbers)
    table = table.astype({key: float for key in keys if counts[key].dtype == float})
    return table.merge(counts.astype(table[keys].dtypes), "left", keys)


def choose_finding(
    runs: Runs, summary: pd.DataFrame, analysed: list[AnalysisResult], *, in_order: bool
) -> Finding:
    """Choose the experiment's finding among those that the analyses propose, and add any caveats.

    If `in_order` is true, the first proposal wins, and otherwise the one with the highest priority.
    """
    planned, done = len(runs.planned), len(runs.done)
    proposals = [each.finding for each in analysed if each.finding]
    if not in_order:
        proposals.sort(key=lambda finding: -finding.priority)
    if done < planned:
        count = f"{done:,} of {format_count(planned, 'run')} {agreeing(planned, 'is', 'are')} done"
        so_far = [each.finding for each in analysed if each.finding and each.analysis is unfinished.ANALYSIS]
        if done:
            count += f", with {runs.done['solved'].sum():,} solved, and they need not be typical of the rest"
        figure = next((each.figure for each in (*so_far, *proposals) if each.figure), None)
        return Finding(
            f"Cannot be told yet: {count}.",
            notes=tuple(f.sentence for f in so_far if f.sentence),
            figure=figure,
        )
    if not len(runs.frame):
        return Finding("Cannot be told: every run failed, and none was solved.")
    finding = proposals[0] if proposals else default_finding(summary)
    if finding.priority == Priority.MINOR and not in_order:
        finding = default_finding(summary)._replace(figure=finding.figure)
    ending = ", as they only pass messages" if (runs.done["protocol"] == "survey").all() else " in all"
    solved = [] if finding.counts_solved else [f"{describe_solved(runs.done['solved'].sum(), done)}{ending}."]
    return finding._replace(
        notes=(*solved, *finding.notes, *caveats(runs, finding), *tuning.caveats(runs.plan))
    )
