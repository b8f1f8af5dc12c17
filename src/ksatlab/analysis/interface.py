"""The contract of an analysis.

An analysis is a module `ksatlab.analysis.analyses.NAME` that defines `ANALYSIS`, an instance of `Analysis`. Its name
is listed in `registry.ANALYSES` and documented in docs/analyses.md. Beyond the fields of `Analysis`, it must keep to
these rules:

- It accepts the runs of any experiment, and returns no tables if they do not suit it.
- It accepts an unfinished study. Pending and cut-off runs are censored, or their cells are left out whole.
- It never pools two families of instances.
- It gives the same tables for the same runs, so any random generator has a fixed seed.
- It never reads a value back from a label or a sentence. A column whose name begins with an underscore can carry
  values from `analyse` to the other functions, and is left out of the tables that the user sees.
- A name that a user gave becomes a column only through `column_names.user_columns`.
- The names of its tables and charts are file names, which no other analysis may use. Only `ranking` is shared.
- An estimate `x` has its 95% interval in the columns `x_low` and `x_high`, and `x_is_bound` marks a lower bound.
  `Estimate.columns` writes these. The coverage of each kind of interval is simulated in `verification`.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import pandas as pd

from ksatlab.analysis.chart import Chart
from ksatlab.analysis.finding import Finding
from ksatlab.analysis.runs import Runs, Tables


class Reading(str):
    """A conclusion that only lists the numbers of a figure. The report folds these away."""


@dataclass(frozen=True)
class Analysis:
    """What an analysis provides.

    Attributes:
        name: This is the name of its module, by which a study asks for it.
        method: This paragraph tells the reader of the report how the numbers were computed.
        analyse: This computes the tables, by name, from the runs and their summary table. It is called only if some
            run has a result and did not fail. Empty tables are dropped, and the others get the column `planned`.
            The three functions below receive those tables, and are not called if there are none.
        charts: This describes the figures. A chart with an empty table is not drawn.
        conclusions: This puts the tables into sentences, which the report lists under the analysis.
        finding: This proposes a finding for the whole experiment, or returns None.
        only_on_request: If this is true, the analysis runs only in a study that names it, as suits a slow one.
    """

    name: str
    method: str
    analyse: Callable[[Runs, pd.DataFrame], Tables]
    charts: Callable[[Tables], Iterable[Chart]]
    conclusions: Callable[[Tables], Iterable[str]] = lambda tables: ()
    finding: Callable[[Tables], Finding | None] = lambda tables: None
    only_on_request: bool = False
