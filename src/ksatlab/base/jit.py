"""How kernels are compiled and cached."""

import contextlib
import functools
import hashlib
import os
import pickle
import sys
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar

import numba
from numba.core import compiler, event, serialize
from numba.core.caching import NullCache
from numba.extending import overload

from ksatlab.base.files import PACKAGE, WriteError, replacing
from ksatlab.base.machine import spare_cache, user_cache

F = TypeVar("F", bound=Callable[..., Any])

_KERNEL_PACKAGES = ("base", "formula", "solvers", "measures", "protocols")
# Kernels allocate nothing, so they do without numba's reference counts, which cost more than a search step.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def inline(function: F, **options: bool) -> F:
    """A piece of a kernel, compiled into its callers. It cannot be called from Python."""
    return numba.njit(function, forceinline=True, no_cpython_wrapper=True, **_OPTIONS, **options)


def by_type(declared: F, pick: Callable[[Any], Any]) -> F:
    """Within kernels, `declared` stands for the piece that `pick` names, given numba's type of its first argument."""

    @functools.wraps(declared)
    def choose(first: Any, *others: Any) -> Any:
        return pick(first).py_func

    overload(declared, jit_options=_OPTIONS | {"forceinline": True}, strict=False)(choose)
    return declared


def kernel(function: F) -> F:
    """A compiled function that Python calls. It releases the GIL, and is cached on disk."""
    dispatcher = numba.njit(function, **_OPTIONS)
    dispatcher._cache = _KernelCache(f"{function.__module__}.{function.__qualname__}")
    return dispatcher


def specialise(template: F, name: str, **pieces: Callable[..., Any]) -> F:
    """A kernel made from `template`, with `pieces` in place of the global functions of those names.

    numba can cache neither closures nor functions passed as arguments. `name` must tell this kernel from
    every other one made from the template.
    """
    function: Any = FunctionType(template.__code__, template.__globals__ | pieces, template.__name__)
    function.__qualname__ = f"{template.__name__}_{name}"
    return kernel(function)


@functools.cache
def cache_folder() -> Path:
    """Named after a hash of all kernel sources, since numba's own check misses edits to called functions."""
    sources = hashlib.sha256(f"{numba.__version__} {sys.version}".encode())
    for package in _KERNEL_PACKAGES:
        for path in sorted((PACKAGE / package).rglob("*.py")):
            sources.update(path.read_bytes())
    root = os.environ.get("KSATLAB_CACHE") or (user_cache() or spare_cache()) / "ksatlab"
    return Path(root, sources.hexdigest()[:16])


class _KernelCache(NullCache):
    """One checksummed file per signature and CPU type.

    With no shared index, ranks that start together cannot mix up entries. A damaged entry or a read-only
    folder costs a compilation and nothing else.
    """

    def __init__(self, name: str) -> None:
        self._name = name

    def _path(self, signature: Any, codegen: Any) -> Path:
        variant = hashlib.sha256(repr((signature, codegen.magic_tuple())).encode()).hexdigest()[:16]
        return cache_folder() / f"{self._name}-{variant}"

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        try:
            stored = self._path(signature, context.codegen()).read_bytes()
        except OSError:
            return None
        if hashlib.sha256(stored[32:]).digest() != stored[:32]:
            return None
        return compiler.CompileResult._rebuild(context, *pickle.loads(stored[32:]))

    def save_overload(self, signature: Any, result: Any) -> None:
        if result.library.has_dynamic_globals:
            return
        payload = serialize.dumps(result._reduce())
        path = self._path(signature, result.codegen)
        with contextlib.suppress(WriteError), replacing(path, sync=False) as temporary:
            temporary.write_bytes(hashlib.sha256(payload).digest() + payload)


class _CompileClock(event.Listener, threading.local):
    """Adds up the CPU time that each thread spends under numba's compiler lock."""

    depth = 0
    seconds = 0.0

    def on_start(self, _event: Any) -> None:
        self.seconds -= 0 if self.depth else time.thread_time()
        self.depth += 1

    def on_end(self, _event: Any) -> None:
        self.depth -= 1
        self.seconds += 0 if self.depth else time.thread_time()


_CLOCK = _CompileClock()
event.register("numba:compiler_lock", _CLOCK)


def cpu_time() -> float:
    """This thread's CPU time, less that spent compiling or loading kernels, which no run should be charged for."""
    return time.thread_time() - _CLOCK.seconds


@contextlib.contextmanager
def uncharged() -> Iterator[None]:
    """What is done within does not count in `cpu_time` either."""
    _CLOCK.on_start(None)
    try:
        yield
    finally:
        _CLOCK.on_end(None)
