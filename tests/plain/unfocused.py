"""Move rules that may flip any variable."""

import itertools
import math


def annealing(s, hot, cold, sweeps, reheat, coolings):
    for cooling in itertools.count():
        length, start = sweeps * 2**cooling, hot * reheat**cooling
        for sweep in range(1, length + 1):
            temperature = start + (cold - start) * sweep / length
            for _ in range(s.n):
                variable = s.below(s.n)
                if (rise := s.delta(variable)) <= 0 or s.uniform() < math.exp(-rise / temperature):
                    s.flip(variable)
                yield
