"""Loading what users define in a Python file or an entry point: solvers, ensembles, measures and analyses."""

import contextlib
import inspect
import linecache
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from importlib import metadata
from pathlib import Path
from typing import Any

from ksatlab.base.errors import InputError, describe
from ksatlab.base.paths import refuse_broken_link
from ksatlab.base.types import Code
from ksatlab.formula.ensembles.interface import Distribution
from ksatlab.solvers.interface import Solver
from ksatlab.solvers.user.project import Project, place_of
from ksatlab.solvers.user.revisions import revision_of

ENTRY_POINTS = "ksatlab.solvers"


@dataclass(frozen=True)
class Origin:
    """Where a user's function comes from. It has no project if the user or an entry point has imported it."""

    name: str
    file: Path
    source: bytes
    project: Project | None = None

    @property
    def revision(self) -> int:
        return revision_of(self.source)

    def code(self, *_: object) -> Code:
        return self.project.code_at_start if self.project else {}

    def running(self, folder: Path | None = None) -> contextlib.AbstractContextManager[Any]:
        """Return the context in which the function must be called."""
        if self.project:
            return self.project.running(folder)
        return contextlib.chdir(folder) if folder and folder.is_dir() else contextlib.nullcontext()

    def hold(self) -> Callable[[], None]:
        return self.project.hold() if self.project else lambda: None

    @contextlib.contextmanager
    def holding(self) -> Iterator[None]:
        """Keep the plugin's modules importable within this."""
        release = self.hold()
        try:
            yield
        finally:
            release()

    def place_of(self, error: BaseException) -> str:
        return self.project.place_of(error) if self.project else place_of(error, str(self.file))


@dataclass(frozen=True, repr=False)
class Marked:
    """A function that a decorator of `ksatlab.plugins` has marked."""

    function: Callable[..., Any]

    @property
    def file(self) -> Path:
        """For a function from a notebook cell, this file does not exist."""
        return Path(inspect.getfile(inspect.unwrap(getattr(self.function, "py_func", self.function))))


@dataclass(frozen=True, repr=False)
class Plugin(Marked):
    """A user solver, as `move_rule` and `python_solver` return it."""

    build: Callable[[Origin], Solver]

    @cached_property
    def on_its_own(self) -> Solver:
        source = "".join(linecache.getlines(str(self.file))).encode()
        return replace(self.build(Origin(self.function.__name__, self.file, source)), file=str(self.file))

    def __repr__(self) -> str:
        return f"<solver {self.function.__name__}: {summary_of(self.function)}>"


@dataclass(frozen=True, repr=False)
class EnsemblePlugin(Marked):
    """A user ensemble, as the decorator `ensemble` returns it."""

    build: Callable[[Origin], Distribution]

    def __repr__(self) -> str:
        return f"<ensemble {self.function.__name__}>"


def mark(function: Callable[..., Any], kind: str, arguments: tuple[str, ...]) -> Callable[..., Any]:
    """Mark a function as a "measure" or an "analysis". It stays a plain function, which its author can call."""
    try:
        inspect.signature(function).bind(*arguments)
    except TypeError:
        name = getattr(function, "__name__", f"the {kind}")
        raise InputError(f"{name} must take ({', '.join(arguments)})") from None
    vars(function)["ksatlab_kind"] = kind
    return function


def kind_of(value: object) -> str | None:
    """Return what a decorator of `ksatlab.plugins` has made of the value, or None."""
    if issubclass(type(value), Marked):
        return "solver" if isinstance(value, Plugin) else "ensemble"
    return inspect.getattr_static(value, "ksatlab_kind", None) if callable(value) else None


def summary_of(function: Callable[..., object], default: str = "A user solver") -> str:
    return (inspect.getdoc(function) or default).splitlines()[0].rstrip(".")


class LoadedPlugin:
    """All that one plugin file defines."""

    def __init__(self, path: Path, folder: Path | None) -> None:
        self.project = project = Project(path, folder)
        # This maps each kind, such as "solver", and each name to the marked value.
        self.defined: dict[tuple[str, str], Any] = {
            (kind, name): value for name, value in project.members.items() if (kind := kind_of(value))
        }
        if not self.defined:
            raise InputError(
                f"{path} defines no solver, ensemble, measure or analysis: mark a function with "
                "@move_rule, @python_solver, @ensemble, @measure or @analysis"
            )
        self.solvers: dict[str, Solver] = self._built("solver")
        self.ensembles: dict[str, Distribution] = self._built("ensemble")

    def _built(self, wanted: str) -> dict[str, Any]:
        project = self.project
        return {
            name: replace(
                marked.build(Origin(name, project.file, project.source, project)), file=str(project.file)
            )
            for (kind, name), marked in self.defined.items()
            if kind == wanted
        }


_loaded: dict[Path, list[LoadedPlugin]] = {}


def loaded_plugin(path: Path, folder: Path | None, user: str) -> LoadedPlugin:
    """Execute a plugin file in the directory `folder`, unless an unchanged execution can serve the function `user`."""
    loaded = _loaded.setdefault(path, [])
    for plugin in list(loaded):
        folder = folder or plugin.project.folder
        is_here = plugin.project.folder == folder
        if is_here and not plugin.project.take_for(user):
            continue
        if is_here and plugin.project.is_current():
            return plugin
        loaded.remove(plugin)
    refuse_broken_link(path)
    loaded.append(LoadedPlugin(path, folder))
    loaded[-1].project.take_for(user)
    return loaded[-1]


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
    return plugin.build(Origin(name, plugin.file, plugin.file.read_bytes()))
