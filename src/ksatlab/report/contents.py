"""One experiment's tables and figures, in memory and by the names of their files."""

import contextlib
import warnings
from collections.abc import Iterator
from functools import cached_property

import matplotlib.style
from matplotlib.figure import Figure

from ksatlab.analysis.applying import Analysed, analyse_all, finding
from ksatlab.analysis.clashes import find_clashes
from ksatlab.analysis.interface import Answer
from ksatlab.analysis.runs import Runs, Tables
from ksatlab.analysis.summary import summarise
from ksatlab.analysis.wording import briefly
from ksatlab.report.drawing import STYLE, figures
from ksatlab.report.tables import tidy
from ksatlab.store.results import ResultFiles
from ksatlab.store.screening import screening_notes


@contextlib.contextmanager
def house_style() -> Iterator[None]:
    with matplotlib.style.context(["default", STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


class Contents:
    def __init__(self, results: ResultFiles, name: str) -> None:
        self.experiment, self.runs = results.plan.experiment(name), Runs.of(results, name)
        self.planned, self.done = self.experiment.run_count(), len(self.runs.everything)
        self._summary = summarise(self.runs)

    @cached_property
    def analysed(self) -> list[Analysed]:
        return list(analyse_all(self.runs, self._summary, self.experiment.analyses))

    @property
    def finding(self) -> Answer:
        if self.experiment.is_screening:
            return Answer("Cannot be told yet: the satisfiable instances are still being looked for.")
        answer = finding(
            self.runs, self._summary, self.analysed, in_order=self.experiment.analyses is not None
        )
        grave = [text for text, is_grave in screening_notes(self.experiment) if is_grave]
        return answer._replace(text=f"{answer.text} {briefly(grave)}".strip())

    def basic_tables(self) -> Tables:
        """The summary; and the failures and clashes, if there are any."""
        runs = self.runs.everything
        failures = runs.loc[runs["status"] == "failed", ["run", "solver", "family", "instance", "reason"]]
        tables = {"summary": self._summary, "failures": failures, "clashes": find_clashes(runs)}
        return self._tidied({name: table for name, table in tables.items() if len(table)})

    def tables(self, analysed: Analysed) -> Tables:
        return self._tidied(analysed.tables)

    def _tidied(self, tables: Tables) -> Tables:
        return {name: tidy(table, self.runs.only_family) for name, table in tables.items()}

    def figures(self, analysed: Analysed, wanted: str | None = None) -> Iterator[tuple[str, str, Figure]]:
        """Each with its name and caption. To be drawn, and saved, in the house style."""
        for chart in analysed.analysis.charts(analysed.tables) if analysed.tables else ():
            for page, figure in enumerate(
                figures(chart) if (wanted or chart.name).startswith(chart.name) else ()
            ):
                if self.done < self.planned:
                    figure.supxlabel(
                        f"Partial: {self.done:,} of {self.planned:,} runs", color="#b00020", fontsize=8
                    )
                yield chart.name + f"-{page + 1}" * (page > 0), chart.caption, figure
