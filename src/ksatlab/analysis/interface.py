"""What an analysis is."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import pandas as pd

from ksatlab.analysis.chart import Chart
from ksatlab.analysis.runs import Runs, Tables


@dataclass(frozen=True)
class Analysis:
    name: str
    method: str
    analyse: Callable[
        [Runs, pd.DataFrame], Tables
    ]  # from the runs and their summary; empty if they do not allow it
    charts: Callable[[Tables], Iterable[Chart]]
    findings: Callable[[Tables], Iterable[str]] = lambda tables: ()  # the tables in a few sentences
    only_on_request: bool = False
