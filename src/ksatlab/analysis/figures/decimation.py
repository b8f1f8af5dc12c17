from collections.abc import Iterator

from ksatlab.analysis.chart import Chart
from ksatlab.analysis.runs import Tables

_MEASURES = {
    "complexity": ("complexity Σ", "The complexity of what is left"),
    "sweeps": ("sweeps in a round", "Sweeps to converge, failed trials of y included,"),
    "violated": ("violated clauses", "Clauses violated by the fixed variables"),
}


def charts(tables: Tables) -> Iterator[Chart]:
    if (table := tables.get("decimation")) is None:
        return
    for y, (label, caption) in _MEASURES.items():
        yield Chart(
            f"decimation-{y}",
            f"{caption} as variables are fixed, in the first run of each cell.",
            table if table[y].any() else table.head(0),
            x="fixed_share",
            y=y,
            x_label="share of variables fixed",
            y_label=label,
            series=["setting"] if table["setting"].nunique() > 1 else ["n", "alpha"],
            panels=["k", "max_weight", "n", "alpha"]
            if table["setting"].nunique() > 1
            else ["setting", "k", "max_weight"],
            style="path",
            log="y" if y == "sweeps" else "",
        )
