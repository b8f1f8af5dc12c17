"""Adds a job's runs to the store as they finish."""

import itertools
import time
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ksatlab.base.rows import Block, Row
from ksatlab.base.types import Array
from ksatlab.store.format.hdf5 import open_file
from ksatlab.store.format.provenance import provenance
from ksatlab.store.format.run_files import run_table, write_part
from ksatlab.store.format.table import BUFFER_BYTES
from ksatlab.store.live.folder import ResultsFolder

_MERGE_AT = 32  # this many parts of one level are merged into one of the next
_TIME_SHARE = 0.004  # writing may take this share of rank 0's time, but no run waits longer than five seconds
# A part whose rows have this size is not merged again, so that closing takes only seconds and little spare disk space.
_MAX_MERGE_BYTES = 1 << 23


class _Part(NamedTuple):
    path: Path
    size: int  # of its rows, before compression


class PartWriter:
    """Buffers a job's finished runs and writes them as parts.

    An HDF5 file is lost if its writer is killed, so the runs go into small complete files. A thread of its own merges
    those, so that no caller waits for that.
    """

    def __init__(self, folder: ResultsFolder, name: str, job: str, study: Any) -> None:
        self._folder, self._name, self._study = folder, name, study
        self._jobs = {job: provenance()}
        self._buffer: list[Row | Block] = []
        self._buffer_bytes = 0
        self._finished: list[Array] = []
        self._levels: list[list[_Part]] = [[]]
        self._numbers, self._next_flush = itertools.count(), 0.0
        self._merger = ThreadPoolExecutor(1)
        self._merging: tuple[int, Future[_Part]] | None = None  # with the level that it will join

    def add(self, rows: Row | Block) -> None:
        self._buffer.append(rows)
        self._buffer_bytes += rows.size

    def adopt(self, path: Path, size: int) -> None:
        """Merge a part that a rank of this job has written, like one's own."""
        self._keep(_Part(path, size), 0)

    def finish(self, keys: Array) -> None:
        """Delete the checkpoints of these runs once all rows that have been added are on disk."""
        self._finished.append(keys)

    def flush_if_due(self) -> None:
        """Flush if the buffer is large or has waited long enough, and start to merge a level that is full."""
        if self._buffer_bytes > 2 * BUFFER_BYTES or time.monotonic() >= self._next_flush:
            self.flush()
        if self._merging and self._merging[1].done():
            self._await_merge()
        for level, parts in enumerate(self._levels):
            if len(parts) >= _MERGE_AT and not self._merging:
                self._merging = level + 1, self._merger.submit(self._merge, parts[:_MERGE_AT])
                del parts[:_MERGE_AT]

    def flush(self) -> None:
        """Write the buffered runs as a new part, and delete their checkpoints."""
        if not (self._buffer or self._finished):
            return
        began = time.monotonic()
        if self._buffer:
            self._keep(_Part(self._write(self._buffer), self._buffer_bytes), 0)
            self._buffer, self._buffer_bytes = [], 0
        for checkpoint in (
            self._folder.checkpoints_of(np.concatenate(self._finished)) if self._finished else ()
        ):
            checkpoint.unlink(missing_ok=True)
        self._finished = []
        self._next_flush = began + min((time.monotonic() - began) / _TIME_SHARE, 5.0)

    def close(self) -> None:
        """Flush, and merge the job's small parts into one, as far as a few seconds allow."""
        self.flush()
        self._await_merge()
        self._merger.shutdown()
        if len(parts := [part for parts in reversed(self._levels) for part in parts]) > 1:
            self._merge(parts[-3 * _MERGE_AT :])

    def _keep(self, part: _Part, level: int) -> None:
        if level == len(self._levels):
            self._levels.append([])
        if part.size < _MAX_MERGE_BYTES:
            self._levels[level].append(part)

    def _await_merge(self) -> None:
        if self._merging:
            (level, future), self._merging = self._merging, None
            self._keep(future.result(), level)

    def _merge(self, parts: list[_Part]) -> _Part:
        merged = self._write(rows for part in parts for rows in self._read_file(part.path))
        for part in parts:
            part.path.unlink()
        return _Part(merged, sum(part.size for part in parts))

    def _write(self, rows: Iterable[Row | Block]) -> Path:
        return self._write_file(f"{self._name}-{next(self._numbers):06d}.h5", rows)

    def _write_file(self, name: str, rows: Iterable[Row | Block]) -> Path:
        write_part(path := self._folder.store / name, self._study, rows, self._jobs)
        return path

    def _read_file(self, path: Path) -> Iterator[Row | Block]:
        with open_file(path, "runs") as file:
            yield from run_table(file).blocks()
