"""Families are never pooled, but the sizes of one density form one curve."""

import re

import pandas as pd
import pytest

import ksatlab
from ksatlab.analysis.registry import ANALYSES
from ksatlab.report.contents import Contents
from ksatlab.store.results import ResultFiles
from ksatlab.study.instances import nominal_densities
from tests.report.test_partial import GRID, KINDS
from tests.support import experiment, run_here, write_study


def test_two_folders_of_files_at_a_density_that_rounding_hides(tmp_path):
    for family in (1, 2):
        for n in (75, 150, 250):
            for index in range(3):
                formula = ksatlab.generate(3, n, 3.25, 10 * family + index)
                ksatlab.write(formula, tmp_path / f"set{family}" / f"n{n}-{index}.cnf")

    def results(*blocks):
        files = experiment(instances=list(blocks), solvers=["walksat"], max_steps=10**6, analyses=None)
        computed = run_here(write_study(tmp_path, {"main": files}), tmp_path / "out")
        return ksatlab.load(tmp_path / "out"), len(computed)

    apart, _ = results({"files": "set1/*.cnf"}, {"files": "set2/*.cnf"})
    assert apart.table("main", "summary")[["family", "n", "alpha", "runs"]].to_numpy().tolist() == [
        [f"set{family}/*.cnf", n, 3.25, 3] for family in (1, 2) for n in (75, 150, 250)
    ]
    assert apart.table("main", "exponent")["sizes_used"].tolist() == [3, 3]
    pooled, computed = results(*({"files": f"set{f}/*.cnf", "family": "mine", "alpha": 3.3} for f in (1, 2)))
    assert (
        pooled.table("main", "summary")[["family", "alpha", "runs"]].to_numpy().tolist()
        == [["mine", 3.3, 6]] * 3
    )
    assert computed == 0


@pytest.mark.parametrize(
    ("shapes", "densities"),
    [
        ([(75, 244), (150, 488), (250, 813)], [3.25] * 3),
        ([(75, 243), (150, 487), (250, 812)], [3.25] * 3),
        ([(100, 420), (100, 421), (200, 840)], [4.2, 4.21, 4.2]),
        ([(20, 91), (250, 1065)], [4.55, 4.26]),
    ],
)
def test_nominal_densities(shapes, densities):
    assert [nominal_densities(shapes)[shape] for shape in shapes] == densities


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_a_family_has_the_same_tables_beside_another_as_alone(tmp_path, kind):
    planned = (
        experiment(instances=GRID, analyses=[a for a in ANALYSES if a != "master_equation"]) | KINDS[kind]
    )
    first, second = (
        planned["instances"] | {"family": name, "count": count}
        for name, count in (("FIRST", 2), ("SECOND", 3))
    )
    both = {"alone": planned | {"instances": first}, "beside": planned | {"instances": [first, second]}}
    run_here(write_study(tmp_path, both), tmp_path / "out")
    alone, beside = (Contents(ResultFiles(tmp_path / "out"), name) for name in both)
    for ours, theirs in zip(alone.analysed, beside.analysed, strict=True):
        for name, table in alone.tables(ours).items():
            other = beside.tables(theirs)[name]
            kept = other.loc[other["family"] == "FIRST", table.columns]
            pd.testing.assert_frame_equal(
                kept.reset_index(drop=True), table.reset_index(drop=True), check_dtype=False, obj=name
            )
        for text in filter(None, [*theirs.conclusions, theirs.finding and theirs.finding.text]):
            assert re.search("FIRST|SECOND|^No run|^Too few|^The complexity does not", text), (
                theirs.analysis.name
            )
