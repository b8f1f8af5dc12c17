"""The verdict on linear time, on made-up runs whose law is known."""

import numpy as np
import pytest

from ksatlab.analysis.linearity import LINEAR, NOT_LINEAR, exponent_columns
from tests.analysis.frames import run, runs_of
from verification.test_coverage import assert_mostly

SPREADS = {10_000: 0.84, 30_000: 0.6, 100_000: 0.35}  # These are as for FMS at α = 9.6.
LAWS = {
    "N": lambda n: n,
    "N log N": lambda n: n * np.log(n),
    "N^1.25": lambda n: n**1.25,
    "N^0.6": lambda n: n**0.6,
}


@pytest.mark.parametrize("count", [41, 161, 1001])
@pytest.mark.parametrize("law", LAWS)
def test_more_instances_never_make_a_wrong_verdict_likelier(law, count):
    draw, verdicts = np.random.default_rng(1), []
    for _ in range(100):
        rows = [
            run(i, LAWS[law](n) * each, n=n)
            for n, spread in SPREADS.items()
            for i, each in enumerate(draw.lognormal(0, spread, count))
        ]
        row = exponent_columns(runs_of(rows).planned)
        assert (row["verdict"] == NOT_LINEAR) != (row["late_exponent_low"] <= 1 <= row["late_exponent_high"])
        verdicts.append(row["verdict"])
    print(
        f"linear in {verdicts.count(LINEAR)}, and not linear in {verdicts.count(NOT_LINEAR)} of {len(verdicts)}"
    )
    if law != "N log N" or count == 1001:  # Fewer instances cannot tell N log N from N.
        assert_mostly(
            [each != (NOT_LINEAR if law == "N" else LINEAR) for each in verdicts],
            rate=0.8 if law == "N log N" else 0.95,
        )
