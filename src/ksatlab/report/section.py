"""One experiment's tables and figures, written as files and described for the report."""

import warnings
from pathlib import Path
from typing import Any

import matplotlib.style
import pandas as pd

from ksatlab.analysis.applying import Analysed, analyse_all, finding
from ksatlab.analysis.clashes import find_clashes
from ksatlab.analysis.runs import Runs
from ksatlab.analysis.summary import summarise
from ksatlab.base.cells import as_cell
from ksatlab.base.files import replacing, write_text
from ksatlab.report.drawing import STYLE, figures
from ksatlab.report.tables import page_table, tidy
from ksatlab.store.layout import Layout
from ksatlab.store.products import record_products
from ksatlab.store.results import ResultFiles
from ksatlab.study.schema import check_experiment_name


def write_section(results: ResultFiles, name: str, layout: Layout) -> None:
    check_experiment_name(name)  # an archive may come from anywhere
    experiment, runs = results.plan.experiment(name), Runs.of(results, name)
    planned, done = experiment.run_count(), len(runs.everything)
    writer = _Writer(layout.root / name, f"Partial: {done:,} of {planned:,} runs" if done < planned else "")
    summary = summarise(runs)
    failed = runs.everything[runs.everything["status"] == "failed"]
    clashes = find_clashes(runs.everything)
    analysed = list(analyse_all(runs, summary, experiment.analyses))
    answer = finding(runs, summary, analysed, in_order=experiment.analyses is not None)
    analyses = [writer.analysis(each) for each in analysed]
    figures = [figure for analysis in analyses for figure in analysis["figures"]]
    section = {
        "finding": answer.text,
        "lead": next(
            (figure for figure in figures if figure["name"] == answer.figure), figures[0] if figures else None
        ),
        "name": name,
        "description": results.plan.study["experiments"][name].get("description"),
        "published": results.plan.study["experiments"][name].get("published"),
        "planned": planned,
        "done": done,
        "counts": runs.everything["status"].value_counts().to_dict(),
        "cpu_seconds": float(runs.frame["cpu_seconds"].sum()),
        "notes": experiment.notes,
        "summary": writer.table("summary", summary),
        "failures": writer.table("failures", failed[["run", "solver", "instance", "reason"]])
        if len(failed)
        else None,
        "clashes": writer.table("clashes", clashes) if len(clashes) else None,
        "analyses": analyses,
        "jobs": {
            job: record
            for job, record in results.jobs().items()
            if job in set(runs.everything["job"].unique())
        },
    }
    record_products(layout, name, writer.files, section)


class _Writer:
    def __init__(self, folder: Path, stamp: str) -> None:
        self._folder, self._stamp = folder, stamp
        self.files: list[str] = []

    def analysis(self, analysed: Analysed) -> dict[str, Any]:
        with matplotlib.style.context(["default", STYLE]), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")
            drawn = [
                self._figure(chart.name + f"-{page + 1}" * (page > 0), chart.caption, figure)
                for chart in (analysed.analysis.charts(analysed.tables) if analysed.tables else ())
                for page, figure in enumerate(figures(chart))
            ]
        tables = [self.table(name, table) for name, table in analysed.tables.items()]
        return {
            "name": analysed.analysis.name,
            "method": analysed.analysis.method,
            "figures": drawn,
            "tables": tables,
            "findings": analysed.findings,
        }

    def table(self, name: str, table: pd.DataFrame) -> dict[str, Any]:
        file, table = f"tables/{name}.csv", tidy(table)
        text = table.select_dtypes(exclude=["number", "bool"])
        safe = table.assign(**{column: text[column].map(as_cell) for column in text})
        write_text(self._folder / file, safe.to_csv(index=False, lineterminator="\n"), sync=False)
        self.files.append(file)
        return {"name": name, "file": file} | page_table(table)

    def _figure(self, name: str, caption: str, figure: Any) -> dict[str, Any]:
        if self._stamp:
            figure.supxlabel(self._stamp, color="#b00020", fontsize=8)
        for kind, metadata in (("png", {}), ("pdf", {"CreationDate": None})):
            self.files.append(f"figures/{name}.{kind}")
            with replacing(self._folder / self.files[-1], sync=False) as temporary:
                figure.savefig(temporary, format=kind, metadata=metadata)
            figure.set_layout_engine("none")  # laid out once is enough
        return {"name": name, "caption": caption, "inches": figure.get_figwidth()}
