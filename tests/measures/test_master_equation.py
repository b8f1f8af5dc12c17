import numpy as np
import pytest

import ksatlab
from ksatlab.measures.master_equation import MasterEquation


@pytest.mark.parametrize(("solver", "eta"), [("random_walk", 1), ("fms", 0.36)])
def test_it_conserves_what_it_should_and_follows_the_simulation(solver, eta):
    course = MasterEquation(2.0, eta).integrate(10)
    assert course.probability == pytest.approx(1, abs=1e-9) and course.mean_degree == pytest.approx(
        6, abs=1e-6
    )
    trace = ksatlab.solve(ksatlab.generate(3, 10**6, 2.0), solver).trace
    predicted = np.interp(trace["step"] / 1e6, course.steps_per_n, course.energy_per_n)
    assert course.energy_per_n[0] == pytest.approx(2 / 8)
    assert abs(predicted - trace["energy"] / 1e6).max() < 0.1 * course.energy_per_n[0]
