"""The state that a user's move rule keeps between steps: arrays in `s.memory`, and scalars in `p`."""

import functools
import keyword
from collections import namedtuple
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ksatlab.base.errors import InputError
from ksatlab.base.hashing import digest
from ksatlab.base.jit import inline
from ksatlab.base.types import Params, Record
from ksatlab.formula.formula import Formula
from ksatlab.solvers.local.engine import driver
from ksatlab.solvers.local.engine.rule import RESTART
from ksatlab.solvers.local.engine.state import State

FLIP_STEPS = "steps_of_flips"  # for `age`: one more than the step of each variable's last flip, or 0
BeginTry = Callable[[State, Record], None]


@dataclass(frozen=True)
class StateDeclaration:
    size: str | None  # the attribute of the formula that gives its length; None for a scalar
    initial: bool | int | float

    def __post_init__(self) -> None:
        if type(self.initial) not in (bool, int, float):
            raise InputError(f"a rule's state starts as a number or a boolean, not as {self.initial!r}")


def per_variable(initial: float = 0) -> object:
    """Declare an array with an element for each variable as state of a move rule.

    Write `NAME=per_variable(...)` among the keywords of `move_rule`. The rule then reads and writes
    `s.memory.NAME[variable]`. The state is saved in checkpoints, and reset at each restart.

    Args:
        initial: The initial value, whose type (bool, int or float) is the type of the state. Write 0.0 if you
            need real numbers.

    Returns:
        A declaration, whose only use is as a keyword of `move_rule`.

    Raises:
        InputError: `initial` is not a bool, int or float.
    """
    return StateDeclaration("n", initial)


def per_clause(initial: float = 0) -> object:
    """Declare an array with an element for each clause as state of a move rule.

    Write `NAME=per_clause(...)` among the keywords of `move_rule`. The rule then reads and writes
    `s.memory.NAME[clause]`. The state is saved in checkpoints, and reset at each restart.

    Args:
        initial: The initial value, whose type (bool, int or float) is the type of the state. Write 0.0 if you
            need real numbers.

    Returns:
        A declaration, whose only use is as a keyword of `move_rule`.

    Raises:
        InputError: `initial` is not a bool, int or float.
    """
    return StateDeclaration("m", initial)


def scalar(initial: float = 0) -> object:
    """Declare a single value as state of a move rule.

    Write `NAME=scalar(...)` among the keywords of `move_rule`. The rule then reads and writes `p.NAME`. The
    state is saved in checkpoints, and reset at each restart.

    Args:
        initial: The initial value, whose type (bool, int or float) is the type of the state. Write 0.0 if you
            need real numbers.

    Returns:
        A declaration, whose only use is as a keyword of `move_rule`.

    Raises:
        InputError: `initial` is not a bool, int or float.
    """
    return StateDeclaration(None, initial)


class DeclaredState:
    """Allocates and resets the state that a rule declares."""

    def __init__(self, declared: dict[str, StateDeclaration], *, tracks_ages: bool) -> None:
        for name in declared:
            if name in (FLIP_STEPS, RESTART.name) or name.startswith("_") or keyword.iskeyword(name):
                raise InputError(f"the state {name} needs another name")
        self._arrays = {FLIP_STEPS: StateDeclaration("n", 0)} | {
            name: d for name, d in declared.items() if d.size
        }
        self._scalars = {name: d.initial for name, d in declared.items() if not d.size}
        self.kept = tuple(name for name in self._arrays if tracks_ages or name != FLIP_STEPS)

    def arrays(self, params: Params, formula: Formula) -> Any:
        sizes = {
            name: getattr(formula, d.size or "") if name in self.kept else 0
            for name, d in self._arrays.items()
        }
        return _tuple_type(tuple(sizes))(
            *(np.full(sizes[name], d.initial) for name, d in self._arrays.items())
        )

    def fields(self, params: Params, formula: Formula) -> Params:
        return params | self._scalars

    def begin_try(self) -> BeginTry:
        """Return the function that resets all state to its initial values at a restart."""
        reset: BeginTry = driver.begin_try
        for index, declared in enumerate(self._arrays.values()):
            reset = _also_filling(reset, index, declared.initial)
        for name, initial in self._scalars.items():
            reset = _also_setting(reset, name, initial)
        return reset


@functools.cache
def _tuple_type(names: tuple[str, ...]) -> type:
    """Create the named tuple type of `s.memory`. It is a global here, because cached kernels look it up by
    name.
    """
    name = f"DeclaredState{digest(names)}"
    globals()[name] = namedtuple(name, names, module=__name__)
    return globals()[name]


def _also_filling(before: BeginTry, index: int, initial: float) -> BeginTry:
    @inline
    def reset(s: State, p: Record) -> None:
        before(s, p)
        s.memory[index][:] = initial

    return reset


def _also_setting(before: BeginTry, name: str, initial: float) -> BeginTry:
    @inline
    def reset(s: State, p: Record) -> None:
        before(s, p)
        p[name] = initial

    return reset
