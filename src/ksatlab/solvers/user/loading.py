"""Loading what users define in a Python file or an entry point: solvers, ensembles, measures and analyses."""

import contextlib
import importlib
import inspect
import linecache
import traceback
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from importlib import metadata
from pathlib import Path
from typing import Any

from ksatlab.base.errors import InputError, describe
from ksatlab.base.hashing import short_sha256
from ksatlab.base.paths import refuse_broken_link
from ksatlab.base.types import Code
from ksatlab.formula.ensembles.interface import Distribution
from ksatlab.solvers.interface import Solver
from ksatlab.solvers.user.isolation import Isolation
from ksatlab.solvers.user.processes import Processes
from ksatlab.solvers.user.reads import ObservedReads, PluginPlaces, version_of
from ksatlab.solvers.user.revisions import revision_of

ENTRY_POINTS = "ksatlab.solvers"
# Each result lists all that has been read before it, so a solver that reads a file for each formula starts afresh.
_MAX_FURTHER_READS = 64


class Project:
    """An executed plugin file.

    Its functions may keep what they read, and use it later unseen. So a result rests on every file that the execution
    has read, and once one function has read a file, the execution serves that function alone.
    """

    def __init__(self, file: Path, folder: Path | None) -> None:
        """Execute the file, with `folder` as the working directory if that is given."""
        self.file, self.folder, places = file, folder, PluginPlaces(file, folder)
        try:
            self.source = file.read_bytes()
        except OSError as error:
            raise InputError(describe(error)) from None
        importlib.invalidate_caches()
        linecache.checkcache()
        self._isolation = isolation = Isolation(file, places)
        self.hold, self.processes, self.reads = isolation.hold, Processes(), ObservedReads(file, places)
        try:
            with self.running(folder):
                isolation.claim_imports(self.source)
                exec(compile(self.source, str(file), "exec", dont_inherit=True), vars(isolation.main))
        except (Exception, SystemExit) as error:
            place = self.place_of(error) or f"{file}, line {getattr(error, 'lineno', None) or 1}"
            raise InputError(f"{place}: {describe(error)}") from None
        self.members = vars(isolation.main)
        self.code_at_start = dict(sorted(self.reads.code().items()))
        self._user, self._most_reads = "", 0

    @contextlib.contextmanager
    def running(self, folder: Path | None = None) -> Iterator[None]:
        """Run the plugin's code within this, in the working directory `folder` if that is given and exists."""
        with self.processes.watching(), self._isolation.running(folder), self.reads.observing():
            yield

    def take_for(self, user: str) -> bool:
        """Return whether this execution can serve the function that `user` names, and if so reserve it for that."""
        if self.reads.code().keys() <= self.code_at_start.keys():
            self._user = user
        elif not self._most_reads:
            self._most_reads = len(self.reads.versions) + _MAX_FURTHER_READS
        return self._user == user

    def is_current(self) -> bool:
        """Return whether all the files that have been read are unchanged, and the plugin's processes are alive."""
        if self.processes.were_killed or len(self.reads.versions) > self._most_reads > 0:
            return False
        versions = {self.file: short_sha256(self.source)} | self.reads.versions
        return all(version_of(path) == version for path, version in versions.items())

    def place_of(self, error: BaseException) -> str:
        """Return the user's lines that led to an error, or "" if there are none."""
        return place_of(error, str(self.file), map(str, self.reads.versions))

    def line_of(self, error: BaseException) -> str:
        """Return the text of the user's last line in an error's traceback, or "" if there is none."""
        known = set(map(str, [self.file, *self.reads.versions]))
        lines = [frame.line for frame in traceback.extract_tb(error.__traceback__) if frame.filename in known]
        return (lines and lines[-1]) or ""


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


def place_of(error: BaseException, file: str, helpers: Iterable[str] = ()) -> str:
    """Return the last line of `file` in an error's traceback, followed by the last line in any of `helpers`."""
    known = {file, *helpers}
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename in known]
    last = [frame for frame in frames if frame.filename == file][-1:] + frames[-1:]
    return ": ".join(dict.fromkeys(f"{frame.filename}, line {frame.lineno}" for frame in last))
