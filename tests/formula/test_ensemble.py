import numpy as np
import pytest
from scipy import stats

import ksatlab
from ksatlab.base.hashing import derive_seed
from tests.plain.search import splitmix64


def test_clauses_equal_the_documented_recipe():
    key, counter, expected = derive_seed("clauses", 3, 7, 21, 5), 0, []
    for _ in range(21):
        clause = []
        while len(clause) < 3:
            bits, counter = splitmix64(key, counter), counter + 1
            if (variable := (bits * 7 >> 64) + 1) not in map(abs, clause):
                clause.append(variable if bits & 1 else -variable)
        expected.append(clause)
    assert list(ksatlab.generate(3, 7, 3, 5).clauses()) == expected


def test_literals_and_weights_are_uniform_and_variables_distinct():
    formula = ksatlab.generate(4, 6, 5000, 1, max_weight=7)
    clauses = formula.literals.reshape(-1, 4)
    assert (np.diff(np.sort(np.abs(clauses)), axis=1) > 0).all()
    assert np.unique(formula.weights).tolist() == list(range(1, 8))
    for values in (*clauses.T, formula.weights, clauses[:, 0] * 20 + clauses[:, 3]):
        assert stats.chisquare(np.unique(values, return_counts=True)[1]).pvalue > 1e-4


def test_m_is_alpha_n_rounded():
    assert [ksatlab.generate(3, n, alpha).m for n, alpha in [(100, 4.35), (10, 4.25), (1000, 4.267)]] == [
        435,
        43,
        4267,
    ]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((4, 3, 1), "greater than n"),
        ((3, 1e12, 4), "beyond the limit"),
        ((3, 10, -1), "alpha"),
        ((3, 10.5, 1), "whole"),
    ],
)
def test_impossible_ensembles_are_refused(arguments, cause):
    with pytest.raises(ksatlab.InputError, match=cause):
        ksatlab.generate(*arguments)
