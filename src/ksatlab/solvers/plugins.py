"""Users' solvers, from a Python file or an entry point."""

import hashlib
import inspect
import sys
import traceback
from collections.abc import Callable
from dataclasses import dataclass, replace
from importlib import metadata
from pathlib import Path
from types import ModuleType

from ksatlab.base.errors import InputError, describe
from ksatlab.solvers.interface import Solver

ENTRY_POINTS = "ksatlab.solvers"
_loaded: dict[tuple[Path, bytes], dict[str, Solver]] = {}


@dataclass(frozen=True)
class Plugin:
    """What the decorators in `ksatlab.plugins` make of a function."""

    function: Callable[..., object]
    build: Callable[[str, int], Solver]  # from its name and revision

    def solver(self, name: str, source: bytes) -> Solver:
        """Its revision is a hash of the file that defines it, so an edit recomputes its runs."""
        return self.build(name, int(hashlib.sha256(source).hexdigest()[:12], 16))


def solvers_in_file(path: Path) -> dict[str, Solver]:
    try:
        source = path.read_bytes()
    except OSError as error:
        raise InputError(describe(error)) from None
    if (path, source) not in _loaded:
        plugins = {
            name: value for name, value in vars(_execute(path, source)).items() if isinstance(value, Plugin)
        }
        if not plugins:
            raise InputError(f"{path} defines no solver: mark a function with @move_rule or @python_solver")
        _loaded[path, source] = {
            name: replace(p.solver(name, source), file=str(path)) for name, p in plugins.items()
        }
    return _loaded[path, source]


def _execute(path: Path, source: bytes) -> ModuleType:
    module = ModuleType(f"ksatlab_plugin_{hashlib.sha256(source).hexdigest()[:12]}")
    module.__file__, sys.modules[module.__name__] = str(path), module
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))  # for the modules beside it
    try:
        exec(compile(source, str(path), "exec"), vars(module))
    except (Exception, SystemExit) as error:
        lines = [
            frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(path)
        ]
        raise InputError(
            f"{path}, line {lines[-1] if lines else getattr(error, 'lineno', 1)}: {describe(error)}"
        ) from None
    return module


def installed_names() -> list[str]:
    return sorted(metadata.entry_points(group=ENTRY_POINTS).names)


def installed_solver(name: str) -> Solver:
    entry = metadata.entry_points(group=ENTRY_POINTS)[name]
    try:
        plugin = entry.load()
    except Exception as error:
        raise InputError(
            f"the entry point {name} = {entry.value} cannot be loaded: {describe(error)}"
        ) from None
    if not isinstance(plugin, Plugin):
        raise InputError(
            f"the entry point {name} = {entry.value} is not marked with @move_rule or @python_solver"
        )
    return plugin.solver(name, Path(inspect.getfile(plugin.function)).read_bytes())
