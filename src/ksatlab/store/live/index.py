"""Indexes the store, and finds the stored row that serves each planned run."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ksatlab.base.arrays import compacted, distinct, grouped, slices
from ksatlab.base.files import move_without_overwriting
from ksatlab.base.types import Array, Reads
from ksatlab.protocols.columns import PAUSED, STATE
from ksatlab.protocols.results import from_json_cell
from ksatlab.store.format.hdf5 import DamagedError, open_file
from ksatlab.store.format.run_files import KINDS, run_table
from ksatlab.store.live.folder import ResultsFolder
from ksatlab.store.live.integrity import StoreCheck, distrust
from ksatlab.store.live.reuse import Extent, read_extents
from ksatlab.store.live.versions import Versions, plugin_uses
from ksatlab.study.keys import KEY, KeyIndex, keys_from_hex, keys_of, keys_to_hex
from ksatlab.study.plan import Plan
from ksatlab.study.runs import Cutoff, RunList

NONE = -1  # This stands in an array of entries where there is none.
# The key, the four numbers and the flag that `StoreIndex` lists, and then the fields of `Extent`.
_DTYPES = (KEY, "i4", "i4", "i4", "i8", bool, object, bool, "i8", "f8", "i8", "f8", "f8", bool, "f8", "i8")


class StoredRun(NamedTuple):
    """Where a run's row is stored, and how far the run got."""

    path: Path
    row: int
    extent: Extent


class StoreIndex:
    """An index of the rows in the store's parts and checkpoints. Its *entries* number them, file by file.

    Attributes:
        paths: These are the files.
        reads: These are the different cells of that column, which `versions` judges.
        key, file, row, read, size, has_state, extents: These have an element for each entry. `file` and `read` are
            indices in the lists above, and `size` is the number of bytes in the row's series.
    """

    def __init__(
        self,
        folder: ResultsFolder,
        keys: Array | None = None,
        *,
        skip_damaged: bool = False,
        planned: Plan | None = None,
    ) -> None:
        """Read the files that exist at this moment, and keep only `keys` if they are given.

        Jobs may be writing meanwhile. `Versions` explains `planned`.
        """
        self._wanted = None if keys is None else KeyIndex(keys)
        self.folder, self.versions = folder, Versions(folder, planned)
        self._cells = {b"": 0}
        while (parts := self._read_all(StoreCheck(folder) if skip_damaged else None)) is None:
            pass
        self.reads: list[Reads] = [from_json_cell(text.decode()) for text in self._cells]
        for reads in self.reads:
            self.versions.meet(reads)
        fields: list[Array] = []
        for dtype in _DTYPES:  # Each column is freed as soon as it is joined.
            joined = np.concatenate([np.empty(0, dtype), *(part.pop(0) for part in parts)], dtype=dtype)
            fields.append(compacted(joined) if fields else joined)
        self.key, self.file, self.row, self.read, self.size, self.has_state = fields[:6]
        self.extents, self._by_key, self._wanted = Extent.from_flat(fields[6:]), KeyIndex(self.key), None

    def _read_all(self, checked: StoreCheck | None) -> list[list[Array]] | None:
        """Return None if a part disappeared, so that the files must be listed again."""
        self.paths, parts = self.folder.stored_files(), list[list[Array]]()
        for number, path in enumerate(self.paths):
            is_checkpoint = path.parent == self.folder.checkpoints
            try:
                if is_checkpoint and self._wanted and not self._wanted.contains(keys_of([path.stem])).any():
                    continue
                if not checked or checked.is_intact(path):
                    parts += self._read(number, path)
            except FileNotFoundError:
                if not is_checkpoint and not path.is_symlink():
                    return None  # a job merged it into a part that is newer than the listing
            except DamagedError as error:
                distrust(self.folder)
                raise DamagedError(
                    f"{error}. `ksatlab run` sets it aside and computes its runs again"
                ) from None
        return parts

    def _read(self, number: int, path: Path) -> Iterator[list[Array]]:
        with open_file(path, *KINDS) as file:
            table = run_table(file)
            states = table.sizes([STATE])
            sizes = states + table.sizes(set(table.series_names) - {STATE})
            for rows in slices(len(table)):
                keys = keys_from_hex(table.array("run", rows))
                kept = self._wanted.contains(keys) if self._wanted else slice(None)
                if not len(keys[kept]):
                    continue
                texts, which = distinct(table.array("reads", rows))
                numbers = np.array(
                    [self._cells.setdefault(text, len(self._cells)) for text in texts], np.int32
                )
                places = (
                    np.full(len(keys), number, np.int32),
                    np.arange(rows.start, rows.stop, dtype=np.int32),
                )
                fields = (
                    keys,
                    *places,
                    numbers[which],
                    sizes[rows],
                    states[rows] > 0,
                    *read_extents(table, rows).flat(),
                )
                yield [field[kept] for field in fields]

    def __len__(self) -> int:
        return len(self.key)

    def stored(self, entry: int) -> StoredRun:
        return StoredRun(self.paths[self.file[entry]], int(self.row[entry]), self.extents.item(entry))

    def keys(self) -> set[str]:
        return {key.decode() for key in keys_to_hex(self.key).tolist()}

    def has_keys(self, keys: Array) -> Array:
        return self._by_key.contains(keys)

    def of(self, key: str) -> list[StoredRun]:
        """Return every stored row of one run, whatever its cutoff, status and code."""
        return list(map(self.stored, np.sort(self._by_key.pairs(keys_of([key]))[1])))

    def first_entries(self) -> Array:
        """Return for each entry the first one with its key."""
        return self._by_key.first_occurrences()

    def matches(self, runs: RunList) -> Iterator["Matches"]:
        """Yield every pair of one of the runs and an entry with its key, some thousands at a time."""
        keys = runs.keys if len(self) else runs.kind[:0]
        for part in slices(len(keys)):
            run, entry = self._by_key.pairs(keys[part])
            matched = runs.take(run + part.start)
            is_same_code = np.ones(len(run), bool)
            (with_code,) = matched.by_kind(lambda kind: bool(kind.reads), bool).nonzero()
            versions = matched.kind[with_code].astype(int) * len(self.reads) + self.read[entry[with_code]]
            for version, pairs in grouped(versions):
                kind, read = divmod(version, len(self.reads))
                is_same_code[with_code[pairs]] = not self.versions.changed(
                    self.reads[read], runs.kinds[kind].reads, plugin_uses(runs.kinds[kind])
                )
            yield Matches(run + part.start, entry, self.extents.take(entry), matched.cutoffs(), is_same_code)

    def choose(
        self,
        runs: RunList,
        is_eligible: Callable[["Matches"], Array],
        rank: Callable[["Matches"], tuple[Any, ...]],
    ) -> Array:
        """Return for each run its eligible entry of the planned code that ranks highest, or the first of equals."""
        chosen = np.full(len(runs), NONE, np.int32)
        for found in self.matches(runs):
            (pairs,) = (found.is_same_code & is_eligible(found)).nonzero()
            chosen[found.run[pairs]] = found.entry[pairs]
            if (chosen[found.run[pairs]] != found.entry[pairs]).any():  # Some run has several.
                pairs = pairs[np.lexsort([key[pairs] for key in (-found.entry, *reversed(rank(found)))])]
                chosen[found.run[pairs]] = found.entry[pairs]  # The last assignment to an element holds.
        return chosen

    def answers(self, runs: RunList) -> Array:
        """Return for each run the entry of a result that can be reused.

        A result with the run's own time budget is preferred, so that the runs of another experiment do not change
        this one's results.
        """
        return self.choose(runs, Matches.answer, lambda m: (m.extent.cutoff.seconds == m.cutoff.seconds,))

    def failures(self, runs: RunList) -> Array:
        """Return for each run the entry of its latest failure at its cutoff. File names begin with the time."""

        def has_failed(m: Matches) -> Array:
            own = m.extent.cutoff
            return (
                (m.extent.status == "failed")
                & (own.steps == m.cutoff.steps)
                & (own.seconds == m.cutoff.seconds)
            )

        return self.choose(runs, has_failed, lambda m: (m.entry,))

    def results(self, runs: RunList) -> Array:
        """Return for each run the entry of its answer, or else of its failure."""
        entries = self.answers(runs)
        entries[entries == NONE] = self.failures(runs.take(entries == NONE))
        return entries

    def furthest(self, runs: RunList) -> Array:
        """Return for each run the entry of the furthest state from which it can resume towards its cutoff."""
        return self.choose(
            runs,
            lambda m: self.has_state[m.entry] & m.extent.is_within(m.cutoff),
            lambda m: (m.extent.steps, m.extent.cpu_seconds),
        )


class Matches(NamedTuple):
    """Pairs of a planned run and an entry with its key. Each field has an element for each pair."""

    run: Array
    entry: Array
    extent: Extent  # of the entry
    cutoff: Cutoff  # of the run
    is_same_code: Array

    def answer(self) -> Array:
        return self.extent.answers(self.cutoff)


def count_past_cutoff(index: StoreIndex, runs: RunList) -> int:
    """Count the runs that were paused beyond their present cutoff, and so cannot continue from there."""
    count = 0
    for m in index.matches(runs):
        is_past = m.is_same_code & (m.extent.status == PAUSED) & ~m.extent.is_within(m.cutoff)
        count += len(np.unique(m.run[is_past]))
    return count


def count_without_state(index: StoreIndex, runs: RunList) -> int:
    """Count the runs that were stopped at a lower cutoff, and have no state from which to continue."""
    stopped = index.choose(
        runs,
        lambda m: (m.extent.status == "cutoff") & ~m.extent.ended & m.extent.is_within(m.cutoff),
        lambda m: (m.entry,),
    )
    lost = runs.take(stopped != NONE)
    return len(np.unique(lost.keys[index.furthest(lost) == NONE]))


def keep_further_checkpoints(index: StoreIndex, runs: RunList) -> None:
    """Turn each checkpoint that its run cannot resume from into a part, since that run would replace or delete it."""
    beyond: set[int] = set()
    for m in index.matches(runs):
        beyond.update(
            np.unique(index.file[m.entry[~(m.is_same_code & m.extent.is_within(m.cutoff))]]).tolist()
        )
    for path in (index.paths[number] for number in beyond):
        if path.parent == index.folder.checkpoints:
            move_without_overwriting(path, index.folder.new_part("paused"))
