"""The private copy from which a program runs. It holds only what the command and `inputs` name.

Each file lies at its own absolute path below the copy's root, so that all relative paths between them hold. A process
keeps its copies from run to run. A model is therefore copied once, and Python compiles a module once.
"""

import contextlib
import os
import re
import shutil
import stat
import tempfile
from collections.abc import Iterable, Mapping
from dataclasses import replace
from multiprocessing.util import Finalize
from pathlib import Path
from typing import Any, NamedTuple

from ksatlab.base.types import Params
from ksatlab.solvers.external.command import files_in, is_compiled, is_on_path
from ksatlab.solvers.external.named import paths_in, programs_in
from ksatlab.solvers.external.placeholders import filled
from ksatlab.solvers.inputs import BYTECODE_FOLDER, contents_of, is_content
from ksatlab.solvers.interface import Outcome, failure

_MAX_COPIED_INPUT_BYTES = 10**6  # All ranks share a larger input, which is data and looks for no neighbours.
_MAX_IDLE_COPIES = 8
# The path in a message is quoted, stands between colons, or has no space.
_PATHS_IN_MESSAGE = tuple(map(re.compile, (r"""['"‘`]([^'"’`]+)""", r"([^:\s][^:]*)", r"""([^\s:'"(),]+)""")))
_RULE = "It runs from a copy of only what its command and inputs name"


class _Item(NamedTuple):
    """A link if it has a `target`, a file if it has a `stamp`, and otherwise a folder."""

    target: str | None = None
    stamp: tuple[int, ...] | None = None
    is_shared: bool = False  # The copy holds only a link to this file.


def _stamp(status: os.stat_result) -> tuple[int, ...]:
    if stat.S_ISDIR(status.st_mode):
        return (status.st_mode,)
    return status.st_mode, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


class Manifest:
    """What a copy must hold, by the real path of each item. A folder comes before its contents."""

    def __init__(self, folder: Path, named: Iterable[Path], inputs: Iterable[Path]) -> None:
        self.folder = folder.resolve()
        self.items: dict[str, _Item] = {}
        self._reach(folder)
        for path in named:
            self._add(path, is_input=False)
        for path in inputs:
            self._add(path, is_input=True)

    def _add(self, path: Path, *, is_input: bool) -> None:
        if real := self._reach(path):
            self._add_real(real, is_input=is_input)

    def _add_real(self, path: Path | os.DirEntry[str], *, is_input: bool) -> None:
        if path.is_file():
            status = path.stat()
            is_shared = is_input and status.st_size > _MAX_COPIED_INPUT_BYTES
            self.items[os.fspath(path)] = _Item(stamp=_stamp(status), is_shared=is_shared)
        elif path.is_dir():
            for entry in contents_of(os.fspath(path)):
                if entry.is_file(follow_symlinks=False):
                    self._add_real(entry, is_input=is_input)
                elif entry.is_file() or entry.is_dir():
                    self._add(Path(entry), is_input=is_input)

    def _reach(self, path: Path) -> Path | None:
        """Add the folders and links on the way to a path. Return its real path, or None in a virtual environment."""
        here = Path("/")
        for part in path.parts[1:]:
            here = here.parent if part == ".." else here / part
            if self.items.get(str(here)) == _Item():
                continue
            if here.is_symlink():
                target = here.resolve()
                self.items[str(here)] = _Item(os.path.relpath(target, here.parent))
                if not self._reach(target):
                    return None
                here = target
            elif self._is_environment(here):
                self.items[str(here)] = _Item(str(here))
                return None
            elif here.is_dir():
                self.items[str(here)] = _Item()
        return here

    def _is_environment(self, path: Path) -> bool:
        return (path / "pyvenv.cfg").is_file() and not self.folder.is_relative_to(path)

    def is_installed(self, path: Path) -> bool:
        """Return whether a file works only where it lies, since it finds its libraries or packages from there."""
        return is_compiled(path) or any(map(self._is_environment, path.parents))


class PrivateCopy:
    """One run at a time has a copy, from `take` until it calls `give_back`."""

    def __init__(self, manifest: Manifest) -> None:
        self._manifest, self._owner = manifest, os.getpid()
        self._root = os.path.realpath(tempfile.mkdtemp(prefix="ksatlab-"))
        self._placed: dict[str, tuple[int, ...]] = {}  # These are the stamps of the items in the copy.
        # Unlike `atexit`, this works in a process that multiprocessing started, and a fork does not inherit it.
        Finalize(self, shutil.rmtree, (self._root, True), exitpriority=0)

    @classmethod
    def take(cls, manifest: Manifest) -> "PrivateCopy":
        copy = _idle.pop(_key(manifest, os.getpid()), None) or cls(manifest)
        copy.tidy()
        for path, item in manifest.items.items():
            if path not in copy._placed:
                copy._place(path, item)
        return copy

    def give_back(self) -> None:
        self.tidy()
        if self.holds_files:
            _idle[_key(self._manifest, self._owner)] = self
        for key in list(_idle)[:-_MAX_IDLE_COPIES]:
            _idle.pop(key, None)

    @property
    def holds_files(self) -> bool:
        """Compiled programs and large inputs do not count, as they are only linked."""
        return any(stat.S_ISREG(stamp[0]) for stamp in self._placed.values())

    @property
    def may_execute(self) -> bool:
        return not os.statvfs(self._root).f_flag & os.ST_NOEXEC

    def path_of(self, original: str | Path) -> str:
        return self._root + str(original)

    def _place(self, path: str, item: _Item) -> None:
        place = Path(self.path_of(path))
        if item.target:
            place.symlink_to(item.target)
        elif not item.stamp:
            place.mkdir()
        elif item.is_shared or is_compiled(Path(path)):
            place.symlink_to(path)
        else:
            status = Path(path).stat()
            shutil.copyfile(path, place)
            place.chmod(status.st_mode & 0o777 | 0o600)
            # With the original's time, a write shows even where the file system counts only seconds.
            os.utime(place, ns=(status.st_atime_ns, status.st_mtime_ns))
        self._placed[path] = _stamp(place.lstat())

    def tidy(self) -> list[Path]:
        """Remove what a program has made or changed, and return the original paths of that."""
        intact, written, left = {}, [], [self._root]
        while left:
            with os.scandir(left.pop()) as entries:
                for entry in entries:
                    path, is_folder = entry.path.removeprefix(self._root), entry.is_dir(follow_symlinks=False)
                    if self._placed.get(path) == _stamp(entry.stat(follow_symlinks=False)):
                        intact[path] = self._placed[path]
                        if is_folder:
                            left.append(entry.path)
                    elif entry.name != BYTECODE_FOLDER or not is_folder:
                        written.append(Path(path))
                        _remove(Path(entry), is_folder=is_folder)
        self._placed = intact
        return written

    def as_seen_from_study(self, text: str) -> str:
        """Return a program's message without the name of the copy, which differs from run to run."""
        return text.replace(self.path_of(self._manifest.folder) + "/", "./").replace(self._root, "")

    def lacking(self, messages: Iterable[str]) -> str | None:
        """Return a path that one of the messages names, and that the user has but the copy has not."""
        study = self._manifest.folder
        homes = (Path(path).parent for path, item in self._manifest.items.items() if item.stamp)
        starts = dict.fromkeys([study, *homes])  # A script may change to its own folder.
        for message in messages:
            # An absolute path outside the copy is no neighbour, and one within it is made relative.
            text = message.replace(self.path_of(study) + "/", "./")
            text = text.replace(self._root, os.path.relpath("/", study))
            names = (name.strip() for pattern in _PATHS_IN_MESSAGE for name in pattern.findall(text))
            for name in (name for name in names if not name.startswith("/")):
                for path in (f"{start}/{name}{suffix}" for start in starts for suffix in ("", ".py")):
                    if os.path.exists(path) and not os.path.lexists(self.path_of(path)):  # noqa: PTH110 (long words raise)
                        return os.path.relpath(path, study)
        return None


def _remove(path: Path, *, is_folder: bool) -> None:
    if is_folder:
        path.chmod(0o700)  # The program may have left it read-only.
        for inner in path.iterdir():
            _remove(inner, is_folder=inner.is_dir() and not inner.is_symlink())
        path.rmdir()
    else:
        path.unlink()


def _key(manifest: Manifest, process: int) -> tuple[object, ...]:
    return process, manifest.folder, *manifest.items.items()


_idle: dict[tuple[object, ...], PrivateCopy] = {}


class Workplace:
    """`command` is from `locate_command`, and `folder` is the absolute path of the study's."""

    def __init__(self, params: Params, folder: Path, command: list[str], inputs: list[Path]) -> None:
        self._command = command
        files, paths = files_in(command), paths_in(command, folder)
        private = files[1:] if is_on_path(params["command"][0], folder) else files
        beside = [file for file in programs_in(command, folder).values() if file.is_relative_to(folder)]
        manifest = Manifest(folder, [*private, *beside, *(folder / text for text in paths.values())], inputs)
        self._copy = copy = PrivateCopy.take(manifest)
        self.root, self.working_folder = copy.path_of(""), copy.path_of(manifest.folder)
        self._words = {str(file): str(file) for file in files}
        self._words |= {str(file): copy.path_of(file) for file in private if not manifest.is_installed(file)}
        # A relative path leads into the copy as it is.
        absolute = {word: Path(text) for word, text in paths.items() if text.startswith("/")}
        for word, path in absolute.items():
            if not manifest.is_installed(path):
                self._words[word] = word.removesuffix(paths[word]) + copy.path_of(paths[word])
        self._folders = [path for path in absolute.values() if path.is_dir() and path not in inputs]

    def command(self, values: Mapping[str, Any]) -> list[str]:
        """Return the words to execute. Braces in the path of a file are no placeholder."""
        return [self._words.get(word) or filled([word], values)[0] for word in self._command]

    def judged(self, outcome: Outcome, complaints: list[str]) -> Outcome:
        """Fail a run that went otherwise than it would outside the copy, and say what to declare."""
        copy = self._copy
        lacking, folder = copy.lacking(complaints), self._written_folder()
        if lacking:
            reason = f"it did not find {lacking}; list that under inputs. {_RULE}"
        elif folder:
            reason = (
                f"it wrote to {folder}, of which it gets only a copy. If that folder is for output, mark it with "
                "chmod +t; if the program reads it, list it under inputs"
            )
        elif outcome.status == "failed" and not outcome.was_killed and (complaints or copy.holds_files):
            advice = f"{_RULE}, so list any other file, module or program that it needs under inputs"
            if not copy.may_execute:
                advice = "The temporary folder lets no script be executed, so set TMPDIR to another"
            printed = copy.as_seen_from_study(outcome.reason or "").removesuffix(".")
            return replace(outcome, reason=f"{printed}. {advice}")
        else:
            return outcome
        word = outcome.details["outcome"] if outcome.status == "failed" else "crash"
        return replace(failure(word, reason), was_killed=outcome.was_killed)

    def _written_folder(self) -> Path | None:
        """Return a folder whose user expects to find the program's output there, which goes with the copy."""
        written = [path for path in self._copy.tidy() if is_content(path.name)] if self._folders else []
        for folder in self._folders:
            if any(path.is_relative_to(folder.resolve()) for path in written):
                return folder
        return None

    def leave(self) -> None:
        with contextlib.suppress(OSError):  # A copy that cannot be tidied is not used again.
            self._copy.give_back()
