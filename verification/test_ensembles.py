"""Where each ensemble stops being satisfiable, by CaDiCaL or Gaussian elimination."""

import numpy as np
import pytest
from scipy.optimize import brentq

import ksatlab
from tests.formula.test_other_ensembles import is_consistent, is_satisfiable


def share(decide, k, n, alpha, block, count=40):
    found = np.mean([decide(ksatlab.generate(k, n, alpha, seed, ensemble=block)) for seed in range(count)])
    print(f"{block}, N = {n}, α = {alpha:.4g}: {found:.0%} satisfiable")
    return found


def test_xorsat_turns_where_its_core_has_as_many_equations_as_variables():
    degree = brentq(lambda x: x * -np.expm1(-x) / (1 - np.exp(-x) * (1 + x)) - 3, 1, 5)
    threshold = degree / (3 * np.expm1(-degree) ** 2)
    below, above = (share(is_consistent, 3, 3000, threshold + shift, "xorsat") for shift in (-0.015, 0.015))
    assert below > 0.9 and above < 0.1


@pytest.mark.parametrize("p", [0, 0.2, 0.4])
def test_two_plus_p_turns_where_its_short_clauses_do(p):
    block = {"name": "mixed", "p": p}
    below, above = (share(is_satisfiable, None, 50_000, f / (1 - p), block, 10) for f in (0.9, 1.2))
    assert below > 0.8 and above < 0.2


@pytest.mark.parametrize(
    ("name", "low", "high"), [("nae", 1.9, np.log(2) / np.log(4 / 3)), ("regular", 3.3, 3.9)]
)
def test_the_others_turn_far_below_uniform(name, low, high):
    """For nae, no solution is expected beyond `high`."""
    assert share(is_satisfiable, 3, 120, low, name) > 0.8 and share(is_satisfiable, 3, 120, high, name) < 0.2
