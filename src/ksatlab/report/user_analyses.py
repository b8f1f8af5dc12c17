"""Runs the analyses of a study's plugins, and turns their stored outputs into parts of the report."""

import inspect
import io
import json
import re
import sys
from collections.abc import Callable, Collection, Iterator, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from ksatlab.analysis.chart import FIGURE_FORMATS
from ksatlab.analysis.evaluate import AnalysisResult
from ksatlab.analysis.finding import Finding
from ksatlab.analysis.interface import Analysis
from ksatlab.analysis.runs import Runs
from ksatlab.base.errors import InputError, describe
from ksatlab.base.hashing import canonical, digest
from ksatlab.store.live.analysis_outputs import Output
from ksatlab.store.live.folder import ResultsFolder
from ksatlab.study.plan import ExperimentPlan, PluginFunction
from ksatlab.study.plugins import call, loaded_for

_FILE_NAME = re.compile(r"\w[\w .,+=@()-]{0,99}")
_NOT_RUN = "This analysis has not seen these runs. Only `ksatlab run` executes a plugin's analyses."
_Piece = tuple[str, str | None, bytes]  # These are the kind, name and content of an `Output`.


def _inputs(function: PluginFunction, experiment: ExperimentPlan, runs: Runs) -> str:
    results = (
        runs.with_keys(runs.done)[["run", "status", "steps", "best_energy"]].astype(str).to_numpy().tolist()
    )
    return digest(
        [function.version, [measure.version for measure in experiment.measures], sorted(map(str, results))]
    )


def run_user_analyses(
    experiment: ExperimentPlan,
    runs: Runs,
    stamp: str | None,
    folder: ResultsFolder,
    load_results: Callable[[], object],
) -> Iterator[Output]:
    """Yield the outputs of each of the experiment's analyses that come from plugins, or else its error."""
    from ksatlab.report.drawing import house_style

    for function in experiment.user_analyses:
        read = {}
        try:
            with house_style():
                plugin = loaded_for(function)
                result = call(plugin, "analysis", function.name, load_results(), experiment.name)
                pieces = list(_pieces(function, plugin.defined["analysis", function.name], result, stamp))
            # The step's stamp already follows the results, which the analysis reads through its argument.
            read = plugin.project.reads.code(unless=folder.holds)
        except Exception as error:  # Saving a figure may raise anything.
            pieces = [("error", None, describe(error).encode(errors="replace"))]
        # The next analysis must not draw into these figures.
        if pyplot := sys.modules.get("matplotlib.pyplot"):
            pyplot.close("all")
        inputs = _inputs(function, experiment, runs)
        yield from (
            Output(experiment.name, function.name, inputs, *piece, canonical({function.version: read}))
            for piece in pieces
        )


def _pieces(function: PluginFunction, defined: Any, result: Any, stamp: str | None) -> Iterator[_Piece]:
    from matplotlib.figure import Figure

    place = f"{function.plugin}, line {inspect.unwrap(defined).__code__.co_firstlineno}: {function.name}"
    method = inspect.getdoc(defined) or f"It is defined in {Path(function.plugin).name}."
    yield "method", None, method.encode()
    if not isinstance(result, Mapping):
        raise InputError(
            f"{place} must return a dict of tables, figures and a finding, not {type(result).__name__}"
        )
    for name, value in result.items():
        figure = value if isinstance(value, Figure) else getattr(value, "figure", None)
        if value is None:
            continue
        if name == "finding" and isinstance(value, str):
            yield "finding", None, value.encode(errors="replace")
        elif not (isinstance(name, str) and _FILE_NAME.fullmatch(name)):
            raise InputError(
                f"{place}: {name!r} cannot name a file; use letters, digits, spaces and . , + = @ ( ) - _"
            )
        elif isinstance(value, pd.DataFrame | pd.Series):
            yield "table", name.removesuffix(".csv"), _table_as_json(pd.DataFrame(value))
        elif isinstance(figure, Figure):
            if stamp:
                figure.text(0.5, 0, stamp, color="#b00020", fontsize=8, ha="center", va="top")
            for kind, metadata in FIGURE_FORMATS.items():
                figure.savefig(file := io.BytesIO(), format=kind, metadata=metadata, bbox_inches="tight")
                yield kind, re.sub(r"\.(png|pdf)$", "", name), file.getvalue()
        else:
            raise InputError(
                f"{place}: '{name}' must be a pandas DataFrame or a matplotlib Figure, not {type(value).__name__}; "
                "text goes under 'finding'"
            )


def _table_as_json(table: pd.DataFrame) -> bytes:
    """Encode a table column by column. An index that only counts the rows is dropped."""
    is_count = table.index.names == [None] and pd.api.types.is_integer_dtype(table.index)
    table = table.reset_index(drop=is_count, allow_duplicates=True)
    columns: dict[str, list[Any]] = {}
    for label, values in table.items():
        name = "_".join(filter(None, map(str, label))) if isinstance(label, tuple) else str(label)
        while name in columns:
            name += "_"
        columns[name] = list(map(_plain, values.tolist()))
    return json.dumps(columns).encode()


def _plain(cell: Any) -> Any:
    if cell is pd.NA or cell is pd.NaT:
        return None
    if hasattr(cell, "item") and not getattr(cell, "shape", ()):
        cell = cell.item()
    return cell if cell is None or isinstance(cell, int | float | str) else str(cell)


def stored_results(
    experiment: ExperimentPlan, runs: Runs, outputs: list[Output], taken: Collection[str]
) -> Iterator[AnalysisResult]:
    """Yield the result of each of the user's analyses. A name in `taken` gets that of its analysis as a prefix."""
    names = set(taken)
    for function in experiment.user_analyses:
        inputs = _inputs(function, experiment, runs)
        own = [output for output in outputs if (output.analysis, output.inputs) == (function.name, inputs)]
        texts = {output.kind: output.content.decode(errors="replace") for output in own if not output.name}
        tables: dict[str, pd.DataFrame] = {}
        pictures: dict[str, dict[str, bytes]] = {}
        # The names become paths, and an archive may come from anywhere.
        for output in (output for output in own if _FILE_NAME.fullmatch(output.name or "")):
            name, directory = str(output.name), "tables" if output.kind == "table" else "figures"
            while f"{directory}/{name}" in names:
                name = re.sub(r"\W", "_", function.name) + f"-{name}"
            if output.kind == "table":
                tables[name] = pd.DataFrame(json.loads(output.content))
            elif output.kind in FIGURE_FORMATS:
                pictures.setdefault(name, {})[output.kind] = output.content
        names |= {*(f"tables/{name}" for name in tables), *(f"figures/{name}" for name in pictures)}
        text = texts.get("finding")
        finding = Finding(text, figure=next(iter(pictures), None), in_seconds=True) if text else None
        analysis = Analysis(function.name, texts.get("method", ""), lambda *_: {}, lambda _: ())
        error = f"The analysis {function.name} failed: {texts['error']}" if "error" in texts else None
        conclusions = [finding.sentence] if finding else [] if own else [_NOT_RUN]
        yield AnalysisResult(analysis, tables, conclusions, finding, pictures, error)
