"""Turning a Python generator, which yields `(steps so far, assignment)`, into a solver."""

import contextlib
import copy
import functools
import inspect
import operator
import time
import weakref
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar, cast

from ksatlab.base.clock import descendants_cpu_time, uncharged
from ksatlab.base.errors import InputError, KsatlabError
from ksatlab.base.signals import Overdue, interruptible
from ksatlab.base.types import Array
from ksatlab.formula.assignment import as_values
from ksatlab.formula.ensembles.interface import with_planted
from ksatlab.formula.formula import Formula
from ksatlab.solvers.improvements import trace_of_best
from ksatlab.solvers.inputs import content_hash
from ksatlab.solvers.interface import SLICE_SECONDS, Outcome, Setup, Solver
from ksatlab.solvers.user.columns import as_columns
from ksatlab.solvers.user.loading import Origin, summary_of
from ksatlab.solvers.user.parameters import UserParameters
from ksatlab.solvers.user.revisions import search_source

Recounter = Callable[[Formula, Array], Any]
F = TypeVar("F", bound=Callable[..., Any])
_loading_seconds = [0.0]  # the CPU time that `once_per_rank` functions used outside this thread


def _seconds_elsewhere() -> float:
    """Return the CPU time of this process's other threads and children, which a numerical library may start."""
    others = time.process_time() - time.thread_time()
    return others + descendants_cpu_time() - _loading_seconds[0]


def once_per_rank(load: F) -> F:
    """Cache a function's result in each process, for each value of its arguments.

    Use this decorator for slow set-up work in a Python solver, such as loading a model. The time that the
    function takes is not charged to any run. If an argument is the `Path` of a file whose content has
    changed, the function is called again.

    Args:
        load: The function to cache. Its arguments must be hashable, or calling it raises a TypeError.

    Returns:
        A function that takes the same arguments, and returns the cached result.

    Example:
        >>> from ksatlab.plugins import once_per_rank
        >>> @once_per_rank
        ... def squares(size):
        ...     return [i * i for i in range(size)]
        >>> squares(1000) is squares(1000)
        True
    """
    cache: dict[object, Any] = {}

    @functools.wraps(load)
    def cached(*arguments: Any, **keywords: Any) -> Any:
        with uncharged():
            # In a notebook, a file may change while what was loaded from it is still cached.
            files = [
                v for v in (*arguments, *keywords.values()) if isinstance(v, Path) and v.name and v.exists()
            ]
            if (key := (arguments, *keywords.items(), *map(content_hash, files))) not in cache:
                before = _seconds_elsewhere()
                cache[key] = load(*arguments, **keywords)
                _loading_seconds[0] += _seconds_elsewhere() - before
        return cache[key]

    return cast(F, cached)


class UserGenerator:
    def __init__(
        self, solve: Callable[..., Any], defaults: dict[str, Any], recount: Recounter, weights: bool
    ) -> None:
        if not inspect.isgeneratorfunction(solve):
            raise InputError(f"{solve.__name__} must yield (steps, assignment), not return")
        self._solve, self._recount, self._weights = solve, recount, weights
        self._parameters = UserParameters.of(defaults)
        try:
            inspect.signature(solve).bind("formula", "seed", **defaults)
        except TypeError as error:
            wanted = ", ".join(["formula", "seed", *defaults])
            raise InputError(f"{solve.__name__} must take ({wanted}): {error}") from None

    def solver(self, origin: Origin) -> Solver:
        parameters = replace(self._parameters, locates_files=b"__file__" in search_source(origin.source))

        def start(setup: Setup) -> GeneratorSearch:
            with uncharged():  # a rank's first run hashes the files for all later runs
                setup = parameters.for_solver(setup)
            return GeneratorSearch(self._solve, origin, self._recount, setup)

        return Solver(
            origin.name,
            summary_of(self._solve),
            origin.revision,
            parameters.declared,
            start,
            self._weights,
            "other",
            refine=parameters.with_hashes,
            step_kind=origin.name,
            code=origin.code,
        )


def _close(generator: Any, origin: Origin, folder: Path | None, release: Callable[[], None]) -> None:
    """Let the generator clean up, but do not let it wait for the tasks that its workers still have."""
    processes = origin.project.processes if origin.project else None
    try:
        if getattr(generator, "gi_suspended", True):
            has_workers = (lambda: bool(getattr(generator, "gi_running", False))) if processes else None
            # Whatever happens here, the run's result stands.
            with origin.running(folder), contextlib.suppress(Exception, Overdue), interruptible(has_workers):
                generator.close()
        if processes:
            processes.kill_if_busy()
    finally:
        release()


class GeneratorSearch:
    """A run of a Python solver. The generator is not told the cutoff, so a longer run begins in the same way."""

    def __init__(
        self, function: Callable[..., Iterator[Any]], origin: Origin, recount: Recounter, setup: Setup
    ) -> None:
        """The generator runs in the study's folder, and gets a copy of the formula that it may modify."""
        self._formula, self._recount, self._origin = setup.formula, recount, origin
        self._folder = setup.folder if setup.folder.is_absolute() else None
        self._should_stop, self._on_improvements = setup.should_stop, setup.on_improvements
        self._file = inspect.unwrap(function).__code__.co_filename
        formula_copy = with_planted(copy.deepcopy(setup.formula), None)
        self._generator = function(formula_copy, setup.seed, **setup.params)
        self._close = weakref.finalize(self, _close, self._generator, origin, self._folder, origin.hold())
        self.steps = self.stage = 0
        self._seconds_elsewhere = 0.0
        self._began_elsewhere: float | None = None
        self._columns: dict[str, Any] = {}
        self.best_energy: float | None = None
        self._best: Array | None = None
        # A value yielded after the end of its time slice waits here, and counts only if the run gets another slice.
        self._pending: list[Any] = []
        self._ended = self._is_solved = self._is_cut_off = self._was_overdue = False
        self._improvements: list[tuple[int, float]] = []

    @property
    def seconds_elsewhere(self) -> float:
        """The CPU time of the solver's threads and processes, which may also work between two slices."""
        if self._began_elsewhere is not None and self._close.alive and not self._was_overdue:
            self._seconds_elsewhere = max(
                _seconds_elsewhere() - self._began_elsewhere, self._seconds_elsewhere
            )
        return self._seconds_elsewhere

    def advance(self, max_steps: int, seconds: float = SLICE_SECONDS) -> bool:
        if not self._close.alive:
            return self._ended or self._is_cut_off
        if self._began_elsewhere is None:
            self._began_elsewhere = _seconds_elsewhere()
        try:
            with self._origin.running(self._folder), interruptible(self._should_stop and self._is_overdue):
                self._consume(max_steps, time.perf_counter() + seconds)
        except Overdue:
            self._finish()
            if self._origin.project:
                self._origin.project.processes.kill()
        except SystemExit as error:
            raise self._with_location(
                KsatlabError(f"the solver called exit({error.code!r})"), error
            ) from None
        except Exception as error:
            raise self._with_location(error, error) from error.__cause__
        except BaseException:
            self._finish()  # The traceback of an interrupt would leave this to the garbage collector.
            raise
        return self._ended or self._is_cut_off

    def _is_overdue(self) -> bool:
        """The clock stops when this first holds, although the generator may take a moment more to give way."""
        if not getattr(self._generator, "gi_running", True):
            return False
        self._was_overdue = self._was_overdue or bool(self._should_stop and self._should_stop())
        return self._was_overdue

    def _finish(self) -> None:
        """Stop the clock, and let the generator clean up. That ends any process pool that it has open."""
        self._seconds_elsewhere = self.seconds_elsewhere
        self._close()

    def _consume(self, max_steps: int, limit: float) -> None:
        while not (self._ended or self._is_cut_off):
            if not self._pending:
                try:
                    self._pending.append(next(self._generator))
                except StopIteration as end:
                    self._ended = True
                    self._columns |= as_columns(end.value) if isinstance(end.value, dict) else {}
                    return
                if time.perf_counter() >= limit:
                    return
            steps, assignment, columns = self._unpack(self._pending.pop())
            self.steps, self._is_cut_off = min(steps, max_steps), steps > max_steps
            self.stage += 1
            if not self._is_cut_off:
                self._columns |= columns
                if assignment is not None:
                    self._keep_if_best(as_values(assignment, self._formula))
            if time.perf_counter() >= limit:
                return

    def _with_location(self, error: Exception, cause: BaseException) -> Exception:
        """Add a note with the user's line: the one that raised the error, or the `yield` of an unusable
        value.
        """
        frame = getattr(self._generator, "gi_frame", None)
        error.add_note(
            f"{self._file}, line {frame.f_lineno}" if frame else self._origin.place_of(cause) or self._file
        )
        self._finish()
        return error

    def _unpack(self, yielded: Any) -> tuple[int, Any, dict[str, Any]]:
        try:
            steps, assignment, *more = yielded
            if operator.index(steps) >= self.steps and len(more) <= 1:
                return int(steps), assignment, as_columns(more[0]) if more and more[0] is not None else {}
        except (TypeError, ValueError):
            pass
        raise KsatlabError(
            "a solver must yield (steps, assignment) or (steps, assignment, columns), "
            f"with steps that never fall; not {yielded!r:.80}"
        )

    def _keep_if_best(self, values: Array) -> None:
        counted = self._recount(self._formula, values)
        if self.best_energy is None or counted.energy < self.best_energy:
            self._best, self.best_energy = values, counted.energy
            self._ended = self._is_solved = counted.is_solution
            if self._on_improvements:
                self._on_improvements([(0.0, counted.energy)])
            # The trace is thinned to about the density of the other solvers' traces.
            if len(self._improvements) > 1 and self.steps <= 1.2 * self._improvements[-2][0]:
                self._improvements.pop()
            self._improvements.append((self.steps, counted.energy))

    def save(self) -> None:
        return None

    def outcome(self) -> Outcome:
        """Return the result. The search cannot go on afterwards."""
        self._finish()
        status = "solved" if self._is_solved else "cutoff"
        outcome = Outcome(status, self._ended, self.steps, assignment=self._best, own_columns=self._columns)
        if self._improvements:
            outcome.series["trace"] = trace_of_best([*self._improvements, (self.steps, self.best_energy)])
        return outcome
