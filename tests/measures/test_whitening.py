import json
import random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ksatlab
from ksatlab.measures.recount import recount
from ksatlab.measures.whitening import whiten
from tests.formulas import mixed
from tests.plain import measures
from tests.support import REFERENCE


def random_values(seed, n):
    draw = random.Random(seed)
    return [draw.random() < 0.5 for _ in range(n)]


@given(st.integers(0, 10**6), st.integers(0, 400))
def test_depths_equal_the_definition(seed, m):
    formula = mixed(seed, m=m, lengths=(2, 3, 3, 3, 3, 4))
    values = random_values(seed, formula.n)
    assert whiten(formula, np.array(values)).depths.tolist() == measures.depths(formula, values)


@given(st.integers(0, 10**6), st.sampled_from([None, [0, 3, None], [2**63 - 1, 2**62], [0.5, 0.25]]))
def test_the_recount_equals_the_definition(seed, weights):
    formula = mixed(seed, weights=weights, lengths=(0, 1, 2, 3))
    values = random_values(seed, formula.n)
    assert recount(formula, np.array(values)).energy == measures.energy(formula, values)


@pytest.mark.parametrize("case", ["case0", "case1", "case2", "case3"])
def test_whitening_equals_the_authors_program(case):
    folder = REFERENCE / "whitening"
    found = ksatlab.whiten(folder / f"{case}.cnf", folder / f"{case}.sol")
    expected = json.loads((folder / "expected.json").read_text())[case]
    assert {"awd": found.awd and round(found.awd, 6), "core_fraction": found.core_fraction} == expected


@pytest.mark.parametrize(
    "text",
    [
        "s SATISFIABLE\r\nv 1 -2\r\nv 3 0\r\n",
        "SAT\n1 -2 3 0",
        "o 0\ns OPTIMUM FOUND\nv 101\n",
        '{"assignment": [1, -2, 3]}',
    ],
)
def test_solution_formats(tmp_path, text):
    (tmp_path / "solution").write_text(text)
    formula = ksatlab.Formula.from_clauses([[1, 2], [-2, -3], [3, -1]])
    assert ksatlab.whiten(formula, tmp_path / "solution").core_fraction == 1


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("v 1 2 3 0", "not a solution"),
        ("v 1 -2 0", "variable 3 has no value"),
        ("v 1 -2 3 4 0", "variable 4 is beyond"),
        ("v 1 -1 -2 3 0", "both signs"),
        ("c\nv 1 two", "line 2"),
        ("s UNKNOWN", "no assignment"),
    ],
)
def test_bad_solutions(tmp_path, text, cause):
    (tmp_path / "solution").write_text(text)
    with pytest.raises(ksatlab.InputError, match=cause):
        ksatlab.whiten(ksatlab.Formula.from_clauses([[1, 2], [-2, -3], [3, -1]]), tmp_path / "solution")
