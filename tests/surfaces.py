"""Races on cost surfaces whose minimum is known."""

import numpy as np

from ksatlab.ranking import racing
from ksatlab.ranking.margins import Outcomes

RANGES = (racing.Range("a", 0, 1), racing.Range("b", 0.01, 100, log=True))


def valley(a, b, steepness=25):
    """The mean cost, which is 1 at a = 0.31 and b = 4. The valley runs askew, and one side of it is a cliff."""
    x, y = a - 0.31, np.log10(b / 4) / 4
    across, along = x + 0.6 * y, y - 0.6 * x
    return np.exp(np.minimum(steepness * (across**2 * (3 if across > 0 else 1) + 0.3 * along**2), 50))


def race(ranges, runs, seed, cost, cutoff=30, default=None):
    """Return the chosen candidate and the rounds. Run lengths are exponential, and instances differ in hardness."""
    draw, rounds, outcomes, scores = np.random.default_rng(seed), [], [], {}
    while following := racing.next_round(ranges, runs, seed, rounds, scores, default):
        means = np.outer(draw.lognormal(size=following.slots), [cost(*each) for each in following.candidates])
        lengths, zeros = draw.exponential(means), np.zeros(means.shape)
        rounds.append(following)
        outcomes.append(
            Outcomes(lengths <= cutoff, np.minimum(lengths, cutoff), zeros + cutoff, zeros > 0, zeros, zeros)
        )
        scores = racing.scores(ranges, rounds, outcomes)
    return racing.winner(rounds, scores, outcomes[-1]), rounds
