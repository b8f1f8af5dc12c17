"""Solvers by name. A module is imported only when asked for, and by default defines SOLVER."""

import importlib
from pathlib import Path

from ksatlab.base.errors import InputError, suggest
from ksatlab.solvers.interface import Solver
from ksatlab.solvers.plugins import installed_names, installed_solver, solvers_in_file

_MODULES = {
    "random_walk": "local.rules.random_walk",
    "walksat": "local.rules.walksat",
    "fms": "local.rules.fms",
    "asat": "local.rules.asat",
    "fms_plus": "local.rules.fms_plus",
    "chainsat": "local.rules.chainsat",
    "probsat": "local.rules.probsat",
    "novelty_plus": "local.rules.novelty_plus",
    "adaptive_novelty": "local.rules.adaptive_novelty",
    "schoening": "local.rules.schoening",
    "gsat": "local.rules.gsat",
    "gwsat": "local.rules.gwsat",
    "hsat": "local.rules.hsat",
    "tsat": "local.rules.tsat",
    "unitwalk": "local.rules.unitwalk",
    "breakout": "local.rules.breakout",
    "saps": "local.rules.saps",
    "paws": "local.rules.paws",
    "sdf": "local.rules.sdf",
    "dlm": "local.rules.dlm",
    "annealing": "local.rules.annealing",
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
