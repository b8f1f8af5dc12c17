"""A solver written as a Python generator, which yields `(steps so far, assignment)` whenever it likes."""

import operator
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ksatlab.base.errors import KsatlabError
from ksatlab.base.types import Array
from ksatlab.formula.assignment import as_values
from ksatlab.formula.formula import Formula
from ksatlab.solvers.interface import SLICE_SECONDS, Outcome, Setup

Count = Callable[[Formula, Array], Any]


class GeneratorSearch:
    """The generator never learns the cutoff, so a run with a higher one begins the same way."""

    def __init__(self, function: Callable[..., Iterator[Any]], count: Count, setup: Setup) -> None:
        self._formula, self._count = setup.formula, count
        self._offers = function(setup.formula, setup.seed, **setup.params)
        self.steps = 0
        self.best_energy: float | None = None
        self._best: Array | None = None
        self._ended = self._is_solved = self._is_cut_off = False
        self._improvements: list[tuple[int, float]] = []

    def advance(self, max_steps: int) -> bool:
        limit = time.perf_counter() + SLICE_SECONDS
        while not (self._ended or self._is_cut_off) and time.perf_counter() < limit:
            try:
                steps, assignment = self._unpack(next(self._offers))
            except StopIteration:
                self._ended = True
                break
            self.steps, self._is_cut_off = min(steps, max_steps), steps > max_steps
            if assignment is not None and not self._is_cut_off:
                self._consider(as_values(assignment, self._formula))
        return self._ended or self._is_cut_off

    def _unpack(self, offer: Any) -> tuple[int, Any]:
        try:
            steps, assignment = offer
            if operator.index(steps) >= self.steps:
                return int(steps), assignment
        except (TypeError, ValueError):
            pass
        raise KsatlabError(
            f"a solver must yield (steps, assignment), with steps that never fall; not {offer!r:.80}"
        )

    def _consider(self, values: Array) -> None:
        counted = self._count(self._formula, values)
        if self.best_energy is None or counted.energy < self.best_energy:
            self._best, self.best_energy = values, counted.energy
            self._ended = self._is_solved = counted.is_solution
            # Thinned to about the density of the other solvers' traces.
            if len(self._improvements) > 1 and self.steps <= 1.2 * self._improvements[-2][0]:
                self._improvements.pop()
            self._improvements.append((self.steps, counted.energy))

    def save(self) -> None:
        return None

    def outcome(self) -> Outcome:
        outcome = Outcome(
            "solved" if self._is_solved else "cutoff", self._ended, self.steps, assignment=self._best
        )
        if self._improvements:
            steps, energies = zip(*self._improvements, (self.steps, self.best_energy), strict=True)
            best, unknown = np.array(energies, float), np.full(len(steps), -1)
            trace = {
                "step": np.array(steps),
                "energy": best,
                "best_energy": best,
                "flips": unknown,
                "chain_starts": unknown,
            }
            outcome.series["trace"] = trace
        return outcome
