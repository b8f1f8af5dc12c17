"""One run from start to finish: searching, measuring its CPU time, and collecting its checked result."""

import math
import weakref
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path
from typing import cast

import numpy as np

from ksatlab.base.clock import cpu_time
from ksatlab.base.errors import KsatlabError
from ksatlab.base.hashing import differing
from ksatlab.base.numbers import NO_LIMIT
from ksatlab.base.rows import Block
from ksatlab.base.types import Array, Reads, Series
from ksatlab.formula.formula import Formula
from ksatlab.formula.stack import Stack
from ksatlab.measures.probes import ProbedSearch
from ksatlab.measures.recount import recount_all
from ksatlab.protocols.claims import RecountError, check_external, checked_block, checked_outcome
from ksatlab.protocols.columns import PAUSED, RUN_SCHEMA
from ksatlab.protocols.interface import Setting
from ksatlab.protocols.registry import find_protocol
from ksatlab.solvers.improvements import (
    POINT,
    Improvements,
    as_saved,
    as_series,
    ending_at,
    estimated_seconds,
)
from ksatlab.solvers.interface import (
    IMPROVEMENTS,
    SLICE_SECONDS,
    Outcome,
    RunningSearch,
    Saved,
    Setup,
    Staged,
    StopCode,
)
from ksatlab.solvers.local.engine.layouts.choice import COUNTS
from ksatlab.solvers.local.engine.search import LocalSearch
from ksatlab.solvers.registry import find_solver, load_plugin

CUT_AT_STAGE = "cut_at_stage"  # This detail holds the `Staged.stage` at which a run ran out of time.


class BlockError(Exception):
    """The run of that number in a block has failed with that error."""

    def __init__(self, number: int, error: Exception) -> None:
        self.number, self.error = number, error


class Run:
    """One setting applied to one formula with one seed.

    Call `advance` until it returns True, and then `checked` for the result. `saved` resumes from what `save`
    returned, `reference` becomes `Setup.initial`, and `max_seconds` is the cutoff in CPU seconds. `Setup`
    explains the keywords.
    """

    def __init__(
        self,
        formula: Formula,
        setting: Setting,
        seed: int,
        saved: Saved | None = None,
        reference: Array | None = None,
        max_seconds: float | None = None,
        *,
        max_steps: int = NO_LIMIT,
        wall_seconds: float = math.inf,
        should_stop: Callable[[], bool] | None = None,
    ) -> None:
        folder = Path(setting.folder)
        self._plugin = setting.plugin and load_plugin(Path(setting.plugin), folder, setting.plugin_use)
        solver, protocol = find_solver(setting.solver), find_protocol(setting.protocol)
        if (solver.revision, protocol.revision) != (setting.revision, setting.protocol_revision):
            raise KsatlabError(
                f"this run belongs to revision {setting.revision} of {solver.name} and revision "
                f"{setting.protocol_revision} of the protocol {protocol.name}, but revisions {solver.revision} "
                f"and {protocol.revision} are installed; use the version of ksatlab, or of your solver, that planned it"
            )
        solver.check_weights(formula.has_unequal_weights, setting.params)
        self.formula, self._setting, self._solver, self._protocol = formula, setting, solver, protocol
        now = solver.code(setting.params, folder) if setting.code else {}
        if changed := differing(setting.code, now):
            raise KsatlabError(f"{', '.join(changed)} has changed since this run was planned")
        layout = COUNTS if setting.probes else None  # The probes read this layout's arrays.
        self._budget = max_seconds if max_seconds and solver.step_kind else math.inf
        self._should_stop, self._is_out_of_time = should_stop, False
        run = weakref.proxy(self)  # A circle would keep the search, and any process of its own, alive.
        self._setup = Setup(
            formula,
            setting.params,
            seed,
            reference,
            saved,
            folder,
            max_seconds,
            layout,
            max_steps,
            wall_seconds,
            (lambda: run._is_overdue()) if should_stop or self._budget < math.inf else None,
            (lambda points: run._note(points)) if self._budget < math.inf else None,
        )
        self._slice_began, self._seconds_elsewhere, began = 0.0, 0.0, cpu_time()
        self.search = search = self._start(self._setup)
        spent = search.seconds if isinstance(search, LocalSearch) else max(cpu_time() - began, 0.0)
        self.cpu_seconds = float(saved["cpu_seconds"]) if saved else spent
        self._improvements = Improvements(saved)
        if saved and self._setup.on_improvements and not self._improvements:
            self._estimate_improvements()

    def _estimate_improvements(self) -> None:
        """Make up for a checkpoint that was saved without `max_seconds`."""
        if (energy := self.search.best_energy) is None:
            return
        if self._solver.family == "local":  # The others spend time before their first step.
            trace = self.search.outcome().series["trace"]
            seconds = estimated_seconds(trace["step"], trace["step"][-1], self.cpu_seconds)
            for point in zip(seconds.tolist(), trace["best_energy"].tolist(), strict=True):
                self._improvements.add(*point)
        self._improvements.add(self.cpu_seconds, energy)

    def _note(self, points: Iterable[tuple[float, float]]) -> None:
        seconds = self.cpu_seconds + self._slice_seconds()
        for ago, energy in points:
            self._improvements.add(seconds - ago, energy)

    def _start(self, setup: Setup) -> RunningSearch:
        search = self._protocol.start(self._solver, setup, self._setting.protocol_params)
        if self._setting.probes and isinstance(search, LocalSearch):
            return ProbedSearch(search, self._setting.probes, setup.saved)
        return search

    @property
    def reads(self) -> Reads:
        """These are the user's files that the run's solver may have used so far."""
        seen = self._plugin.project.reads.code() if self._plugin else {}
        return {owner: planned | seen for owner, planned in self._setting.reads.items()}

    def advance(self, max_steps: int) -> bool:
        """Search for one time slice. Return whether the run has ended, or reached its cutoff in steps or seconds."""
        self._slice_began, before = self._clock(), self._position
        seconds_left = max(self._budget - self.cpu_seconds, 0)
        is_done = self.search.advance(max_steps, min(SLICE_SECONDS, seconds_left))
        self.cpu_seconds += (seconds := self._slice_seconds())
        self._is_out_of_time = not is_done and self.cpu_seconds >= self._budget
        is_late = is_done and self.cpu_seconds > self._budget and self._position != before
        if is_late and self.search.outcome().status != "cutoff":
            # An answer after the budget does not count. A search cannot step back, so it is repeated up to the last
            # slice. That is rare, since the last slice is fitted to the time that is left.
            steps, stage = before
            # Its steps are alike, so the one at the budget is known.
            if isinstance(self.search, LocalSearch):
                steps += int((self.search.steps - steps - 1) * seconds_left / seconds)
                self.cpu_seconds = max(self.cpu_seconds - seconds, self._budget)
            self.search = self._start(replace(self._setup, should_stop=None, on_improvements=None))
            self.cut_at(steps, stage)
            self._improvements.cut(self.cpu_seconds, self.search.best_energy)
        return is_done or self._is_out_of_time

    @property
    def _position(self) -> tuple[int, int]:
        return self.search.steps, getattr(self.search, "stage", 0)

    def _slice_seconds(self) -> float:
        """Return the slice's CPU time so far, with any that the search reports for other threads and processes."""
        self._seconds_elsewhere = getattr(self.search, "seconds_elsewhere", 0)
        return max(self._clock() - self._slice_began, 0.0)

    def _clock(self) -> float:
        """A local search times its own kernels, since Python's share would outweigh a short run."""
        search = self.search
        return search.seconds if isinstance(search, LocalSearch) else cpu_time() + self._seconds_elsewhere

    def _is_overdue(self) -> bool:
        is_out_of_time = self.cpu_seconds + self._slice_seconds() >= self._budget
        return is_out_of_time or bool(self._should_stop and self._should_stop())

    def cut_at(self, steps: int, stage: int) -> None:
        """Replay a run that `max_seconds` cut off: advance to its stored steps and stage, and stop there."""
        is_done = False
        while not is_done and (self.search.steps < steps or self._position[1] < stage):
            is_done = self.search.advance(steps, 0)
        self._is_out_of_time = True

    def save(self) -> Saved | None:
        """Return a checkpoint, or None if the search cannot be resumed."""
        if (saved := self.search.save()) is None:
            return None
        points = as_saved(self._improvements.points()) if self._improvements else {}
        return saved | points | {"cpu_seconds": np.array(self.cpu_seconds)}

    def checked(self, *, with_state: bool = False) -> Block:
        """Recount the search's outcome, and return its row. `with_state` adds the state of a run that can go on.

        A false claim raises RecountError, except that an external program's false claim gives a failed run.
        """
        outcome = self.search.outcome()
        if self._is_out_of_time:
            stage = {CUT_AT_STAGE: self.search.stage} if isinstance(self.search, Staged) else {}
            code = StopCode.MAX_SECONDS
            outcome = replace(
                outcome, ended=False, reason=code.sentence, stop_code=code, details=outcome.details | stage
            )
        stack = Stack.of_one(self.formula)
        counted = None if outcome.assignment is None else recount_all(stack, outcome.assignment[None])
        if outcome.is_external and counted:
            outcome = check_external(outcome, counted.of(0), is_weighted=self.formula.weights is not None)
        seconds = self.cpu_seconds if outcome.cpu_seconds is None else outcome.cpu_seconds
        series = outcome.series
        if self._setup.max_seconds and counted and outcome.assignment is not None:
            series = series | {
                IMPROVEMENTS: as_series(ending_at(self._points(series), seconds, counted.energy[0]))
            }
        saved = self.save() if with_state and not outcome.ended else None
        return checked_outcome(replace(outcome, cpu_seconds=seconds, series=series), stack, counted, saved)

    def paused(self) -> Block | None:
        """Return the row of the run as it is under way, with its state, or None if it cannot be resumed."""
        if not (saved := self.save()):
            return None
        stack, outcome = Stack.of_one(self.formula), Outcome(PAUSED, False, None)
        found = checked_outcome(outcome, stack, None, saved)
        if self.search.best_energy is not None:
            checked = self.checked()
            found = Block(checked.columns, checked.series | found.series)
        progress = {
            "status": PAUSED,
            "ended": False,
            "steps": self.search.steps,
            "cpu_seconds": self.cpu_seconds,
        }
        return found.with_values(RUN_SCHEMA, **progress)

    def _points(self, series: Series) -> Array:
        """Return the improvements so far. An external program brings its own."""
        if IMPROVEMENTS in series:
            return np.rec.fromarrays(list(series[IMPROVEMENTS].values()), POINT)
        return self._improvements.points()

    @property
    def suits_blocks(self) -> bool:
        """This is true for a plain local search from a random assignment. Only then may `finish_block` be called."""
        return (
            isinstance(self.search, LocalSearch) and self._setup.saved is None and self._setup.initial is None
        )

    def finish_block(self, seeds: list[int], stack: Stack) -> Block | None:
        """Finish the runs with those seeds on those formulas, as far as one time slice allows.

        This is the quick way through short runs. This object must be the first of them, and new. Unless all are
        finished, it then stands for the first that is not, and `advance` carries that on. The result is None if no
        run was finished. Any error is raised as a BlockError.
        """
        search, setup = cast(LocalSearch, self.search), self._setup
        if not stack.is_single:  # The buffers for this formula suffice for all.
            search = cast(LocalSearch, self._start(replace(setup, formula=stack.widest)))
        try:
            finished = search.finish_block(seeds, stack, setup.max_steps, self._budget)
            if not finished:
                return None
            block = checked_block(finished, stack, search.weights) if len(finished.results) else None
        except Exception as error:
            number = error.number if isinstance(error, RecountError) else search.run_in_block
            raise BlockError(min(number, len(seeds) - 1), error) from error
        if (done := len(finished.results)) < len(seeds):
            self.formula = stack.formulas[stack.which[done]]
            self._setup = replace(setup, formula=self.formula, seed=seeds[done])
            # Only `advance` can cut a run at its budget, so a run that has gone beyond that begins again.
            self.search = search if search.seconds <= self._budget else self._start(self._setup)
            self.cpu_seconds = self._clock()
        return block
