from collections.abc import Iterator

from ksatlab.analysis.chart import Chart
from ksatlab.analysis.runs import Tables


def charts(tables: Tables) -> Iterator[Chart]:
    yield Chart(
        "scorecard",
        "Share of the instances that each solver solves, satisfiable or not.",
        tables["scorecard-shares"],
        x="alpha",
        y="solved_share",
        y_label="share of instances solved",
        series=["setting"],
        panels=["k", "n"],
        style="lines",
    )
