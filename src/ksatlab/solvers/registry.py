"""Solvers by name. A module is imported only when asked for, and by default defines SOLVER."""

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
    "annealing": "local.annealing",
    "wp": "message.solvers:WP",
    "bp": "message.solvers:BP",
    "sid": "message.solvers:SID",
    "bsp": "message.solvers:BSP",
    "spy": "message.solvers:SPY",
    "rsp": "message.solvers:RSP",
}


def solver_names() -> list[str]:
    return list(_MODULES)


def find_solver(name: str) -> Solver:
    if name not in _MODULES:
        raise InputError(f"there is no solver '{name}'; {suggest(name, _MODULES)}")
    module, _, attribute = _MODULES[name].partition(":")
    return getattr(importlib.import_module(f"ksatlab.solvers.{module}"), attribute or "SOLVER")
