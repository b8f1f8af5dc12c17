"""Ensembles by name. Each built-in one is the module of that name, which defines ENSEMBLE."""

import importlib

from ksatlab.base.errors import InputError, suggest
from ksatlab.formula.ensembles.interface import Distribution

BUILT_IN = ("uniform", "planted", "barthel", "xorsat", "nae", "regular", "mixed", "randcspbench")
_OTHER_NAMES = {
    "3r3x": "3R3X is {name: xorsat, planted: true, regular: true} with k: 3 and alpha: 1",
    "2+p": "(2+p)-SAT is {name: mixed, p: 0.4}",
}
_plugged: dict[str, Distribution] = {}  # users' ensembles, from the files last loaded


def add_ensembles(ensembles: dict[str, Distribution], place: str) -> None:
    if taken := sorted(set(ensembles) & set(BUILT_IN)):
        raise InputError(f"{place}'{taken[0]}' is the name of a built-in ensemble; rename the function")
    _plugged.update(ensembles)


def ensemble_names() -> list[str]:
    return [*BUILT_IN, *_plugged]


def find_ensemble(name: str) -> Distribution:
    if name in _plugged:
        return _plugged[name]
    if name not in BUILT_IN:
        advice = _OTHER_NAMES.get(name.lower()) or suggest(name, ensemble_names())
        raise InputError(f"there is no ensemble '{name}'; {advice}")
    return importlib.import_module(f"ksatlab.formula.ensembles.{name}").ENSEMBLE
