"""The parameters of a user solver, which are declared by their defaults and may name files."""

import os
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path, PurePath
from typing import Any

from ksatlab.base.errors import InputError
from ksatlab.base.numbers import as_integer, as_real
from ksatlab.base.parameters import HASHES, SWITCH, Kind, Parameter
from ksatlab.base.types import Params
from ksatlab.solvers.inputs import INPUTS, PATH, check_unchanged, content_hash, find_input
from ksatlab.solvers.interface import Setup

_TEXT = Kind("text", str, is_text=True)
_KINDS = {
    bool: SWITCH,
    int: Kind("a whole number", as_integer, is_whole=True),
    float: Kind("a number", as_real),
    str: _TEXT,
}


def _declare(name: str, default: Any) -> Parameter:
    if name in ("name", "label"):
        raise InputError(f"the parameter {name} needs another name, since a study uses that one")
    if isinstance(default, PurePath):
        return Parameter(name, PATH, str(default), "a file that it reads", required=not default.name)
    if type(default) not in _KINDS:
        raise InputError(f"the parameter {name} needs a default that is a number, boolean, text or Path")
    return Parameter(name, _KINDS[type(default)], default, "a parameter of the plugin")


@dataclass(frozen=True)
class UserParameters:
    from_defaults: tuple[Parameter, ...]
    # A plugin that uses __file__ locates its files itself, so its string parameters are not treated as paths.
    locates_files: bool = False

    @staticmethod
    def of(defaults: dict[str, Any]) -> "UserParameters":
        return UserParameters(tuple(_declare(name, default) for name, default in defaults.items()))

    @property
    def declared(self) -> tuple[Parameter, ...]:
        return self.from_defaults if self._has(INPUTS.name) else (*self.from_defaults, INPUTS)

    def _has(self, name: str) -> bool:
        return any(parameter.name == name for parameter in self.from_defaults)

    def inputs(self, params: Params) -> list[str]:
        return [] if self._has(INPUTS.name) else params.get(INPUTS.name) or []

    def with_hashes(self, params: Params, k: int | None, folder: Path) -> Params:
        """Add the hashes of the files that the solver reads. If it reads none, nothing is added to its key."""
        inputs = self.inputs(params)
        if not inputs and not self._has(INPUTS.name):
            params = {name: value for name, value in params.items() if name != INPUTS.name}
        names = [
            p.name for p in self.from_defaults if p.kind is PATH or self._names_a_file(p, params, folder)
        ]
        hashes: Params = {name: content_hash(find_input(params[name], folder)) for name in names}
        if inputs:
            hashes[INPUTS.name] = [content_hash(find_input(text, folder)) for text in inputs]
        if hashes and self._has(HASHES):
            raise InputError(f"a solver that reads files cannot have a parameter named {HASHES}")
        return params | ({HASHES: hashes} if hashes else {})

    def _names_a_file(self, parameter: Parameter, params: Params, folder: Path) -> bool:
        """Whether a string parameter is passed and keyed as a path. Stored keys depend on this rule, so it must stay.

        Any other file that a string names is noticed when the solver opens it.
        """
        text = params[parameter.name]
        if parameter.kind is not _TEXT or not set(text) & set("./") or Path(text).is_absolute():
            return False
        return not self.locates_files and os.path.isfile(folder / text)  # noqa: PTH113

    def for_solver(self, setup: Setup) -> Setup:
        """Return the setup with the parameters that the user's function takes.

        Each file is checked against its hash, and given by its absolute path.
        """
        params, inputs = dict(setup.params), self.inputs(setup.params)
        hashes = {} if self._has(HASHES) else params.pop(HASHES, {})
        if inputs:
            check_unchanged([find_input(text, setup.folder) for text in inputs], hashes[INPUTS.name])
            del params[INPUTS.name]
        for parameter in (parameter for parameter in self.from_defaults if parameter.name in hashes):
            path = find_input(params[parameter.name], setup.folder)
            check_unchanged([path], [hashes[parameter.name]])
            params[parameter.name] = path if parameter.kind is PATH else str(path)
        return replace(setup, params=params)


def declared_inputs(params: Params) -> Iterator[tuple[str, str]]:
    """Yield the name and the hash of each file in the key of a plugin's solver, also as another solver's finisher."""
    if isinstance(hashes := params.get(HASHES), dict):
        for name, hashed in hashes.items():
            if isinstance(hashed, list):
                yield from zip(params[name], hashed, strict=True)
            else:
                yield params[name], hashed
    if isinstance(finisher := params.get("finisher"), dict):
        yield from declared_inputs(finisher["params"])
