import numpy as np

import ksatlab
from ksatlab.measures.master_equation import MasterEquation


def test_the_closure_in_use_beats_the_coarse_one_and_finds_the_threshold():
    trace, gaps, thresholds = ksatlab.solve(ksatlab.generate(3, 10**6, 2.0), "random_walk").trace, {}, {}
    for classes in (4, 5, 6):
        course = MasterEquation(2.0, classes=classes).integrate(10)
        predicted = np.interp(trace["step"] / 1e6, course.steps_per_n, course.energy_per_n)
        gaps[classes] = abs(predicted - trace["energy"] / 1e6).max() / 0.25
        low, high = (
            MasterEquation(alpha, classes=classes).integrate(8).energy_per_n[-1] for alpha in (2.9, 3.0)
        )
        thresholds[classes] = 2.9 - 0.1 * low / (high - low)
        print(f"{classes} classes: gap {gaps[classes]:.1%}, threshold {thresholds[classes]:.2f}")
    assert gaps[5] < gaps[4] < 0.1
    assert 2.6 < thresholds[4] < 2.9 and 2.6 < thresholds[5] < 2.9
