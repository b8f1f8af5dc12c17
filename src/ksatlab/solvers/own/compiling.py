"""Readying a user's move rule for numba, with the functions that it calls."""

import hashlib
import sys
from collections.abc import Callable, Iterator
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from ksatlab.base.jit import inline

_LIBRARIES = {"ksatlab", "numba", "numpy", "scipy", *sys.stdlib_module_names} - {"__main__"}


class CompiledRule:
    """`digest` follows all the code and constants that the rule reaches, so that no stale kernel is loaded."""

    def __init__(self, step: Callable[..., Any]) -> None:
        self.names: set[str] = set()  # of all that it mentions
        self.codes: list[CodeType] = []  # the rule's first
        self.reached: list[Any] = []
        self._content = hashlib.sha256()
        self._done: dict[Any, Any] = {}
        self.step = self._function(getattr(step, "py_func", step))
        self.digest = self._content.hexdigest()[:12]

    def _function(self, function: Any) -> Any:
        if function in self._done:
            return self._done[function]
        code = function.__code__
        scope, cells = dict(function.__globals__), tuple(CellType() for _ in code.co_freevars)
        twin = FunctionType(code, scope, function.__name__, function.__defaults__, cells)
        self._done[function] = inline(twin, boundscheck=True)
        names = list(self._read(code))
        self._content.update(repr(function.__defaults__).encode())
        self.names.update(names)
        scope.update({name: self._value(scope[name], names) for name in names if name in scope})
        for cell, given in zip(cells, function.__closure__ or (), strict=True):
            cell.cell_contents = self._value(given.cell_contents, names)
        return self._done[function]

    def _read(self, code: CodeType) -> Iterator[str]:
        self.codes.append(code)
        self._content.update(code.co_code + repr(code.co_names).encode())
        yield from code.co_names
        for constant in code.co_consts:
            if isinstance(constant, CodeType):
                yield from self._read(constant)
            else:
                self._content.update(repr(constant).encode())

    def _value(self, value: Any, names: list[str]) -> Any:
        """A plain function of the user's becomes a compiled one, also where a module of theirs holds it."""
        self.reached.append(value)
        if isinstance(value, ModuleType):
            return self._module(value, names) if _is_users(value.__name__) else value
        if isinstance(value, FunctionType) and _is_users(value.__module__) and not _is_known_to_numba(value):
            return self._function(value)
        if isinstance(getattr(value, "py_func", None), FunctionType) and _is_users(value.py_func.__module__):
            self._function(value.py_func)  # only to read it: it keeps the options that its author chose
        elif isinstance(value, np.ndarray):
            self._content.update(f"{value.dtype} {value.shape}".encode() + value.tobytes())
        else:
            self._content.update(getattr(value, "__qualname__", repr(value)).encode())
        return value

    def _module(self, module: ModuleType, names: list[str]) -> ModuleType:
        if (key := (module, *names)) not in self._done:
            self._done[key] = twin = ModuleType(module.__name__)
            members = vars(module)
            vars(twin).update(members | {n: self._value(members[n], names) for n in names if n in members})
        return self._done[key]


def _is_users(module: str | None) -> bool:
    return (module or "").partition(".")[0] not in _LIBRARIES


def _is_known_to_numba(function: FunctionType) -> bool:
    # A user who has told numba of one has imported this.
    templates = sys.modules.get("numba.core.typing.templates")
    return templates is not None and any(known is function for known, _ in templates.builtin_registry.globals)
