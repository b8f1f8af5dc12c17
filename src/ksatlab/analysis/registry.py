"""Running the analyses that an experiment asks for."""

import importlib
from collections.abc import Iterator
from typing import NamedTuple

import pandas as pd

from ksatlab.analysis.runs import Runs, Tables
from ksatlab.study.analyses import ANALYSES


class Analysed(NamedTuple):
    name: str
    method: str
    tables: Tables  # empty if the runs do not allow this analysis
    findings: list[str]  # the tables in a few sentences


def analyse_all(runs: Runs, summary: pd.DataFrame, wanted: tuple[str, ...] | None) -> Iterator[Analysed]:
    """By default, all that the data allows."""
    for name in ANALYSES if wanted is None else dict.fromkeys(wanted):
        module = importlib.import_module(f"ksatlab.analysis.{name}")
        if wanted is None and getattr(module, "ONLY_ON_REQUEST", False):
            continue
        tables = module.analyse(runs, summary) if len(runs.frame) else {}
        tables = {title: table for title, table in tables.items() if len(table)}
        if tables or wanted is not None:
            yield Analysed(
                name,
                module.METHOD,
                tables,
                list(module.findings(tables)) if tables and hasattr(module, "findings") else [],
            )
