"""Observes which of the user's files a plugin reads, with an audit hook of Python's.

What a C library or another program opens cannot be seen in this way. A worker process of the plugin's tells its parent
what it reads through a journal, whose path it finds in the environment.
"""

import contextlib
import functools
import importlib.util
import json
import os
import shutil
import sys
import sysconfig
import tempfile
import threading
import traceback
from collections.abc import Callable, Iterator
from itertools import pairwise
from pathlib import Path
from typing import IO, Any

from ksatlab.base.clock import uncharged
from ksatlab.base.files import PACKAGE
from ksatlab.base.hashing import current_sha256, digest
from ksatlab.base.machine import fallback_cache_path
from ksatlab.base.types import Code

ABSENT = "absent"  # This is the version of a file that was looked for in vain.
# A file that is _TRIED was opened for reading and writing, or looked for. It is an input unless the plugin changes it.
_READ, _LISTED, _WRITTEN, _TRIED = range(4)
_JOURNAL_VARIABLE = "KSATLAB_READS"
_SYSTEM_FOLDERS = ("/proc", "/sys", "/etc", "/bin", "/lib", "/usr/bin", "/usr/lib", "/usr/share")
_CACHE_VARIABLES = ("KSATLAB_CACHE", "XDG_CACHE_HOME", "MPLCONFIGDIR", "NUMBA_CACHE_DIR")
_FROM_STUDY = "./"  # This begins the name of a file that does not lie in the plugin's folder.

_observers: list["ObservedReads"] = []
_noting = threading.local()


def version_of(path: Path) -> str:
    """Return the hash of a file's content, or of the names in a folder."""
    try:
        if path.is_dir():
            names = sorted(each.name for each in path.glob("[!.]*") if each.name != "__pycache__")
            return digest([*names, path.readlink().name] if path.is_symlink() else names)[:16]
        return current_sha256(path)[:16]
    except OSError:
        return ABSENT


class PluginPlaces:
    """Where a plugin's files lie, and what they are called. The names stay the same if the study is moved."""

    def __init__(self, plugin: Path, study_folder: Path | None) -> None:
        folder = Path(os.path.abspath(plugin.parent))  # noqa: PTH100 (`resolve` would follow links)
        if not (
            folder.exists() and folder.samefile(plugin.parent)
        ):  # The path leaves a linked folder through "..".
            folder = plugin.parent.resolve()
        # Python looks for modules beside the target of a link.
        self.roots = list(dict.fromkeys([folder, plugin.resolve().parent]))[
            :: -1 if plugin.is_symlink() else 1
        ]
        self._study = (study_folder or folder).resolve()
        self.homes = [*self.roots, folder.resolve(), self._study]

    def name_of(self, path: Path) -> str:
        for root in self.homes[:-1]:
            if path.is_relative_to(root):
                return path.relative_to(root).as_posix()
        path = path.parent.resolve() / path.name
        is_unrelated = path.parts[:2] != self._study.parts[:2]
        return str(path) if is_unrelated else _FROM_STUDY + os.path.relpath(path, self._study)

    def path_of(self, name: str) -> Path:
        if name.startswith(_FROM_STUDY):
            return self._study / name
        return next((root / name for root in self.roots if (root / name).exists()), self.roots[0] / name)

    def is_users(self, path: Path) -> bool:
        """Return False for a file of the system, of a cache or of an installed package, even in the user's folder."""
        inner = next((path.relative_to(home) for home in self.homes if path.is_relative_to(home)), path)
        if {"site-packages", "dist-packages", "__pycache__"} & set(inner.parts):
            return False
        foreign = [*_foreign_folders(), *(each for each in path.parents if _is_hidden_in_home(each))]
        return not _is_hidden_in_home(path) and not any(
            path.is_relative_to(folder) and not (inner is not path and self.roots[0].is_relative_to(folder))
            for folder in foreign
        )


@functools.cache
def _foreign_folders() -> list[Path]:
    python = [sys.prefix, sys.base_prefix, sysconfig.get_path("stdlib")]
    caches = filter(None, map(os.environ.get, _CACHE_VARIABLES))
    return [PACKAGE, fallback_cache_path(), *map(Path, (*_SYSTEM_FOLDERS, *python, *caches))]


def _is_hidden_in_home(path: Path) -> bool:
    return path.name.startswith(".") and str(path.parent) == os.environ.get("HOME")


def is_installed(path: Path) -> bool:
    in_packages = {"site-packages", "dist-packages"} & set(path.parts)
    return bool(in_packages) or any(map(path.is_relative_to, (PACKAGE, Path(sysconfig.get_path("stdlib")))))


class ObservedReads:
    """The files that one execution of a plugin has read, each in the version that it first saw."""

    def __init__(self, plugin: Path, places: PluginPlaces) -> None:
        self._places, self._plugin = (
            places,
            {root / name for root in places.homes for name in (plugin.name, plugin.resolve().name)},
        )
        self.versions: dict[Path, str] = {}
        self._names: dict[Path, str] = {}
        self._written: set[Path] = set()
        self._tried: set[Path] = set()

    @contextlib.contextmanager
    def observing(self) -> Iterator[None]:
        _listen()
        journal = _journal(os.getpid())
        earlier = os.environ.get(_JOURNAL_VARIABLE)
        os.environ.setdefault(_JOURNAL_VARIABLE, f"/proc/{os.getpid()}/fd/{journal.fileno()}")
        _observers.append(self)
        try:
            with _looks_noted():
                yield
        finally:
            _observers.pop()
            if earlier is None:
                os.environ.pop(_JOURNAL_VARIABLE, None)
            for line in journal.read().splitlines():
                self.note(*json.loads(line))
            for path in self._tried & self.versions.keys():
                if version_of(path) != self.versions[path]:
                    self.note(_WRITTEN, str(path))

    def note(self, kind: int, text: str) -> None:
        path = Path(text)
        if path in self._plugin or not self._places.is_users(path):
            return
        if (
            kind == _WRITTEN
        ):  # What a plugin writes is its output, and so is the list of names in that folder.
            self._written.add(path)
            for each in (path, path.parent):
                self.versions.pop(each, None)
                self._names.pop(each, None)
        elif path not in self.versions and self._is_input(kind, path):
            with uncharged():
                self.versions[path], self._names[path] = version_of(path), self._places.name_of(path)
            if kind == _TRIED:
                self._tried.add(path)

    def is_in_project(self, path: Path) -> bool:
        return any(path != home and path.is_relative_to(home) for home in self._places.homes)

    def _is_input(self, kind: int, path: Path) -> bool:
        if not self._written.isdisjoint((path, *path.parents)):
            return False
        if kind != _LISTED:
            return os.path.isfile(path) or not os.path.lexists(path)  # noqa: PTH113 (never raises)
        # The study's own folder and the search path gain files for many reasons.
        is_shared = str(path) in (*sys.path, tempfile.gettempdir())
        is_shared = is_shared or any(home.is_relative_to(path) for home in self._places.homes)
        return not is_shared and all(each.parent != path for each in self._written)

    def code(self, unless: Callable[[Path], bool] = lambda path: False) -> Code:
        return {name: self.versions[path] for path, name in self._names.items() if not unless(path)}


@functools.cache
def _journal(_process: int) -> IO[bytes]:
    return tempfile.TemporaryFile(buffering=0)


@functools.cache
def _listen() -> None:
    sys.addaudithook(_on_event)


def _on_event(event: str, arguments: tuple[Any, ...]) -> None:
    if event in _EVENTS and (_observers or _JOURNAL_VARIABLE in os.environ) and not vars(_noting):
        _noting.is_busy = True
        try:
            kind, given = _EVENTS[event](*arguments)
            if isinstance(given, str | bytes | os.PathLike) and not _is_importing_library():
                note(kind, os.fsdecode(given))
        except (OSError, ValueError):  # The plugin's own call will fail for the same reason.
            pass
        finally:
            del _noting.is_busy


def _is_importing_library() -> bool:
    """A library reads its configuration only at its first import, which in another process comes before the plugin."""
    for frame, caller in pairwise(frame.f_code for frame, _ in traceback.walk_stack(sys._getframe())):
        if frame.co_name == "<module>":
            return caller.co_filename.startswith("<frozen importlib") and is_installed(
                Path(frame.co_filename)
            )
    return False


def note(kind: int, given: str) -> None:
    """Tell the plugin that is running, or else the process that has started this one for a plugin."""
    if given.endswith(".pyc") and "__pycache__" in given and kind == _READ:
        given = importlib.util.source_from_cache(given)
    path = os.path.realpath(given) if ".." in given else os.path.abspath(given)  # noqa: PTH100
    journal = os.environ.get(_JOURNAL_VARIABLE)
    if journal and not journal.startswith(f"/proc/{os.getpid()}/"):
        with Path(journal).open("ab", buffering=0) as stream:
            stream.write(json.dumps([kind, path]).encode() + b"\n")
    elif _observers:
        _observers[-1].note(kind, path)


def note_import(file: Path) -> None:
    """Python opens no file for an extension module."""
    note(_READ, str(file))


def _noting_looks(function: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(function)
    def looking(path: Any, *arguments: Any, **keywords: Any) -> Any:
        sys.audit("ksatlab.look", path)
        return function(path, *arguments, **keywords)

    return looking


# Python has no audit event for asking whether a file exists, or where a link leads.
_LOOKS = [
    (owner, name, getattr(owner, name), _noting_looks(getattr(owner, name)))
    for owner, name in (
        (os, "readlink"),
        (os.path, "exists"),
        (os.path, "isfile"),
        (Path, "exists"),
        (Path, "is_file"),
    )
]


@contextlib.contextmanager
def _looks_noted() -> Iterator[None]:
    for owner, name, _, noting in _LOOKS:
        setattr(owner, name, noting)
    try:
        yield
    finally:
        for owner, name, plain, _ in _LOOKS if len(_observers) == 1 else ():
            setattr(owner, name, plain)


def _looking(given: Any) -> tuple[int, Any]:
    """Only a link or a missing file counts. Any other is noted if it is opened."""
    path = Path(os.path.abspath(given)) if isinstance(given, str | os.PathLike) else None  # noqa: PTH100
    if not (path and _observers and _observers[-1].is_in_project(path)):
        return _READ, None
    if path.is_symlink():
        return _LISTED if path.is_dir() else _READ, path
    return _TRIED, None if path.exists() else path


def _opening(path: Any, _mode: Any, flags: int) -> tuple[int, Any]:
    if not flags & (os.O_WRONLY | os.O_RDWR):
        return _READ, path
    if flags & os.O_RDWR and not flags & (os.O_CREAT | os.O_TRUNC) and os.path.isfile(path):  # noqa: PTH113
        return _TRIED, path
    return _WRITTEN, None if os.path.isdir(path) else path  # noqa: PTH112 (`tempfile` opens its folder)


def _listing(path: Any) -> tuple[int, Any]:
    is_import = sys._getframe(2).f_code.co_filename.startswith("<frozen importlib")
    return _LISTED, None if is_import else path


_EVENTS: dict[str, Any] = {
    "open": _opening,
    "ksatlab.look": _looking,
    "ctypes.dlopen": lambda name: (_READ, name if "/" in str(name) else None),
    "subprocess.Popen": lambda program, _, folder, *__: (_READ, _program(os.fsdecode(program), folder)),
    "os.listdir": _listing,
    "os.scandir": _listing,
    "os.mkdir": lambda path, *_: (_WRITTEN, None if os.path.lexists(path) else path),
    "os.remove": lambda path, *_: (_WRITTEN, path),
    "os.rename": lambda _, target, *__: (_WRITTEN, target),
}


def _program(name: str, folder: Any) -> str | None:
    return str(Path(os.fsdecode(folder or "."), name)) if "/" in name else shutil.which(name)


if _JOURNAL_VARIABLE in os.environ:  # This is a worker process of a plugin's.
    _listen()
