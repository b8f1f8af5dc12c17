import numpy as np

from ksatlab import plugins


@plugins.ensemble(width=20)
def banded(k, n, m, seed, width):
    """Each clause has its variables within a window of a ring"""
    draw = np.random.default_rng(seed)
    offsets = np.array([draw.choice(width, k, replace=False) for _ in range(m)])
    variables = (draw.integers(n, size=(m, 1)) + offsets) % n + 1
    return variables * draw.choice([-1, 1], (m, k))
