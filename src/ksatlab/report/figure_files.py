"""This module saves charts as PNG and PDF files."""

from pathlib import Path
from typing import Any

import matplotlib as mpl
from fontTools import subset
from matplotlib.backends.backend_agg import FigureCanvasAgg

from ksatlab.analysis.chart import FIGURE_FORMATS, Chart
from ksatlab.base.files import replacing
from ksatlab.report.drawing import house_style, named_figures

# A PDF holds glyphs that are already placed, so the font's layout tables can be dropped.
# Subsetting those tables would take a quarter of the time spent on drawing.
getattr(subset.Options, "_drop_tables_default", []).extend(["GSUB", "GPOS", "GDEF", "MATH", "kern"])


def save_chart(chart: Chart, stamp: str | None, folder: Path) -> list[dict[str, Any]]:
    """Save the figures of a chart, and return the name, caption and width of each for the report."""
    saved = []
    with house_style():
        for name, figure in named_figures(chart, stamp):
            _lay_out(figure)
            for kind, metadata in FIGURE_FORMATS.items():
                with replacing(folder / f"{name}.{kind}", sync=False) as temporary:
                    figure.savefig(temporary, format=kind, metadata=metadata)
            saved.append({"name": name, "caption": chart.caption, "inches": figure.get_figwidth()})
    return saved


def _lay_out(figure: Any) -> None:
    """Lay the figure out once and remove its layout engine. With any engine, saving draws a figure twice."""
    figure.set_dpi(mpl.rcParams["savefig.dpi"])
    FigureCanvasAgg(figure)
    figure.get_layout_engine().execute(figure)
    figure.set_layout_engine(None)
