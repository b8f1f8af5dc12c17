"""Turning a user's move rule into a solver."""

import contextlib
import functools
import inspect
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ksatlab.base.errors import InputError, KsatlabError, warn
from ksatlab.base.hashing import digest
from ksatlab.base.types import Params, Record
from ksatlab.formula.formula import Formula
from ksatlab.formula.stack import Stack
from ksatlab.solvers.interface import SLICE_SECONDS, Setup, Solver
from ksatlab.solvers.local.engine.blocks import Finished
from ksatlab.solvers.local.engine.focus import look_ahead_whole_clause
from ksatlab.solvers.local.engine.layouts.choice import Reads
from ksatlab.solvers.local.engine.rule import MoveRule
from ksatlab.solvers.local.engine.search import LocalSearch, Observer
from ksatlab.solvers.local.engine.solver import local_solver
from ksatlab.solvers.user import moves
from ksatlab.solvers.user.columns import as_columns
from ksatlab.solvers.user.compile_errors import explain
from ksatlab.solvers.user.compiling import CompiledRule
from ksatlab.solvers.user.loading import Origin, summary_of
from ksatlab.solvers.user.memory import Memory, StateDeclaration
from ksatlab.solvers.user.parameters import UserParameters


class RangeError(KsatlabError, IndexError):
    """A move rule used a variable, clause or array index that is out of range."""


class UserRule:
    def __init__(
        self, step: Callable[..., Any], keywords: dict[str, Any], public_names: Sequence[str]
    ) -> None:
        """`public_names` are the names that a rule can import from `ksatlab.plugins`."""
        self._step, self._public_names = getattr(step, "py_func", step), list(public_names)
        self._state = {name: value for name, value in keywords.items() if isinstance(value, StateDeclaration)}
        self._parameters = UserParameters.of({n: v for n, v in keywords.items() if n not in self._state})
        if any(parameter.kind.is_text for parameter in self._parameters.from_defaults):
            raise InputError("the parameters of a move rule must be numbers or booleans")
        try:
            inspect.signature(self._step).bind("s", "p")
        except TypeError:
            raise InputError(f"{step.__name__} must take (s, p); its parameters are fields of p") from None
        if inspect.isgeneratorfunction(self._step):
            raise InputError(f"{step.__name__} yields, which only a @python_solver does")

    def solver(self, origin: Origin, *, weights: bool) -> Solver:
        name, compiled = origin.name, CompiledRule(self._step)
        tracks_ages = "age" in compiled.names or any(value is moves.age for value in compiled.referenced)
        memory = Memory(self._state, tracks_ages=tracks_ages)
        rule = MoveRule(
            compiled.step,
            look_ahead_whole_clause,
            memory.begin_try(),
            memory.fields,
            memory.arrays,
            memory.kept,
            reads=Reads.ANYTHING,
            step_kind=name,
        )
        start = functools.partial(self._start, origin, rule, compiled)

        def check(params: Params, folder: Path) -> None:
            if {"random", "randint", "randrange", "default_rng"} & compiled.names:
                warn(
                    f"{name} draws random numbers of its own, so its runs cannot be repeated; use uniform and below"
                )
            start(Setup(Formula.from_clauses([[1, 2], [-1, 2]]), params, 0, folder=folder))

        declared = self._parameters.declared
        solver = local_solver(
            name, summary_of(self._step), rule, *declared, revision=origin.revision, weights=weights
        )
        return replace(
            solver, start=start, check=check, refine=self._parameters.with_hashes, code=origin.code
        )

    def _start(self, origin: Origin, rule: MoveRule, compiled: CompiledRule, setup: Setup) -> LocalSearch:
        setup = self._parameters.for_solver(setup)
        try:
            with warnings.catch_warnings(action="ignore"):
                return _Search(origin, rule, setup, self._step, list(self._state))
        except (KsatlabError, MemoryError):
            raise
        except Exception as error:  # numba also raises built-in exceptions, such as KeyError
            if not _is_from_compiler(error):
                raise
            arrays = [name for name, declared in self._state.items() if declared.size]
            known = {
                "plugins": self._public_names,
                "p": [*setup.params, *(name for name in self._state if name not in arrays)],
                "s.memory": arrays,
                "s": ["n", "m", "value", "memory"],
            }
            raise InputError(explain(error, compiled.codes, known)) from None


def _is_from_compiler(error: Exception) -> bool:
    trace = error.__traceback__
    while trace and not trace.tb_frame.f_globals.get("__name__", "").startswith("numba."):
        trace = trace.tb_next
    return trace is not None


def _kernel_name(origin: Origin) -> str:
    """Return a name that changes with code that a fingerprint cannot follow, such as a numba `overload`."""
    return f"user_{digest([origin.code(), origin.revision if b'numba' in origin.source else None])[:8]}"


class _Search(LocalSearch):
    """Each method that calls the kernel may compile it, for which numba needs the plugin's modules."""

    def __init__(self, origin: Origin, rule: MoveRule, setup: Setup, step: Any, state: list[str]) -> None:
        self._origin = origin
        with origin.holding():
            super().__init__(_kernel_name(origin), rule, setup)
        self._names, self.own_fields = state, [name for name in state if name not in rule.kept]
        self._location = (
            f"{step.__code__.co_filename}, in {step.__name__} (line {step.__code__.co_firstlineno})"
        )

    @contextlib.contextmanager
    def _running(self) -> Iterator[None]:
        try:
            with self._origin.holding():
                yield
        except IndexError as error:
            cause = str(error).replace("index is out of bounds", "an index is out of range of its array")
            raise RangeError(f"{self._location}, at step {self.steps:,}: {cause}") from None

    def advance(self, max_steps: int, seconds: float = SLICE_SECONDS) -> bool:
        with self._running():
            return super().advance(max_steps, seconds)

    def finish_block(
        self, seeds: list[int], stack: Stack, max_steps: int, max_seconds: float
    ) -> Finished | None:
        with self._running():
            return super().finish_block(seeds, stack, max_steps, max_seconds)

    def watch(self, observe: Observer, probe: Any, *, is_new: bool) -> None:
        with self._origin.holding():
            super().watch(observe, probe, is_new=is_new)

    def _own_columns(self, p: Record) -> dict[str, Any]:
        return as_columns({name: p[name] for name in self.own_fields})

    def remembered(self) -> dict[str, Any]:
        arrays = super().remembered()
        return {name: arrays[name] if name in arrays else self.p[name].item() for name in self._names}
