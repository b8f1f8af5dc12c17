"""Users' solvers, from a Python file or an entry point."""

import hashlib
import inspect
import linecache
import sys
import traceback
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from importlib import metadata
from pathlib import Path
from types import ModuleType

from ksatlab.base.errors import InputError, describe
from ksatlab.base.paths import refuse_broken_link
from ksatlab.solvers.interface import Solver

ENTRY_POINTS = "ksatlab.solvers"
_loaded: dict[tuple[Path, bytes], dict[str, Solver]] = {}


@dataclass(frozen=True, repr=False)
class Plugin:
    """What the decorators in `ksatlab.plugins` make of a function."""

    function: Callable[..., object]
    build: Callable[[str, int, bytes], Solver]  # from its name, revision and source

    def solver(self, name: str, source: bytes) -> Solver:
        return self.build(name, revision_of(source), source)

    @cached_property
    def on_its_own(self) -> Solver:
        source = "".join(linecache.getlines(str(self.file))).encode()
        return replace(self.solver(self.function.__name__, source), file=str(self.file))

    @property
    def file(self) -> Path:
        """That defines it. One from a notebook's cell names no file that exists."""
        return Path(inspect.getfile(inspect.unwrap(getattr(self.function, "py_func", self.function))))

    def __repr__(self) -> str:
        return f"<solver {self.function.__name__}: {summary_of(self.function)}>"


def revision_of(source: bytes) -> int:
    """A hash of the file that defines a solver, so an edit recomputes its runs."""
    return int(hashlib.sha256(source).hexdigest()[:12], 16)


def summary_of(function: Callable[..., object]) -> str:
    return (inspect.getdoc(function) or "A solver of your own").splitlines()[0].rstrip(".")


def solvers_in_file(path: Path) -> dict[str, Solver]:
    refuse_broken_link(path)
    linecache.checkcache(str(path))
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
    return plugin.solver(name, plugin.file.read_bytes())
