import re
from concurrent.futures import ThreadPoolExecutor

import pandas as pd

import ksatlab
from ksatlab.report.page import write_page
from ksatlab.report.section import write_section
from ksatlab.store.live.folder import ResultsFolder
from ksatlab.store.results import ResultFiles
from tests.formulas import mixed
from tests.support import experiment, run_here, write_study

HOSTILE = "=<script>alert(1)</script> $\\frac{$ {{7*7}}"


def reported(tmp_path, **changes):
    run_here(
        write_study(tmp_path, {"main": experiment(analyses=None) | changes}, title=HOSTILE), tmp_path / "out"
    )
    results, folder = ResultFiles(tmp_path / "out"), ResultsFolder(tmp_path / "out")
    with ThreadPoolExecutor(1) as pool:
        write_section(results, "main", folder, pool)
    write_page(results.plan, folder)
    return folder.report.read_text(), {path.stem for path in folder.root.glob("main/figures/*.pdf")}


def test_every_analysis_is_drawn_into_one_page(tmp_path):
    instances = {"k": 3, "n": [40, 80], "alpha": [3, 3.5], "count": 3}
    solvers = [{"name": "chainsat", "p1": [0.05, 0.1], "label": HOSTILE}]
    page, figures = reported(tmp_path, instances=instances, solvers=solvers, max_steps=20_000)
    expected = "distribution steps-against-n steps-against-alpha exponent energy awd awd-and-chain-length"
    # At one K, α/α_sat would only repeat α. A program that asks for that figure still gets it.
    assert "steps-against-alpha-ratio" not in figures
    assert ksatlab.load(tmp_path / "out").figure("main", "steps-against-alpha-ratio").axes
    assert figures >= {
        *expected.split(),
        "chain-length",
        "awd-over-chain-length",
        "sweep-p1-solved",
        "sweep-p1-cost",
    }
    assert page.count('src="data:image/png') == len(figures) and not re.search(r'(src|href)="http', page)
    assert "<script>" not in page and "&lt;script&gt;" in page
    assert pd.read_csv(tmp_path / "out/main/tables/summary.csv")["solver"][0] == "'" + HOSTILE


def test_nothing_solved_gives_bounds(tmp_path):
    page, figures = reported(
        tmp_path, instances={"k": 3, "n": [40, 80], "alpha": 9}, max_steps_per_n=10, max_steps=None
    )
    assert "≥ 10" in page and "awd" not in figures


def test_files_with_mixed_clause_lengths_or_no_clauses_are_reported(tmp_path):
    for index, formula in enumerate([mixed(1), mixed(2, m=5), ksatlab.Formula.from_clauses([])]):
        ksatlab.write(formula, tmp_path / f"{index}.cnf")
    page, figures = reported(tmp_path, instances={"files": "*.cnf"})
    assert "3 of 3 runs" in page and "distribution" in figures
