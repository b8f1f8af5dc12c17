"""Solvers by name. A module is imported only when asked for, and by default defines SOLVER."""

import importlib
from pathlib import Path

from ksatlab.base.errors import InputError, suggest
from ksatlab.solvers.interface import Solver
from ksatlab.solvers.plugins import installed_names, installed_solver, solvers_in_file

_MODULES = {
    "random_walk": "local.random_walk",
    "walksat": "local.walksat",
    "fms": "local.fms",
    "asat": "local.asat",
    "fms_plus": "local.fms_plus",
    "chainsat": "local.chainsat",
    "probsat": "local.probsat",
    "novelty_plus": "local.novelty_plus",
    "adaptive_novelty": "local.adaptive_novelty",
    "schoening": "local.schoening",
    "gsat": "local.gsat",
    "gwsat": "local.gwsat",
    "hsat": "local.hsat",
    "tsat": "local.tsat",
    "unitwalk": "local.unitwalk",
    "breakout": "local.breakout",
    "saps": "local.saps",
    "paws": "local.paws",
    "sdf": "local.sdf",
    "dlm": "local.dlm",
    "annealing": "local.annealing",
    "wp": "message.solvers:WP",
    "bp": "message.solvers:BP",
    "sid": "message.solvers:SID",
    "bsp": "message.solvers:BSP",
    "spy": "message.solvers:SPY",
    "rsp": "message.solvers:RSP",
    "dpll": "dpll",
    "complete": "complete",
    "external": "external.solver",
}


# Users' solvers, from the files last loaded.
_plugged: dict[str, Solver] = {}


def load_plugin(path: Path) -> None:
    solvers = solvers_in_file(path.absolute())
    if taken := sorted(set(solvers) & set(_MODULES)):
        raise InputError(f"{path}: '{taken[0]}' is the name of a built-in solver; rename the function")
    _plugged.update(solvers)


def solver_names() -> list[str]:
    return list(dict.fromkeys([*_MODULES, *_plugged, *installed_names()]))


def find_solver(name: str) -> Solver:
    if name in _plugged:
        return _plugged[name]
    if name not in _MODULES:
        if name not in installed_names():
            raise InputError(f"there is no solver '{name}'; {suggest(name, solver_names())}")
        return _plugged.setdefault(name, installed_solver(name))
    module, _, attribute = _MODULES[name].partition(":")
    return getattr(importlib.import_module(f"ksatlab.solvers.{module}"), attribute or "SOLVER")
