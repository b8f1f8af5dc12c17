"""Tuning by racing: candidates meet on the same instances, the worse ones are dropped, and new ones join nearby.

A candidate is a tuple with a value for each tuned parameter. A *slot* is a training instance with a repeat. Each
round has slots of its own, so no candidate is judged twice on the runs by which it was kept. If the solver's default
is not outside the ranges, it meets the best candidate in a *final*, and is chosen unless it is beaten there.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ksatlab.base.types import Array
from ksatlab.ranking.margins import Outcomes, energy_margins, time_margins

MIN_RUNS, DEFAULT_RUNS = 40, 600
# Each round gets an eighth of the runs. With DEFAULT_RUNS it has this many candidates, of which this share is new.
_ROUNDS = ((25, 1), (25, 0.65), (19, 0.55), (15, 0.5), (12, 0.4), (8, 0.25), (5, 0), (3, 0))
# Scores are smoothed over these distances in the unit cube, with these weights. The last keeps each its own.
_SMOOTHING = ((0.3, 1.0), (0.1, 0.3), (0.03, 0.03), (1e-9, 0.005))
_MAX_MARGIN = 4.0
_MIN_HALF_WIDTH = 0.02
_EDGE = 0.05
_FAR = -10.0  # This is the position of None, which has no neighbours.
_FINAL_SHARE, _MIN_FINAL_SLOTS = 0.2, 6  # With fewer slots, the test of the final could hardly decide.

Candidate = tuple[Any, ...]  # Each value is a number, but a default may be None.


@dataclass(frozen=True)
class Range:
    """The values that tuning may give to one parameter."""

    name: str
    low: float
    high: float
    log: bool = False
    is_whole: bool = False

    def position(self, value: float) -> float:
        """Return where the value lies in the range, from 0 to 1."""
        scale = math.log if self.log else float
        return (scale(value) - scale(self.low)) / (scale(self.high) - scale(self.low))

    def value_at(self, position: float) -> float:
        """Return the value at that position, rounded to a number that a user can type."""
        if self.is_whole and not self.log:  # Each end gets as large a share as the numbers between.
            return int(min(self.low + math.floor(position * (self.high - self.low + 1)), self.high))
        if self.log:
            value = self.low * (self.high / self.low) ** position
            grain = value * min(math.log(self.high / self.low), 1)
        else:
            value, grain = self.low + position * (self.high - self.low), self.high - self.low
        digits = 0 if self.is_whole else 2 - math.floor(math.log10(grain / 2))
        value = min(max(round(float(value), digits), self.low), self.high)
        return int(value) if self.is_whole else value

    def end_near(self, value: float) -> float | None:
        """Return the end of the range at whose edge the value lies, if there is one."""
        position = self.position(value)
        return self.low if position <= _EDGE else self.high if position >= 1 - _EDGE else None


@dataclass(frozen=True)
class Round:
    """In one round, each of these candidates runs on each of these slots."""

    candidates: tuple[Candidate, ...]
    first_slot: int
    slots: int
    is_final: bool = False  # Its candidates are the default and its challenger.


def schedule(runs: int, *, with_final: bool = False) -> list[tuple[int, int, int]]:
    """Return the numbers of candidates, new candidates and slots of each round. Together they take at most `runs`."""
    if with_final:
        slots = max(round(runs * _FINAL_SHARE / 2), _MIN_FINAL_SLOTS)
        return [*schedule(runs - 2 * slots), (2, 0, slots)]
    rounds, scale = [], math.sqrt(runs / DEFAULT_RUNS)
    for number, (usual, share) in enumerate(_ROUNDS):
        allowed = runs // (len(_ROUNDS) - number)
        count = max(2, min(round(usual * min(scale, 4)), allowed))
        rounds.append((count, round(count * share), allowed // count))
        runs -= count * (allowed // count)
    return rounds


def scores(
    ranges: Sequence[Range], rounds: Sequence[Round], outcomes: Sequence[Outcomes]
) -> dict[Candidate, float]:
    """Score each candidate by its log cost beside the others', so that lower is better.

    A candidate is compared only with those that ran on the same slot: in time, or in energy where neither finished.
    It has few runs of its own, so the scores are the mean of a Gaussian process over the parameters.
    """
    candidates = list(dict.fromkeys(candidate for each in rounds for candidate in each.candidates))
    sums, precision = np.zeros(len(candidates)), np.zeros((len(candidates), len(candidates)))
    for each, runs in zip(rounds, outcomes, strict=True):
        places, count = [candidates.index(candidate) for candidate in each.candidates], len(each.candidates)
        for first, place in enumerate(places):
            sums[place] -= _margins(runs, first).mean(axis=1).sum()
        precision[np.ix_(places, places)] += each.slots * (np.eye(count) - 1 / count)
    points = _positions(ranges, candidates)
    distances = np.square(points[:, None] - points).sum(axis=2) / len(ranges)
    prior = sum(weight * np.exp(-distances / (2 * length**2)) for length, weight in _SMOOTHING)
    smoothed = prior @ np.linalg.solve(precision @ prior + np.eye(len(candidates)), sums)
    # Rounding keeps the last digits of another linear algebra library from changing the order.
    return dict(zip(candidates, np.round(smoothed, 7).tolist(), strict=True))


def _margins(runs: Outcomes, first: int) -> Array:
    neither = ~runs.finished & ~runs.finished[:, [first]]
    margins = np.where(neither, energy_margins(runs, first), time_margins(runs, first))
    return np.clip(margins, -_MAX_MARGIN, _MAX_MARGIN)


def _positions(ranges: Sequence[Range], candidates: Sequence[Candidate]) -> Array:
    return np.array(
        [
            [
                _FAR if value is None else each.position(value)
                for each, value in zip(ranges, point, strict=True)
            ]
            for point in candidates
        ]
    )


def next_round(
    ranges: Sequence[Range],
    runs: int,
    seed: int,
    rounds: Sequence[Round],
    scored: dict[Candidate, float],
    default: Candidate | None = None,
) -> Round | None:
    """Return the round that follows `rounds`, or None if the race is over. `scored` holds their scores."""
    if rounds and rounds[-1].is_final:
        return None
    planned = schedule(runs, with_final=default is not None)
    first_slot = rounds[-1].first_slot + rounds[-1].slots if rounds else 0
    if len(rounds) < len(_ROUNDS):
        count, new, slots = planned[len(rounds)]
        candidates = _candidates(ranges, count, new, seed, rounds, scored)
        if len(candidates) > 1 or not rounds:
            return Round(candidates, first_slot, slots)
    leader = min(rounds[-1].candidates, key=scored.__getitem__)
    if default is None or default == leader:
        return None
    return Round((default, leader), first_slot, planned[-1][2], is_final=True)


def _candidates(
    ranges: Sequence[Range],
    count: int,
    new: int,
    seed: int,
    rounds: Sequence[Round],
    scored: dict[Candidate, float],
) -> tuple[Candidate, ...]:
    """Return the best candidates of the last round, and `new` ones near them."""
    from scipy.stats import qmc

    best = sorted(rounds[-1].candidates, key=scored.__getitem__) if rounds else []
    chosen = dict.fromkeys(best[: count - new])
    low, high = np.zeros(len(ranges)), np.ones(len(ranges))
    if best:  # The new candidates come from a box around the best ones.
        elite = _positions(ranges, best[: max(len(best) // 4, 2)])
        half_width = np.maximum(0.75 * np.ptp(elite, axis=0), max(0.3 * 0.7 ** len(rounds), _MIN_HALF_WIDTH))
        centre = (elite[0] + elite.mean(axis=0)) / 2
        low, high = np.maximum(centre - half_width, 0), np.minimum(centre + half_width, 1)
    sampler = qmc.Sobol(len(ranges), rng=np.random.default_rng([seed, len(rounds)]))
    for point in low + (high - low) * sampler.random_base2(8) if new else ():
        if len(chosen) < count:
            chosen[tuple(each.value_at(position) for each, position in zip(ranges, point, strict=True))] = (
                None
            )
    return tuple(chosen)


def winner(rounds: Sequence[Round], scored: dict[Candidate, float], last: Outcomes) -> Candidate:
    """Return the choice of a finished race. `last` has the runs of its last round."""
    from ksatlab.ranking.pairwise import ERROR_RATE, signed_rank

    if not rounds[-1].is_final:
        return min(rounds[-1].candidates, key=scored.__getitem__)
    default, challenger = rounds[-1].candidates
    z, p = signed_rank(_margins(last, 1)[:, 0])
    return challenger if z > 0 and p <= ERROR_RATE else default
