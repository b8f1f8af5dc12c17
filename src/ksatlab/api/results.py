"""Reading the stored results of a study from Python."""

import copy
import textwrap
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from ksatlab.api.arguments import PathLike
from ksatlab.base.errors import InputError, suggest
from ksatlab.base.plurals import format_count
from ksatlab.base.rows import Row
from ksatlab.formula.assignment import to_literals
from ksatlab.formula.formula import Formula
from ksatlab.protocols.columns import PAUSED, STATE
from ksatlab.protocols.results import assignment_of
from ksatlab.solvers.local.engine.blocks import TRACE
from ksatlab.store.format.run_files import cutoff_of
from ksatlab.store.frames import run_frame, with_parameters, with_user_columns
from ksatlab.store.results import ResultFiles
from ksatlab.study.bundled import locate_results

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ksatlab.report.contents import Contents


class Results:
    """The runs of a study, with its tables, figures and findings.

    `load` and `run` return this object. The constructor is internal.

    The object is a snapshot. If the study is still running, call `load` again to see newer runs.
    """

    def __init__(self, path: Path) -> None:
        self._files = ResultFiles(path)
        self._analysed: dict[str, Contents] = {}

    @cached_property
    def runs(self) -> pd.DataFrame:
        """A pandas DataFrame with a row for each run of each experiment.

        It has the columns that `Result` and docs/data-format.md describe, and a column for each parameter of
        the solvers and protocols. If a parameter's name is already taken, its column is called `param_NAME`
        or `protocol_NAME`. The columns of your own solvers and measures follow. If the name of one is taken,
        it is called `solver_NAME` or `measure_NAME`. The last column, `cpu`, has the CPU model of the run.
        Runs that are only partly done have no row.
        """
        return with_user_columns(with_parameters(run_frame(self._files)), self._files)

    @property
    def study(self) -> dict[str, Any]:
        """The validated study, as a dict with the keys of a study file."""
        return copy.deepcopy(self._files.plan.study)

    @property
    def experiments(self) -> list[str]:
        """The names of the experiments, in the order of the study."""
        return [experiment.name for experiment in self._files.plan.experiments]

    def finding(self, experiment: str) -> str:
        """Compute an experiment's finding, which is its main conclusion.

        Args:
            experiment: The name of the experiment.

        Returns:
            The text with which the experiment's section of the report begins.

        Raises:
            InputError: There is no such experiment.
        """
        return self._contents(experiment).finding.text

    def table(self, experiment: str, name: str) -> pd.DataFrame:
        """Compute one of an experiment's tables from its runs.

        Args:
            experiment: The name of the experiment.
            name: The name of a file in the experiment's folder `tables`, with or without ".csv", such as
                "summary". The file docs/analyses.md lists the names.

        Returns:
            A pandas DataFrame with the content of that file.

        Raises:
            InputError: There is no such experiment or table. The message lists the experiment's tables.
        """
        contents, name = self._contents(experiment), name.removesuffix(".csv")
        tables = contents.basic_tables()
        for analysed in () if name in tables else contents.analysed:
            tables |= contents.tables(analysed)
        if name not in tables:
            raise InputError(f"{experiment} has no table '{name}'; its analyses give {', '.join(tables)}")
        return tables[name]

    def figure(self, experiment: str, name: str) -> "Figure":
        """Draw one of an experiment's figures from its runs.

        Args:
            experiment: The name of the experiment.
            name: The name of a file in the experiment's folder `figures`, with or without ".png" or ".pdf".
                The file docs/analyses.md lists the names.

        Returns:
            A new matplotlib Figure, which you can restyle and save. For a figure of your own analysis, it shows
            the stored picture.

        Raises:
            InputError: There is no such experiment or figure. The message lists the experiment's figures.
        """
        from ksatlab.report.drawing import house_style, named_figures, picture_figure

        contents, name = self._contents(experiment), name.removesuffix(".png").removesuffix(".pdf")
        pictures = {
            title: files for analysed in contents.analysed for title, files in analysed.pictures.items()
        }
        if name in pictures:
            return picture_figure(pictures[name]["png"])
        charts = [chart for analysed in contents.analysed for chart in contents.charts(analysed)]
        with house_style():
            for chart in (chart for chart in charts if name.startswith(chart.name)):
                for title, figure in named_figures(chart, contents.stamp):
                    if title == name:
                        return figure
            names = [title for chart in charts for title, _ in named_figures(chart, None)] + list(pictures)
        raise InputError(
            f"{experiment} has no figure '{name}'; its analyses give {', '.join(names) or 'none'}"
        )

    def _contents(self, experiment: str) -> "Contents":
        from ksatlab.report.contents import Contents

        if experiment not in self.experiments:
            raise InputError(
                f"there is no experiment '{experiment}'; {suggest(experiment, self.experiments)}"
            )
        if experiment not in self._analysed:
            self._analysed[experiment] = Contents(self._files, experiment)
        return self._analysed[experiment]

    def trace(self, run: str, *, experiment: str | None = None) -> pd.DataFrame:
        """Read how the energy changed during a run.

        A partly done run is read up to its last checkpoint, here and in `series` and `assignment`. If it has no
        checkpoint, the trace has the best energies that its rank last reported. `ksatlab status` and the table
        "unfinished-runs" give the keys of such runs.

        Args:
            run: A run's key from the column `run`, or a prefix that only one key has.
            experiment: The experiment to take the run from, if several share it with different cutoffs. The
                default is the one with the highest cutoff at which the run has finished.

        Returns:
            A pandas DataFrame. The columns are `step`, `energy`, `best_energy`, `flips` and `chain_starts`.
            The rows are sampled at step 0, at logarithmically spaced steps, and at the last step. The
            DataFrame is empty if the solver records no trace.

        Raises:
            InputError: No run or several runs match `run`, or the run is not in that experiment.
        """
        trace = self._row(run, experiment).series.get("trace", {})
        return pd.DataFrame({name: trace[name] for name in TRACE.names or () if name in trace} | trace)

    def series(self, run: str, name: str, *, experiment: str | None = None) -> pd.DataFrame:
        """Read a series of values that a solver, protocol or probe recorded during a run.

        Args:
            run: A run's key from the column `run`, or a prefix that only one key has.
            name: The name of the series. The files docs/protocols.md, docs/message-passing.md and
                docs/data-format.md list the names.
            experiment: The experiment to take the run from, if several share it with different cutoffs. The
                default is the one with the highest cutoff at which the run has finished.

        Returns:
            A pandas DataFrame with the columns of the series.

        Raises:
            InputError: No run or several runs match `run`, the run is not in that experiment, or it has no
                such series.
        """
        series = self._row(run, experiment).series
        if name not in (names := [key for key in series if key not in (STATE, "assignment")]):
            raise InputError(f"run {run} has no series '{name}'; {suggest(name, names)}")
        return pd.DataFrame(series[name])

    def assignment(self, run: str, *, experiment: str | None = None) -> list[int] | None:
        """Read the best assignment of a run.

        Args:
            run: A run's key from the column `run`, or a prefix that only one key has.
            experiment: The experiment to take the run from, if several share it with different cutoffs. The
                default is the one with the highest cutoff at which the run has finished.

        Returns:
            A list of signed literals, or None if the run has no assignment.

        Raises:
            InputError: No run or several runs match `run`, or the run is not in that experiment.
        """
        values = assignment_of(self._row(run, experiment))
        return None if values is None else to_literals(values)

    def formula(self, run: str) -> Formula:
        """Read the formula of a run, or regenerate it if only its seed is stored.

        Args:
            run: A run's key from the column `run`, or a prefix that only one key has.

        Returns:
            The formula that the solver was given.

        Raises:
            InputError: No run or several runs match `run`.
            KsatlabError: The instance is missing or damaged.
        """
        return self._files.formulas.formula(self._row(run, None).columns["instance_id"])

    def _row(self, run: str, experiment: str | None) -> Row:
        rows = self._files.find(run, experiment, paused=True)
        return max(rows, key=lambda row: (row.columns["status"] != PAUSED, cutoff_of(row.columns)))

    def __repr__(self) -> str:
        done, planned = self._files.run_count(), self._files.plan.run_count()
        names = textwrap.shorten(", ".join(self.experiments), 60, placeholder=" ...")
        count = f"{done:,} of {format_count(planned, 'run')}" if done < planned else format_count(done, "run")
        return f"<Results of {count} in {self._files.path}: {names}>"


def load(path: PathLike) -> Results:
    """Open the results of a study.

    Args:
        path: A results folder, an archive, or the file runs.h5 of one experiment. You can open a folder while
            its study is running. It may also be the name of a bundled study that comes with an archive.

    Returns:
        A `Results` with the runs that are stored so far.

    Raises:
        InputError: The path does not exist or holds no results.
        KsatlabError: A file is damaged, or has a newer format than this version of ksatlab reads.

    Example:
        This opens the folder that the example of `run` writes.

        >>> import ksatlab
        >>> results = ksatlab.load("tiny-results")
        >>> results.experiments
        ['tiny']
        >>> results.table("tiny", "summary")["solver"].tolist()
        ['fms']
        >>> key = results.runs["run"][0]
        >>> results.formula(key).n, len(results.assignment(key))
        (50, 50)
    """
    return Results(locate_results(Path(path)))
