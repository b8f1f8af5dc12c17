import numpy as np

import ksatlab
from ksatlab.measures.master_equation import MasterEquation


def test_the_finer_closure_is_the_closer_one():
    trace, gaps = ksatlab.solve(ksatlab.generate(3, 10**6, 2.0), "random_walk").trace, {}
    for coarse in (False, True):
        course = MasterEquation(2.0, coarse=coarse).integrate(10)
        predicted = np.interp(trace["step"] / 1e6, course.steps_per_n, course.energy_per_n)
        gaps[coarse] = abs(predicted - trace["energy"] / 1e6).max() / 0.25
    print(f"fine {gaps[False]:.2%}, coarse {gaps[True]:.2%}")
    assert gaps[False] < gaps[True] < 0.1


def test_the_walks_threshold_lies_between_two_densities():
    assert MasterEquation(2.6).integrate(10).energy_per_n[-1] < 1e-5
    assert MasterEquation(2.9).integrate(10).energy_per_n[-1] > 1e-3
