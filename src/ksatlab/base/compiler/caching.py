"""Compiled kernels on disk."""

import contextlib
import functools
import hashlib
import os
import pickle
import sys
from pathlib import Path
from typing import Any

import numba
from numba.core import compiler, serialize
from numba.core.caching import NullCache
from numba.core.runtime import rtsys

from ksatlab.base.files import PACKAGE, WriteError, replacing
from ksatlab.base.machine import spare_cache, user_cache

_KERNEL_PACKAGES = ("base", "formula", "solvers", "measures", "protocols")


@functools.cache
def cache_folder() -> Path:
    """Named after a hash of all kernel sources, since numba's own check misses edits to called functions."""
    sources = hashlib.sha256(f"{numba.__version__} {sys.version}".encode())
    for package in _KERNEL_PACKAGES:
        for path in sorted((PACKAGE / package).rglob("*.py")):
            sources.update(path.read_bytes())
    root = os.environ.get("KSATLAB_CACHE") or (user_cache() or spare_cache()) / "ksatlab"
    return Path(root, sources.hexdigest()[:16])


class KernelCache(NullCache):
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
        rtsys.initialize(context)  # all that loading needs of `context.refresh`, which takes half a second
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
