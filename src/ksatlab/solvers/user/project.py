"""One execution of a plugin file, with all that it has read and started."""

import contextlib
import importlib
import linecache
import traceback
from collections.abc import Iterable, Iterator
from pathlib import Path

from ksatlab.base.errors import InputError, describe
from ksatlab.base.hashing import short_sha256
from ksatlab.solvers.user.isolation import Isolation
from ksatlab.solvers.user.processes import Processes
from ksatlab.solvers.user.reads import ObservedReads, PluginPlaces, version_of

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


def place_of(error: BaseException, file: str, helpers: Iterable[str] = ()) -> str:
    """Return the last line of `file` in an error's traceback, followed by the last line in any of `helpers`."""
    known = {file, *helpers}
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename in known]
    last = [frame for frame in frames if frame.filename == file][-1:] + frames[-1:]
    return ": ".join(dict.fromkeys(f"{frame.filename}, line {frame.lineno}" for frame in last))
