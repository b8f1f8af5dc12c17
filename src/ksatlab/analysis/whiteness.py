"""Whiteness depth of solutions, and the length of the chains that found them."""

from collections.abc import Iterator

import pandas as pd

from ksatlab.analysis.figures.whiteness import charts
from ksatlab.analysis.interface import Analysis
from ksatlab.analysis.runs import CELL, Runs, Tables, groups, name_of, without
from ksatlab.analysis.statistics import mean

METHOD = """\
The average whiteness depth (AWD) exists only for solutions, and is infinite where whitening leaves a core. Its
mean is over the white solutions alone; the table counts the unsolved runs and the cores left out. Chain length
is steps / chain starts − 1, averaged over the solved runs. The ratio is AWD / chain length, run by run."""


def analyse(runs: Runs, summary: pd.DataFrame) -> Tables:
    if not runs.frame["solved"].any():
        return {}
    rows = []
    for cell, group in groups(runs.frame, CELL):
        solved = group[group["solved"]]
        cored = solved[solved["core_fraction"] > 0]
        row = cell | {"runs": len(group), "solved": len(solved), "with_core": len(cored)}
        measures = {
            "mean_awd_of_white": solved["awd"],
            "mean_chain_length_of_solved": solved["chain_length"],
            "mean_ratio_of_white": solved["awd"] / solved["chain_length"].where(solved["chain_length"] > 0),
            "mean_core_fraction_of_cored": cored["core_fraction"],
        }
        for name, values in measures.items():
            known = values.dropna()
            row |= mean(known, group["instance_id"][known.index]).columns(name)
        rows.append(row)
    return {"whiteness": pd.DataFrame(rows)}


def findings(tables: Tables) -> Iterator[str]:
    names = {
        "mean_awd_of_white": "AWD",
        "mean_chain_length_of_solved": "chain length",
        "mean_ratio_of_white": "their ratio",
    }
    for keys, curve in groups(
        tables["whiteness"].sort_values("alpha"), without(CELL, "alpha", "alpha_over_sat")
    ):
        known = {words: curve[name].dropna() for name, words in names.items()}
        spans = [f"{words} from {v.iloc[0]:.2f} to {v.iloc[-1]:.2f}" for words, v in known.items() if len(v)]
        cores = f"{curve['with_core'].sum()} of {curve['solved'].sum()} solutions have a core"
        yield f"{name_of(keys)}, as α rises: {', '.join(spans)}; {cores}."


ANALYSIS = Analysis("whiteness", METHOD, analyse, charts, findings)
