"""Writing a solver of your own. The names in `__all__` are public; docs/own-solvers.md shows their use."""

import functools
import inspect
from collections.abc import Callable
from typing import Any

from ksatlab.base.errors import InputError
from ksatlab.base.jit import inline
from ksatlab.base.numbers import as_integer, as_real
from ksatlab.measures.recount import recount
from ksatlab.solvers.generators import GeneratorSearch
from ksatlab.solvers.interface import Solver
from ksatlab.solvers.local.engine import moves
from ksatlab.solvers.local.engine.focus import look_ahead_whole_clause, violated_clause
from ksatlab.solvers.local.engine.moves import below, uniform
from ksatlab.solvers.local.engine.search import MoveRule, local_solver
from ksatlab.solvers.local.engine.state import State
from ksatlab.solvers.parameters import SWITCH, Kind, Parameter
from ksatlab.solvers.plugins import Plugin

__all__ = [
    "below",
    "breaks",
    "clause_length",
    "flip",
    "makes",
    "move_rule",
    "python_solver",
    "uniform",
    "variable_in",
    "violated_clause",
]

_KINDS = {
    bool: SWITCH,
    int: Kind("a whole number", as_integer),
    float: Kind("a number", as_real),
    str: Kind("text", str),
}
Decorator = Callable[[Callable[..., Any]], Plugin]


def move_rule(*, weights: bool = False, **defaults: float) -> Decorator:
    """Make a local search of `step(s, p)`, which numba compiles. The keywords are its parameters, fields of `p`."""

    def decorate(step: Callable[..., Any]) -> Plugin:
        if any(isinstance(value, str) for value in defaults.values()):
            raise InputError("the parameters of a move rule must be numbers or booleans")
        parameters = _parameters(defaults)

        def build(name: str, revision: int) -> Solver:
            rule = MoveRule(inline(step), look_ahead_whole_clause, step_kind=name)
            return local_solver(name, _summary(step), rule, *parameters, revision=revision, weights=weights)

        return Plugin(step, build)

    return decorate


def python_solver(*, weights: bool = False, **defaults: float | str) -> Decorator:
    """Make a solver of a generator `solve(formula, seed, **params)` that yields `(steps so far, assignment)`."""

    def decorate(solve: Callable[..., Any]) -> Plugin:
        if not inspect.isgeneratorfunction(solve):
            raise InputError(f"{solve.__name__} must yield (steps, assignment), not return")
        start, parameters = functools.partial(GeneratorSearch, solve, recount), _parameters(defaults)
        return Plugin(
            solve,
            lambda name, revision: Solver(
                name, _summary(solve), revision, parameters, start, weights, "other", step_kind=name
            ),
        )

    return decorate


def _parameters(defaults: dict[str, Any]) -> tuple[Parameter, ...]:
    for name, value in defaults.items():
        if type(value) not in _KINDS or name in ("name", "label"):
            raise InputError(
                f"the parameter {name} needs another name, or a default that is a number, boolean or text"
            )
    return tuple(
        Parameter(name, _KINDS[type(value)], value, "the solver's own") for name, value in defaults.items()
    )


def _summary(function: Callable[..., Any]) -> str:
    return (inspect.getdoc(function) or "A solver of your own").splitlines()[0].rstrip(".")


# The built-in rules go without these checks. Here a slip should fail a run, not crash its rank.
@inline
def _within(index: int, count: int) -> int:
    if not 0 <= index < count:
        raise IndexError("a move rule used a variable, clause or place that is out of range")
    return index


@inline
def clause_length(s: State, clause: int) -> int:
    return moves.clause_length(s, _within(clause, s.m))


@inline
def variable_in(s: State, clause: int, place: int) -> int:
    return moves.variable_in(s, clause, _within(place, clause_length(s, clause)))


@inline
def breaks(s: State, variable: int) -> float:
    return moves.breaks(s, _within(variable, s.n))


@inline
def makes(s: State, variable: int) -> float:
    return moves.makes(s, _within(variable, s.n))


@inline
def flip(s: State, variable: int) -> None:
    moves.flip(s, _within(variable, s.n))
