"""Turning a user's move rule into a solver."""

import contextlib
import functools
import inspect
import sys
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any

from ksatlab.base.errors import InputError, KsatlabError, warn
from ksatlab.base.fingerprint import code_objects, fingerprint, is_library
from ksatlab.base.hashing import digest
from ksatlab.base.jit import inline
from ksatlab.base.types import Params, Record
from ksatlab.formula.formula import Formula
from ksatlab.formula.stack import Stack
from ksatlab.solvers.interface import SLICE_SECONDS, Setup, Solver
from ksatlab.solvers.local.engine.blocks import Finished
from ksatlab.solvers.local.engine.focus import look_ahead_whole_clause
from ksatlab.solvers.local.engine.layouts.choice import Reads
from ksatlab.solvers.local.engine.rule import MoveRule, local_solver
from ksatlab.solvers.local.engine.search import LocalSearch, Observer
from ksatlab.solvers.user import moves
from ksatlab.solvers.user.columns import as_columns
from ksatlab.solvers.user.compile_errors import explain
from ksatlab.solvers.user.loading import Origin, summary_of
from ksatlab.solvers.user.memory import DeclaredState, StateDeclaration
from ksatlab.solvers.user.parameters import UserParameters


class CompiledRule:
    """A copy of a move rule in which every Python function of the user's is declared with `inline`."""

    def __init__(self, step: Callable[..., Any]) -> None:
        self.names: set[str] = set()  # every name that the rule mentions
        self.codes: list[CodeType] = []  # the code of the rule itself comes first
        self.referenced: list[Any] = []
        self._converted: dict[Any, Any] = {}
        self._copies: list[FunctionType] = []
        self.step = self._convert_function(step)
        # A cached kernel imports the modules of its functions, so their name must not depend on the file's path.
        module = f"ksatlab_rule_{fingerprint(self.step)}"
        sys.modules.setdefault(module, ModuleType(module))
        for copy in self._copies:
            copy.__module__ = copy.__globals__["__name__"] = module

    def _convert_function(self, function: Any) -> Any:
        if function in self._converted:
            return self._converted[function]
        code = function.__code__
        scope, cells = dict(function.__globals__), tuple(CellType() for _ in code.co_freevars)
        copy = FunctionType(code, scope, function.__name__, function.__defaults__, cells)
        self._copies.append(copy)
        self._converted[function] = inline(copy, boundscheck=True)
        codes = list(code_objects(code))
        names = [name for inner in codes for name in inner.co_names]
        self.codes += codes
        self.names.update(names)
        scope.update({name: self._convert_value(scope[name], names) for name in names if name in scope})
        for cell, given in zip(cells, function.__closure__ or (), strict=True):
            cell.cell_contents = self._convert_value(given.cell_contents, names)
        return self._converted[function]

    def _convert_value(self, value: Any, names: list[str]) -> Any:
        """Replace a user's Python function by a compiled one, also inside a module of the user's."""
        self.referenced.append(value)
        if isinstance(value, ModuleType):
            return self._convert_module(value, names) if _is_users(value) else value
        if isinstance(value, FunctionType) and _is_users(value) and not _is_known_to_numba(value):
            return self._convert_function(value)
        if isinstance(getattr(value, "py_func", None), FunctionType) and _is_users(value.py_func):
            self._convert_function(value.py_func)  # only scanned, so it keeps its numba options
            # LLVM links by name, and another plugin's module may have the same name and function.
            value.py_func.__qualname__ = f"{value.py_func.__name__}_{fingerprint(value)}"
        return value

    def _convert_module(self, module: ModuleType, names: list[str]) -> ModuleType:
        if (key := (module, *names)) not in self._converted:
            self._converted[key] = copy = ModuleType(module.__name__)
            members = vars(module)
            vars(copy).update(
                members | {n: self._convert_value(members[n], names) for n in names if n in members}
            )
        return self._converted[key]


class RangeError(KsatlabError, IndexError):
    """A move rule used a variable, clause or array index that is out of range."""


class UserRule:
    def __init__(
        self, step: Callable[..., Any], keywords: dict[str, Any], public: dict[str, Any], weights: bool
    ) -> None:
        """`public` is what a rule can import from `ksatlab.plugins`."""
        self._step = getattr(step, "py_func", step)
        self._public, self._weights = public, weights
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

    def solver(self, origin: Origin) -> Solver:
        name, compiled = origin.name, CompiledRule(self._step)
        tracks_ages = "age" in compiled.names or any(value is moves.age for value in compiled.referenced)
        memory = DeclaredState(self._state, tracks_ages=tracks_ages)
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
            name, summary_of(self._step), rule, *declared, revision=origin.revision, weights=self._weights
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
                "p": [*setup.params, *(name for name in self._state if name not in arrays)],
                "s.memory": arrays,
                "s": ["n", "m", "value", "memory"],
            }
            raise InputError(explain(error, compiled.codes, known, self._public)) from None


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


def _is_users(value: Any) -> bool:
    module = value.__name__ if isinstance(value, ModuleType) else value.__module__
    return not is_library(value) and (module or "").partition(".")[0] != "ksatlab"


def _is_known_to_numba(function: FunctionType) -> bool:
    # A user who has registered a function with numba has imported this module.
    templates = sys.modules.get("numba.core.typing.templates")
    return templates is not None and any(known is function for known, _ in templates.builtin_registry.globals)
