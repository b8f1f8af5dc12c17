"""Running the analyses that an experiment asks for."""

from collections.abc import Iterator
from typing import NamedTuple

import pandas as pd

from ksatlab.analysis.interface import Analysis
from ksatlab.analysis.registry import ANALYSES, find_analysis
from ksatlab.analysis.runs import Runs, Tables


class Analysed(NamedTuple):
    analysis: Analysis
    tables: Tables  # empty if the runs do not allow this analysis
    findings: list[str]  # the tables in a few sentences


def analyse_all(runs: Runs, summary: pd.DataFrame, wanted: tuple[str, ...] | None) -> Iterator[Analysed]:
    """By default, all that the data allows."""
    for analysis in map(find_analysis, ANALYSES if wanted is None else dict.fromkeys(wanted)):
        if wanted is None and analysis.only_on_request:
            continue
        tables = analysis.analyse(runs, summary) if len(runs.frame) else {}
        tables = {title: table for title, table in tables.items() if len(table)}
        if tables or wanted is not None:
            yield Analysed(analysis, tables, list(analysis.findings(tables)) if tables else [])
