"""Estimates from runs that may have been cut off. Intervals resample instances, since repeats share one."""

from collections.abc import Iterator
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ksatlab.base.types import Array

LEVEL = 0.95
RESAMPLES = 1000
_NUMBERS_AT_ONCE = 2_000_000
_TAILS = [(1 - LEVEL) / 2, (1 + LEVEL) / 2]


class Estimate(NamedTuple):
    value: float
    low: float
    high: float

    def columns(self, name: str) -> dict[str, float]:
        return {name: self.value, f"{name}_low": self.low, f"{name}_high": self.high}


class CensoredMedian(NamedTuple):
    value: float  # a lower bound where `is_bound`
    is_bound: bool
    resampled: Array  # lower bounds likewise; empty with one instance
    resampled_is_bound: Array

    def columns(self, name: str) -> dict[str, Any]:
        low = interval(self.resampled)[0]
        high = interval(np.where(self.resampled_is_bound, np.inf, self.resampled))[1]
        return Estimate(self.value, low, high).columns(name) | {f"{name}_is_bound": self.is_bound}


def interval(resampled: Array) -> tuple[float, float]:
    if not len(resampled):
        return np.nan, np.nan
    low, high = np.quantile(resampled, _TAILS, method="inverted_cdf")
    return float(low), float(high)


def instance_weights(instances: Any, seed: int = 0) -> Iterator[Array]:
    """Blocks of bootstrap resamples: how often each run counts in each. None with a single instance."""
    codes, unique = pd.factorize(np.asarray(instances))
    if len(unique) < 2:
        return
    generator = np.random.default_rng(seed)
    block = max(1, _NUMBERS_AT_ONCE // len(codes))
    for first in range(0, RESAMPLES, block):
        size = min(block, RESAMPLES - first)
        drawn = (
            generator.integers(len(unique), size=(size, len(unique))) + len(unique) * np.arange(size)[:, None]
        )
        yield np.bincount(drawn.ravel(), minlength=drawn.size).reshape(drawn.shape)[:, codes]


def censored_median(values: Any, finished: Any, instances: Any, seed: int = 0) -> CensoredMedian:
    """The Kaplan-Meier median. With one cutoff it is the ordinary median, unfinished runs counting as longest."""
    order = np.lexsort((~np.asarray(finished, bool), np.asarray(values, float)))
    values, finished = np.asarray(values, float)[order], np.asarray(finished, bool)[order]

    def medians(weights: Array) -> tuple[Array, Array]:
        at_risk = np.cumsum(weights[:, ::-1], axis=1)[:, ::-1]
        surviving = np.cumprod(1 - weights * finished / np.maximum(at_risk, 1), axis=1)
        last = (at_risk > 0).sum(axis=1) - 1
        lower, upper = (surviving > 0.5 + 1e-9).sum(axis=1), (surviving >= 0.5 - 1e-9).sum(axis=1)
        return (values[np.minimum(lower, last)] + values[np.minimum(upper, last)]) / 2, upper > last

    (value,), (is_bound,) = medians(np.ones((1, len(values))))
    blocks = [medians(weights) for weights in instance_weights(np.asarray(instances)[order], seed)]
    resampled = [np.concatenate([block[part] for block in blocks] or [np.empty(0)]) for part in (0, 1)]
    return CensoredMedian(float(value), bool(is_bound), resampled[0], resampled[1].astype(bool))


def resampled_means(values: Any, instances: Any, seed: int = 0) -> Array:
    values = np.asarray(values, float)
    return np.concatenate(
        [w @ values / w.sum(axis=1) for w in instance_weights(instances, seed)] or [np.empty(0)]
    )


def mean(values: Any, instances: Any) -> Estimate:
    if not len(values):
        return Estimate(np.nan, np.nan, np.nan)
    return Estimate(float(np.mean(values)), *interval(resampled_means(values, instances)))


def share(hits: Any, instances: Any) -> Estimate:
    """Wilson's interval on the number of instances: a bootstrap would claim certainty at shares of 0 and 1."""
    value, count = float(np.mean(hits)), len(set(instances))
    z2 = NormalDist().inv_cdf(_TAILS[1]) ** 2 / count
    centre, spread = value + z2 / 2, np.sqrt(z2 * value * (1 - value) + z2**2 / 4)
    return Estimate(value, max((centre - spread) / (1 + z2), 0), min((centre + spread) / (1 + z2), 1))


def finished_by(values: Any, finished: Any, most_points: int = 500) -> tuple[Array, Array]:
    """The share of runs finished by each value, out to the longest run."""
    from scipy import stats  # half a second, which a study without this analysis is spared

    values, finished = np.asarray(values, float), np.asarray(finished, bool)
    curve = stats.ecdf(stats.CensoredData(uncensored=values[finished], right=values[~finished])).cdf
    kept = np.unique(np.linspace(0, len(curve.quantiles) - 1, most_points).round().astype(int))
    return curve.quantiles[kept], curve.probabilities[kept]
