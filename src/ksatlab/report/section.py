"""One experiment's tables and figures, written as files and described for the report."""

import struct
from collections import defaultdict
from collections.abc import Callable, Mapping
from concurrent.futures import Executor, Future
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from ksatlab.analysis.chart import FIGURE_DPI, FIGURE_FORMATS
from ksatlab.analysis.evaluate import AnalysisResult
from ksatlab.analysis.formatting import format_list
from ksatlab.analysis.interface import Reading
from ksatlab.base.csv_cells import as_cell
from ksatlab.base.files import replacing, temporary_folder, write_text
from ksatlab.protocols.columns import CPU_SEPARATOR
from ksatlab.report.contents import Contents, page_table
from ksatlab.report.latex import latex_table
from ksatlab.report.plotting_pool import plot_chart
from ksatlab.report.user_analyses import run_user_analyses
from ksatlab.store.live.analysis_outputs import store_outputs
from ksatlab.store.live.folder import ResultsFolder
from ksatlab.store.live.outputs import replace_outputs
from ksatlab.store.live.screening import screening_notes
from ksatlab.store.live.stamps import Stamp
from ksatlab.store.results import ResultFiles
from ksatlab.study.schema import check_experiment_name

_PNG_WIDTH_OFFSET = 16


def write_section(
    results: ResultFiles,
    name: str,
    folder: ResultsFolder,
    plotting_pool: Executor,
    inputs: str | None = None,
    load_results: Callable[[], object] | None = None,
) -> None:
    """Analyse one experiment, write its tables and figures, and leave its section for `write_page` in a stamp.

    `inputs` go into that stamp. The user's analyses are executed only if `load_results` is given, which returns
    their argument.
    """
    check_experiment_name(name)  # The name becomes a path, and an archive may come from anywhere.
    contents = Contents(results, name)
    if load_results and contents.experiment.user_analyses:
        outputs = list(
            run_user_analyses(contents.experiment, contents.runs, contents.stamp, folder, load_results)
        )
        store_outputs(folder, name, outputs, results.plan.study)
    with temporary_folder(folder.root / name) as drawn:
        stamp = replace(_draw(results, contents, drawn, plotting_pool), inputs=inputs)
        replace_outputs(folder, name, drawn, stamp)


def _draw(results: ResultFiles, contents: Contents, folder: Path, plotting_pool: Executor) -> Stamp:
    name = contents.experiment.name
    drawing, on_request = defaultdict(list), []
    for each in contents.analyse():
        for chart in contents.charts(each):
            if chart.only_on_request:
                on_request += [f"figures/{chart.name}.{kind}" for kind in FIGURE_FORMATS]
            else:
                drawing[id(each)].append(
                    plotting_pool.submit(plot_chart, chart, contents.stamp, folder / "figures")
                )
    analyses = [_write_analysis(folder, contents, each, drawing[id(each)]) for each in contents.analysed]
    runs, finding = contents.runs, contents.finding
    basic = {title: _write_table(folder, title, table) for title, table in contents.basic_tables().items()}
    if ranking := contents.ranking:
        write_text(folder / "tables/ranking.tex", latex_table(ranking), sync=False)
    figures = [figure for analysis in analyses for figure in analysis["figures"]]
    cpus = _cpus_by_job(results)
    section = {
        "finding": finding.text,
        "headline": {"sentence": finding.sentence, "table": finding.table, "notes": finding.notes},
        "has_latex": bool(contents.ranking),
        # This is the finding's figure, or else the first.
        "lead": max(figures, key=lambda figure: figure["name"] == finding.figure, default=None),
        "name": name,
        "description": results.plan.study["experiments"][name].get("description"),
        "published": results.plan.study["experiments"][name].get("published"),
        "planned": contents.planned,
        "done": contents.done,
        "counts": runs.done["status"].value_counts().to_dict(),
        "cpu_seconds": float(runs.frame["cpu_seconds"].sum() + runs.paused()["cpu_seconds"].sum()),
        "notes": [*contents.experiment.notes, *(text for text, _ in screening_notes(contents.experiment))],
        **{title: basic.get(title) for title in ("summary", "failures", "clashes")},
        "analyses": analyses,
        "errors": contents.errors,
        "jobs": {job: record | {"cpu": cpus.get(job, record["cpu"])} for job, record in runs.jobs.items()},
        "cpus": list(runs.cpu_counts),
    }
    files = sorted(path.relative_to(folder).as_posix() for path in folder.glob("*/*"))
    return Stamp(None, files, {"section": section, "on_request": on_request})


def write_requested_figure(results: ResultFiles, name: str, folder: ResultsFolder, stem: str) -> None:
    """Write the files of a chart that the report leaves out."""
    contents = Contents(results, name)
    for chart in (chart for each in contents.analysed for chart in contents.charts(each)):
        if chart.name == stem:
            plot_chart(chart, contents.stamp, folder.root / name / "figures")


def _cpus_by_job(results: ResultFiles) -> dict[str, str]:
    """Name each job's CPU models, with their hosts if there are several models."""
    hosts: dict[str, dict[str, list[str]]] = {}
    for job, host, model in sorted(results.machines()):
        if CPU_SEPARATOR not in model:  # Otherwise another job has begun that run.
            hosts.setdefault(job, {}).setdefault(model, []).append(host)
    return {
        job: CPU_SEPARATOR.join(
            f"{model} on {format_list(own)}" if len(models) > 1 and all(own) else model
            for model, own in models.items()
        )
        for job, models in hosts.items()
    }


def _write_analysis(
    folder: Path, contents: Contents, analysed: AnalysisResult, drawing: list[Future[Any]]
) -> dict[str, Any]:
    tables = [_write_table(folder, name, table) for name, table in contents.tables(analysed).items()]
    drawn = [figure for chart in drawing for figure in chart.result()]
    drawn += [_write_picture(folder, name, files) for name, files in analysed.pictures.items()]
    return {
        "name": analysed.analysis.name,
        "method": analysed.analysis.method,
        "figures": drawn,
        "tables": tables,
        "findings": [text for text in analysed.conclusions if not isinstance(text, Reading)],
        "readings": [str(text) for text in analysed.conclusions if isinstance(text, Reading)],
        "error": analysed.error,
    }


def _write_picture(folder: Path, name: str, files: Mapping[str, bytes]) -> dict[str, Any]:
    """Write a figure that a user's analysis has drawn."""
    for kind, content in files.items():
        with replacing(folder / "figures" / f"{name}.{kind}", sync=False) as temporary:
            temporary.write_bytes(content)
    (pixels,) = struct.unpack_from(">I", files["png"], _PNG_WIDTH_OFFSET)
    return {"name": name, "caption": f"{name}.", "inches": pixels / FIGURE_DPI}


def _write_table(folder: Path, name: str, table: pd.DataFrame) -> dict[str, Any]:
    file = f"tables/{name}.csv"
    safe = table.copy()
    for column in table.select_dtypes(exclude=["number", "bool"]):
        safe[column] = table[column].map(as_cell)
    text = safe.rename(columns=as_cell).to_csv(index=False, lineterminator="\n")
    write_text(folder / file, text, sync=False)
    return {"name": name, "file": file} | page_table(table)
