"""Reads rows of the store in a given order, in bounded memory, and each part only once.

Many jobs leave the rows interleaved over their parts. So this is an external sort: the output is divided into
*windows*, the rows that are read are distributed over them, and those that must wait long wait in a temporary file.
"""

import contextlib
import pickle
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np
from isal import isal_zlib

from ksatlab.base.arrays import stretch_bounds
from ksatlab.base.rows import Block
from ksatlab.base.types import Array
from ksatlab.protocols.columns import RESULT_SCHEMA, STATE, ColumnOrigin, columns_from
from ksatlab.store.format.hdf5 import DamagedError, is_intact, open_file
from ksatlab.store.format.run_files import KINDS, Jobs, jobs_of, run_table
from ksatlab.store.format.table import BUFFER_BYTES, ROW_BYTES
from ksatlab.store.live.index import StoreIndex
from ksatlab.store.live.integrity import distrust

# A window grows with the study, so that the number of pieces, which is at worst the square of the number of windows,
# stays small.
_WINDOW_BYTES_PER_RUN = 16
# The plan gives the other columns, and opening a dataset takes as long as reading a hundred rows.
_COLUMNS = (*RESULT_SCHEMA, *columns_from(ColumnOrigin.MACHINE, ColumnOrigin.FILES))


class PartMerged(Exception):
    """A running job has merged a part into another since the store was indexed."""


class _Piece(NamedTuple):
    places: Array  # of the rows in the output
    block: Block


def collect(
    index: StoreIndex, entries: Array, jobs: Jobs, scratch: Path, *, with_state: bool
) -> Iterator[tuple[slice, Block]]:
    """Yield the rows of those entries in blocks of `_COLUMNS`, each with its slice of `entries`.

    The provenance of their jobs is added to `jobs`. The temporary file lies in the folder `scratch`.
    """
    window_bytes = max(BUFFER_BYTES, _WINDOW_BYTES_PER_RUN * len(entries))
    bounds = stretch_bounds(np.cumsum(index.size[entries] + ROW_BYTES) // window_bytes)
    with contextlib.closing(_Windows(bounds, scratch, 2 * window_bytes)) as windows:
        held: list[_Piece] = []
        size = 0
        for piece, next_place in _read(index, entries, jobs, with_state=with_state):
            held.append(piece)
            size += piece.block.size
            if size >= window_bytes or next_place == len(entries):
                windows.distribute(_joined(held))
                held, size = [], 0
                yield from windows.complete_before(next_place)


def _read(index: StoreIndex, entries: Array, jobs: Jobs, *, with_state: bool) -> Iterator[tuple[_Piece, int]]:
    """Yield the rows span by span, each time with the first place in the output that has yet to be read."""
    if not len(entries):
        return
    places = np.argsort(entries, kind="stable").astype(np.int32)
    entries = entries[places]
    bounds = stretch_bounds(index.file[entries], np.cumsum(index.size + ROW_BYTES)[entries] // BUFFER_BYTES)
    firsts = np.minimum.reduceat(places, bounds[:-1])
    order, tested = np.argsort(firsts).tolist(), set()
    for span, next_place in zip(order, [*firsts[order[1:]].tolist(), len(entries)], strict=True):
        wanted = slice(bounds[span], bounds[span + 1])
        path, rows = index.paths[index.file[entries[wanted.start]]], index.row[entries[wanted]]
        try:
            if path not in tested and not is_intact(path):
                distrust(index.folder)
                raise DamagedError(
                    f"{path} is damaged. `ksatlab run` sets it aside and computes its runs again"
                )
            with open_file(path, *KINDS) as file:
                table = run_table(file)
                series = [name for name in table.series_names if with_state or name != STATE]
                block = table.block(slice(rows[0], rows[-1] + 1), series, _COLUMNS)
                if path not in tested:
                    jobs.update(jobs_of(file))
        except FileNotFoundError:
            raise PartMerged from None
        tested.add(path)
        yield _Piece(places[wanted], block.take(rows - rows[0])), next_place


def _joined(pieces: list[_Piece]) -> _Piece:
    return _Piece(
        np.concatenate([piece.places for piece in pieces]), Block.joined([piece.block for piece in pieces])
    )


class _Windows:
    def __init__(self, bounds: Array, scratch: Path, max_bytes: int) -> None:
        self._bounds, self._scratch, self._max_bytes = bounds, scratch, max_bytes
        self._next = 0
        self._held: dict[int, list[_Piece]] = defaultdict(list)
        self._spilled: dict[int, list[tuple[int, int]]] = defaultdict(list)  # offsets and lengths in the file
        self._file: IO[bytes] | None = None

    def distribute(self, piece: _Piece) -> None:
        order = np.argsort(piece.places, kind="stable")
        cuts = piece.places[order].searchsorted(self._bounds)
        for window in np.diff(cuts).nonzero()[0].tolist():
            rows = order[cuts[window] : cuts[window + 1]]
            self._held[window].append(_Piece(piece.places[rows], piece.block.take(rows)))

    def complete_before(self, place: int) -> Iterator[tuple[slice, Block]]:
        """Yield the windows that end by that place, and then spill the last of the others if they are too large."""
        while self._next + 1 < len(self._bounds) and self._bounds[self._next + 1] <= place:
            piece = _joined([*self._unspilled(self._next), *self._held.pop(self._next, [])])
            window, self._next = slice(*self._bounds[self._next : self._next + 2]), self._next + 1
            yield window, piece.block.take(np.argsort(piece.places, kind="stable"))
        sizes = {window: sum(piece.block.size for piece in pieces) for window, pieces in self._held.items()}
        while sum(sizes.values()) > self._max_bytes:
            del sizes[last := max(sizes)]
            self._spill(last)

    def _spill(self, window: int) -> None:
        self._file = self._file or tempfile.TemporaryFile(dir=self._scratch)  # noqa: SIM115
        content = isal_zlib.compress(pickle.dumps(_joined(self._held.pop(window)), 5), 0)
        self._spilled[window].append((self._file.seek(0, 2), len(content)))
        self._file.write(content)

    def _unspilled(self, window: int) -> Iterator[_Piece]:
        for offset, length in self._spilled.pop(window, []):
            assert self._file
            self._file.seek(offset)
            yield pickle.loads(isal_zlib.decompress(self._file.read(length)))

    def close(self) -> None:
        if self._file:
            self._file.close()
