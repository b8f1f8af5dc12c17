"""Declaring kernels. numba is imported, and a kernel compiled or loaded, only when one is first called."""

import functools
import importlib
from collections.abc import Callable
from types import FunctionType
from typing import Any, TypeVar, cast

from ksatlab.base.clock import uncharged

F = TypeVar("F", bound=Callable[..., Any])


def _compiler() -> Any:
    return importlib.import_module("ksatlab.base.compiler.functions")


class _Deferred:
    """Stands for what `make` gives, both for Python and within kernels."""

    def __init__(self, make: Callable[[], Any], function: Callable[..., Any] | None = None) -> None:
        self._make, self.py_func = make, function
        if function:
            functools.update_wrapper(self, function)

    @functools.cached_property
    def made(self) -> Any:
        with uncharged():
            return self._make()

    @functools.cached_property
    def _numba_type_(self) -> Any:
        return _compiler().type_of(self.made)

    def __call__(self, *arguments: Any) -> Any:
        return self.made(*arguments)


def inline(function: F, **options: bool) -> F:
    """A piece of a kernel, compiled into its callers. It cannot be called from Python."""
    return cast(F, _Deferred(lambda: _compiler().inline(function, **options), function))


def by_type(declared: F, pick: Callable[[Any], Any]) -> F:
    """Within kernels, `declared` stands for the piece that `pick` names, given numba's type of its first argument."""
    return cast(F, _Deferred(lambda: _compiler().by_type(declared, pick), declared))


def kernel(function: F) -> F:
    """A compiled function that Python calls. It releases the GIL, and is cached on disk."""
    return cast(F, _Deferred(lambda: _compiler().kernel(function), function))


def operation(name: str) -> Any:
    """That of `compiler.operations` or `compiler.vectors`."""
    return _Deferred(lambda: _compiler().operation(name))


def specialise(template: F, name: str, **pieces: Callable[..., Any]) -> F:
    """A kernel made from `template`, with `pieces` in place of the global functions of those names.

    numba can cache neither closures nor functions passed as arguments. `name` must tell this kernel from
    every other one made from the template.
    """
    function: Any = FunctionType(template.__code__, template.__globals__ | pieces, template.__name__)
    function.__qualname__ = f"{template.__name__}_{name}"
    return kernel(function)
