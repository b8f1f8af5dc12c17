"""What the store holds, and which stored run answers which planned one."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable
from itertools import count
from pathlib import Path
from typing import NamedTuple

from ksatlab.base.files import move_without_overwriting
from ksatlab.store.hdf5 import DamagedError, is_intact, open_file
from ksatlab.store.layout import Layout
from ksatlab.store.records import PAUSED, STATE
from ksatlab.store.runfiles import KINDS, run_table
from ksatlab.study.plan import PlannedRun


class Stored(NamedTuple):
    path: Path
    row: int
    status: str
    ended: bool
    steps: int
    max_steps: int
    cpu_seconds: float
    size: int
    has_state: bool

    def answers(self, max_steps: int) -> bool:
        """Whether a fresh run with that cutoff would give just this."""
        if self.ended:
            return self.steps <= max_steps
        return self.max_steps == max_steps and self.status not in (PAUSED, "failed")


class StoreIndex:
    def __init__(
        self, layout: Layout, keys: Collection[str] | None = None, *, skip_damaged: bool = False
    ) -> None:
        """Reads the files that are there now, keeping `keys` only if given. Jobs may be writing meanwhile."""
        self._by_key: dict[str, list[Stored]] = defaultdict(list)
        self._keys, self._skip_damaged = keys, skip_damaged
        while not self._read_all(layout):
            self._by_key.clear()

    def _read_all(self, layout: Layout) -> bool:
        for path in stored_files(layout):
            try:
                if self._skip_damaged and not is_intact(path):
                    continue
                if path.parent != layout.checkpoints or self._keys is None or path.stem in self._keys:
                    self._read(path)
            except FileNotFoundError:
                if path.parent != layout.checkpoints and not path.is_symlink():
                    return False  # merged into a file that the listing did not have yet
            except DamagedError as error:
                raise DamagedError(
                    f"{error}. `ksatlab run` sets it aside and computes its runs again"
                ) from None
        return True

    def _read(self, path: Path) -> None:
        with open_file(path, *KINDS) as file:
            table = run_table(file)
            names = ("run", "status", "ended", "steps", "max_steps", "cpu_seconds")
            columns = [table.column(name) for name in names]
            sizes, states = table.sizes(table.series_names).tolist(), (table.sizes([STATE]) > 0).tolist()
        for row, (key, status, ended, steps, cutoff, cpu, size, state) in enumerate(
            zip(*columns, sizes, states, strict=True)
        ):
            if self._keys is None or key in self._keys:
                self._by_key[key].append(
                    Stored(path, row, status, ended, steps or 0, cutoff, cpu or 0, size, state)
                )

    def keys(self) -> Collection[str]:
        return self._by_key.keys()

    def of(self, key: str) -> list[Stored]:
        return self._by_key.get(key, [])

    def answer(self, key: str, max_steps: int) -> Stored | None:
        return next((stored for stored in self._by_key.get(key, ()) if stored.answers(max_steps)), None)

    def failure(self, key: str, max_steps: int) -> Stored | None:
        """The latest failure: file names begin with the time."""
        candidates = reversed(self._by_key.get(key, ()))
        return next((s for s in candidates if s.status == "failed" and s.max_steps == max_steps), None)

    def furthest(self, key: str, max_steps: int) -> Stored | None:
        """The best place from which to carry a run on to that cutoff."""
        usable = [
            stored for stored in self._by_key.get(key, ()) if stored.has_state and stored.steps <= max_steps
        ]
        return max(usable, key=lambda stored: (stored.steps, stored.cpu_seconds), default=None)


def stored_files(layout: Layout) -> list[Path]:
    return sorted(layout.store.glob("*.h5")) + sorted(layout.checkpoints.glob("*.h5"))


def set_aside_damaged(layout: Layout, tell: Callable[[str], None]) -> None:
    """A damaged file is renamed, never deleted: an expert may yet save something from it."""
    for path in stored_files(layout):
        if not is_intact(path):
            names = (path.with_suffix(f".{number}.damaged" if number else ".damaged") for number in count())
            aside = path.rename(next(name for name in names if not name.exists()))
            tell(f"{path} is damaged. It is set aside as {aside.name}, and its runs are computed again")


def keep_further_checkpoints(layout: Layout, index: StoreIndex, runs: Iterable[PlannedRun]) -> None:
    """A run with a lower cutoff would replace or clear a checkpoint beyond it, so that becomes a part."""
    beyond = {s.path for run in runs for s in index.of(run.key) if s.steps > run.max_steps}
    for path in (path for path in beyond if path.parent == layout.checkpoints):
        move_without_overwriting(path, layout.new_part("paused"))
