"""Benchmarks of incomplete SAT and MaxSAT solvers on random K-SAT.

The names in `__all__` are the public interface. Submodules other than `plugins` are internal, and may change.
"""

import importlib
from typing import TYPE_CHECKING, Any

from ksatlab.base.errors import InputError, InputWarning, KsatlabError
from ksatlab.base.files import shipped as _shipped
from ksatlab.base.version import __version__

if TYPE_CHECKING:
    from ksatlab.api.formulas import generate, read, whiten, write
    from ksatlab.api.results import load
    from ksatlab.api.solving import solve
    from ksatlab.api.stepping import search
    from ksatlab.api.studies import run
    from ksatlab.formula.formula import Formula

SNAKEFILE = str(_shipped("Snakefile"))  # for Snakemake's `module`

__all__ = [
    "SNAKEFILE",
    "Formula",
    "InputError",
    "InputWarning",
    "KsatlabError",
    "__version__",
    "generate",
    "load",
    "read",
    "run",
    "search",
    "solve",
    "whiten",
    "write",
]

# Imported on first use: numba and pandas take most of a short command's time.
_HOMES = {
    "Formula": "formula.formula",
    "load": "api.results",
    "run": "api.studies",
    "search": "api.stepping",
    "solve": "api.solving",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'ksatlab' has no attribute '{name}'")
    return getattr(importlib.import_module(f"ksatlab.{_HOMES.get(name, 'api.formulas')}"), name)


def __dir__() -> list[str]:
    return __all__
