"""Solvers by name. Each module defines SOLVER, and is imported only when asked for."""

import importlib

from ksatlab.base.errors import InputError, suggest
from ksatlab.solvers.interface import Solver

_MODULES = {
    "random_walk": "local.random_walk",
    "walksat": "local.walksat",
    "fms": "local.fms",
    "asat": "local.asat",
    "fms_plus": "local.fms_plus",
    "chainsat": "local.chainsat",
}


def solver_names() -> list[str]:
    return list(_MODULES)


def find_solver(name: str) -> Solver:
    if name not in _MODULES:
        raise InputError(f"there is no solver '{name}'; {suggest(name, _MODULES)}")
    return importlib.import_module(f"ksatlab.solvers.{_MODULES[name]}").SOLVER
