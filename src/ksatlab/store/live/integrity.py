"""The step that checks the store. Its stamp spares later commands the hashing of files and the look-up of runs.

A file whose seal has been tested is not hashed again while its size, inode and times stay the same. A disk can still
change its bytes, so gathering tests the seal of each part that it uses, and every other read tests the checksums of
its chunks. Whoever finds damage in those ways calls `distrust`, and the next round hashes everything.
"""

import contextlib
from collections.abc import Callable
from itertools import count
from pathlib import Path
from typing import Any

from ksatlab.base.files import WriteError, package_hash
from ksatlab.base.hashing import digest
from ksatlab.store.format.hdf5 import is_intact
from ksatlab.store.live.folder import ResultsFolder
from ksatlab.store.live.stamps import Stamp


class StoreCheck:
    """What is known of the sealed files of a results folder."""

    def __init__(self, folder: ResultsFolder) -> None:
        self._folder = folder
        self._stamp = Stamp.read(folder.stamp("check"))
        self._intact: dict[str, list[int]] = dict(self._stamp.facts.get("intact", {}))

    def is_intact(self, path: Path) -> bool:
        now, name = _signature(path), str(path.relative_to(self._folder.root))
        if now != self._intact.get(name) and not is_intact(path):
            return False
        self._intact[name] = now
        return True

    def remove_damaged(self, tell: Callable[[str], None]) -> None:
        """A damaged part or checkpoint is only renamed, since an expert may still recover data from it."""
        for path in self._folder.stored_files():
            if not self.is_intact(path):
                names = (path.with_suffix(f".{n}.damaged" if n else ".damaged") for n in count())
                aside = path.rename(next(name for name in names if not name.exists()))
                tell(f"{path} is damaged. It is set aside as {aside.name}, and its runs are computed again")
        for path in self._derived_files():
            if not self.is_intact(path):
                path.unlink()
                again = "generated" if path.parent == self._folder.ensembles else "gathered"
                tell(f"{path} is damaged, and is {again} again")

    @property
    def complete(self) -> dict[str, Any]:
        """This is what `save` was told of a complete study, or an empty dict if anything has changed since."""
        with contextlib.suppress(OSError):
            if self._stamp.facts.get("complete") and self._stamp.inputs == self._inputs(self._signatures()):
                return self._stamp.facts["complete"]
        return {}

    def save(self, complete: dict[str, Any] | None = None) -> None:
        """Test the new files and write the stamp, unless it is unchanged. The caller holds the lock."""
        try:
            signatures = self._signatures()
            intact = {
                name: now for name, now in signatures.items() if self.is_intact(self._folder.root / name)
            }
        except FileNotFoundError:  # A job that is being ended has merged a part away.
            return
        is_whole = len(intact) == len(signatures)
        stamp = Stamp(self._inputs(signatures), [], {"intact": intact, "complete": is_whole and complete})
        if stamp != self._stamp:
            with contextlib.suppress(WriteError):
                stamp.write(self._folder.stamp("check"))
                self._stamp = stamp

    def _derived_files(self) -> list[Path]:
        gathered = (stamp.with_name("runs.h5") for stamp in self._folder.root.glob("*/.gather.stamp"))
        return sorted([*self._folder.ensembles.glob("*.h5"), *filter(Path.exists, gathered)])

    def _signatures(self) -> dict[str, list[int]]:
        folder = self._folder
        paths = [*folder.stored_files(), *folder.measures.glob("*.h5"), *self._derived_files()]
        return {str(path.relative_to(folder.root)): _signature(path) for path in paths}

    def _inputs(self, signatures: dict[str, list[int]]) -> str:
        return digest([package_hash(), _signature(self._folder.plan_file), signatures])


def distrust(folder: ResultsFolder) -> None:
    with contextlib.suppress(OSError):
        folder.stamp("check").unlink()


def _signature(path: Path) -> list[int]:
    """Return numbers that change whenever a program changes or replaces the file."""
    status = path.stat()
    return [status.st_size, status.st_ino, status.st_mtime_ns, status.st_ctime_ns]
