"""What an analysis is."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from enum import IntEnum, auto
from typing import NamedTuple

import pandas as pd

from ksatlab.analysis.chart import Chart
from ksatlab.analysis.runs import Runs, Tables


class Weight(IntEnum):
    """Where a study names no analyses, the heaviest answer is taken for what the experiment asks."""

    ASIDE = auto()
    DESCRIPTION = auto()
    ENERGY = auto()
    DEPTH = auto()
    LAW = auto()
    TUNING = auto()
    CONTEST = auto()
    # Of a protocol, a probe, or a grid of densities and sizes, which would not be there otherwise.
    PURPOSE = auto()


class Answer(NamedTuple):
    text: str  # a sentence or two
    figure: str | None = None  # the name of the chart that carries it
    weight: Weight = Weight.DESCRIPTION


@dataclass(frozen=True)
class Analysis:
    name: str
    method: str
    # From the runs and their summary; empty if they do not allow it.
    analyse: Callable[[Runs, pd.DataFrame], Tables]
    charts: Callable[[Tables], Iterable[Chart]]
    findings: Callable[[Tables], Iterable[str]] = lambda tables: ()  # the tables in a few sentences
    answer: Callable[[Tables], Answer | None] = lambda tables: None
    only_on_request: bool = False
