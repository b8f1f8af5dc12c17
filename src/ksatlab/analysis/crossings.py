"""The bootstrap of α½, the density at which a share of the runs passes one half."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ksatlab.analysis.estimators.statistics import MIN_FOR_RESAMPLING, RESAMPLES
from ksatlab.base.types import Array


def has_enough_instances(runs: pd.DataFrame) -> bool:
    """Tell whether the median cell has enough instances for a bootstrap to show how they vary."""
    return bool(runs.groupby(["n", "alpha"])["instance_id"].nunique().median() >= MIN_FOR_RESAMPLING)


def bootstrap_half_points(runs: pd.DataFrame, column: str, generator: np.random.Generator) -> Array:
    """Return α½ of a boolean column at one size: first as measured, then for each resample of the instances."""
    samples = {
        alpha: cell.groupby("instance_id")[column].mean().to_numpy(float)
        for alpha, cell in runs.groupby("alpha")
    }
    return _half_points(_bootstrap_shares(samples, generator), generator)


class _Shares(NamedTuple):
    """The shares at one size. Row 0 of `values` is as measured, and each other row is a bootstrap resample."""

    alphas: Array
    values: Array
    instances: Array


def _bootstrap_shares(samples: dict[float, Array], generator: np.random.Generator) -> _Shares:
    """Bootstrap the mean share at each density. `samples` holds one share for each instance, by rising density."""
    rows, counts = [], []
    for shares in samples.values():
        levels, frequencies = np.unique(shares, return_counts=True)
        drawn = generator.multinomial(len(shares), frequencies / len(shares), RESAMPLES)
        rows.append([shares.mean(), *(drawn @ levels / len(shares))])
        counts.append(len(shares))
    return _Shares(np.array(list(samples)), np.array(rows).T, np.array(counts))


def _half_points(shares: _Shares, generator: Any = None) -> Array:
    """Return the crossing of each row, by linear interpolation after an isotonic regression.

    The result is NaN if the densities do not enclose the crossing. If the share drops from all to none between two
    densities, the crossing may lie anywhere between them. Given a generator, the resampled rows then draw it
    uniformly, so that intervals reflect the spacing of the grid.
    """
    from scipy.optimize import isotonic_regression

    points = np.full(len(shares.values), np.nan)
    for row, values in enumerate(shares.values):
        falling = isotonic_regression(values, weights=shares.instances, increasing=False).x
        above, below = np.flatnonzero(falling > 0.5), np.flatnonzero(falling < 0.5)
        if len(above) and len(below):
            left, right = above[-1], below[0]
            part = (falling[left] - 0.5) / (falling[left] - falling[right]) if right == left + 1 else 0.5
            if generator and row and falling[left] - falling[right] == 1:
                part = generator.random()
            points[row] = shares.alphas[left] + part * (shares.alphas[right] - shares.alphas[left])
    return points
