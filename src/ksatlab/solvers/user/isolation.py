"""Giving each plugin the imports that it would have under `python mine.py`.

A process has one `sys.path` and one `sys.modules`, but it may hold several plugins, each with its own `utils.py`. A
plugin's folder may also hold a `statistics.py` that ksatlab's libraries must not get. So each plugin has its own
search path and modules, which are swapped in while its code runs.
"""

import ast
import contextlib
import os
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from importlib.machinery import BuiltinImporter, FrozenImporter, ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

from ksatlab.solvers.user.reads import PluginPlaces, is_installed, note_import

# multiprocessing gives this name to the main script in a spawned process.
SPAWNED_MAIN = "__mp_main__"
_lock = threading.RLock()
_running: list["Isolation"] = []
_resident: list["Isolation"] = []  # This is the one plugin, if any, that has modules in `sys.modules`.


def _top(name: str) -> str:
    return name.partition(".")[0]


class _Loader(SourceFileLoader):
    is_user_code = True  # `base.fingerprint` looks for this.


_cached_code = SourceFileLoader.get_code


def _current_code(loader: SourceFileLoader, fullname: str) -> CodeType | None:
    """Compile a user's module from its source. Python's bytecode cache misses an edit within one second."""
    if not _running or not _running[-1].places.is_users(Path(os.path.abspath(loader.path))):  # noqa: PTH100
        return _cached_code(loader, fullname)
    source = loader.get_data(loader.path)
    _running[-1].claim_imports(source)
    return loader.source_to_code(source, loader.path)


def imported_names(source: bytes, *, optional: bool = True) -> set[str]:
    """Return the top-level modules that the source names. Without `optional`, only those that it cannot lack."""
    try:
        waiting: list[ast.AST] = [ast.parse(source)]
    except (SyntaxError, ValueError):
        return set()
    names = set()
    for node in waiting:
        if isinstance(node, ast.Import):
            names |= {_top(alias.name) for alias in node.names}
        elif isinstance(node, ast.ImportFrom) and not node.level:
            names.add(_top(node.module or ""))
        elif optional or not isinstance(node, ast.Try | ast.If):
            waiting += ast.iter_child_nodes(node)
    return names


class Isolation:
    """The search path, modules and working directory of one plugin."""

    def __init__(self, file: Path, places: PluginPlaces) -> None:
        self._file, self.places = file, places
        self.search_path = [*map(str, places.roots), *sys.path]
        self.imported: dict[str, Path | None] = {}  # The plugin's own modules, with their files.
        self._modules: dict[str, ModuleType] = {}
        self._claimed: set[str] = set()  # These top-level names mean the plugin's own modules.
        self._displaced: dict[str, ModuleType] = {}
        self._clashes: dict[str, bool] = {SPAWNED_MAIN: False}
        self._holders = 0
        self._chosen_folder: Path | None = None  # The plugin has changed to this directory by itself.
        self._entered_folder: Path | None = None
        self._host: tuple[list[str], list[str], ModuleType, Path | None]
        self.main = self._new_main()

    def _new_main(self) -> ModuleType:
        """Create the plugin's module, under a name by which a spawned process can import it."""
        __import__("multiprocessing")  # Its first import would overwrite `sys.modules[SPAWNED_MAIN]`.
        name = self._file.stem
        self.imported[name] = self._file
        if self._file.suffix != ".py" or "." in name or name.startswith("__") or self._has_clash(name):
            del self.imported[name]
            name = SPAWNED_MAIN
        module = self._modules[name] = ModuleType(name)
        module.__file__, self.imported[name] = str(self._file), self._file
        self._claimed.add(name)
        return module

    def claim_imports(self, source: bytes) -> None:
        """Let source that is about to run import the user's modules afresh, even if this process has those names."""
        for name in imported_names(source) & sys.modules.keys() - {"ksatlab", "__main__", *self.imported}:
            if BuiltinImporter.find_spec(name) or FrozenImporter.find_spec(name):
                continue
            spec = PathFinder.find_spec(name)
            file = spec.origin if spec else getattr(sys.modules[name], "__file__", None)
            if file and self.places.is_users(Path(file)):
                self._claimed.add(name)
                self._displace([name])

    @contextlib.contextmanager
    def running(self, folder: Path | None = None) -> Iterator[None]:
        """Run the plugin's code within this, in the working directory `folder` if that is given and exists."""
        with _lock:
            if _running:
                _running[-1]._leave()
            _running.append(self)
            self._enter(folder)
            try:
                yield
            finally:
                _running.pop()._leave()
                if _running:
                    _running[-1]._enter(_running[-1]._entered_folder)

    def hold(self) -> Callable[[], None]:
        """Keep the plugin's modules in `sys.modules` until the returned function is called.

        numba looks for them when it compiles a rule, and a process pool's threads do so at any time during a run.
        """
        self._holders += 1
        with self.running():
            pass

        def release() -> None:
            self._holders -= 1
            if not self._holders and self not in _running:
                self._withdraw(lambda name: True)

        return release

    def _enter(self, folder: Path | None) -> None:
        for other in _resident:
            if other is not self:
                other._withdraw(lambda name: True)
        _resident[:] = [self]
        self._displace(self._claimed)
        sys.modules.update(self._modules)
        self._host = sys.path, sys.argv, sys.modules["__main__"], _working_directory()
        sys.path = list(dict.fromkeys([*self.search_path, *sys.path]))
        # A spawned process starts from `__main__`, and a model that `python mine.py` pickled refers to it.
        sys.argv, sys.modules["__main__"] = [str(self._file)], self.main
        sys.meta_path.insert(0, self)
        SourceFileLoader.get_code = _current_code  # type: ignore[method-assign, assignment]
        if target := self._chosen_folder or folder:
            with contextlib.suppress(OSError):
                os.chdir(target)
        self._entered_folder = _working_directory()

    def _displace(self, tops: Iterable[str]) -> None:
        for top in tops:
            if top in sys.modules and sys.modules[top] is not self._modules.get(top):
                names = [name for name in list(sys.modules) if _top(name) == top]
                self._displaced |= {name: sys.modules.pop(name) for name in names}

    def _leave(self) -> None:
        sys.meta_path.remove(self)
        SourceFileLoader.get_code = _cached_code  # type: ignore[method-assign]
        self.search_path = sys.path
        sys.path, sys.argv, sys.modules["__main__"], folder = self._host
        if (now := _working_directory()) != self._entered_folder:
            self._chosen_folder = now
        if folder and now != folder:
            os.chdir(folder)
        self._modules = {name: sys.modules[name] for name in self.imported if name in sys.modules}
        self._claimed.update(name for name in self._modules if "." not in name)
        self._withdraw(lambda name: not self._holders or self._has_clash(_top(name)))

    def _withdraw(self, is_chosen: Callable[[str], bool]) -> None:
        """Take modules out of `sys.modules`, and put back those that they displaced."""
        for name, module in self._modules.items():
            if sys.modules.get(name) is module and is_chosen(name):
                del sys.modules[name]
        for name in list(filter(is_chosen, self._displaced)):
            sys.modules[name] = self._displaced.pop(name)

    def _has_clash(self, top: str) -> bool:
        """Return whether the name means another module to ksatlab and its libraries."""
        if top not in self._clashes:
            spec = PathFinder.find_spec(top)
            is_other = spec and spec.origin and is_installed(Path(spec.origin))
            self._clashes[top] = bool(is_other) or top in sys.stdlib_module_names or top == "ksatlab"
        return self._clashes[top]

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        """Find a module as Python would, and note it if it is the user's. This is a hook of `sys.meta_path`."""
        finders = [finder for finder in sys.meta_path if finder is not self and hasattr(finder, "find_spec")]
        spec = next(filter(None, (finder.find_spec(name, path, target) for finder in finders)), None)
        if spec is None or ("." in name and _top(name) not in self.imported):
            return spec
        file = Path(os.path.abspath(spec.origin or "")) if spec.has_location else None  # noqa: PTH100
        places = [file] if file else [Path(place) for place in spec.submodule_search_locations or ()]
        if places and all(map(self.places.is_users, places)):
            self.imported[name] = file
            if file and file.suffix == ".py":
                spec.loader = _Loader(name, str(file))
            elif file:
                note_import(file)
        return spec


def _working_directory() -> Path | None:
    try:
        return Path.cwd()
    except OSError:  # It has been deleted.
        return None
