"""Reads and writes tables in HDF5, in bounded memory.

A table is a group, and each column is a dataset in it. A series, such as the trace, is a subgroup that holds the
arrays of all rows end to end. Its dataset `offsets` says where each row's array begins.
"""

from collections.abc import Collection, Iterable, Iterator
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from h5py import h5g

from ksatlab.base.arrays import slices, stretch_bounds
from ksatlab.base.rows import Block, Ragged, Row, Schema, as_objects
from ksatlab.base.types import Array
from ksatlab.store.format.chunks import CHUNK_BYTES, ChunkReader, ChunkWriter, Compression
from ksatlab.store.format.hdf5 import reading

BUFFER_BYTES = 1 << 24
BUFFER_ROWS = 4096  # So many rows are held as Python objects at once.
ROW_BYTES = 600  # This is the usual size of a row's columns.


def write_table(
    group: h5py.Group,
    schema: Schema,
    rows: Iterable[Row | Block],
    compression: Compression = Compression.FAST,
) -> int:
    """Write single rows and blocks of rows into an empty group, and return the number of rows."""
    writer, blocks = _Writer(group, compression), _in_blocks(rows, schema)
    block = next(blocks, None) or Block.of([], schema)
    for following in blocks:
        writer.append(block, schema, is_whole_table=False)
        block = following
    writer.append(block, schema, is_whole_table=not writer.count)
    for dataset in writer.datasets.values():
        dataset.close()
    return writer.count


def _in_blocks(rows: Iterable[Row | Block], schema: Schema) -> Iterator[Block]:
    """Join single rows and small blocks, since each write takes a millisecond."""
    singles: list[Row] = []
    blocks: list[Block] = []
    size = 0
    for item in rows:
        if isinstance(item, Row):
            singles.append(item)
        size += item.size
        if singles and (isinstance(item, Block) or size >= BUFFER_BYTES or len(singles) >= BUFFER_ROWS):
            blocks, singles, size = [*blocks, Block.of(singles, schema)], [], BUFFER_BYTES
        if isinstance(item, Block) and len(item):
            blocks.append(item)
        if blocks and size >= BUFFER_BYTES // 4 and not singles:
            yield Block.joined(blocks)
            blocks, size = [], 0
    if singles:
        blocks.append(Block.of(singles, schema))
    if blocks:
        yield Block.joined(blocks)


class _Writer:
    def __init__(self, group: h5py.Group, compression: Compression) -> None:
        self._group, self._compression = group, compression
        self._series_ends: dict[str, int] = {}
        self.datasets: dict[str, ChunkWriter] = {}
        self.count = 0

    def append(self, block: Block, schema: Schema, *, is_whole_table: bool) -> None:
        self._is_whole_table = is_whole_table
        for name in schema:
            self._extend(name, block.columns[name])
        for name in sorted(block.series.keys() | self._series_ends.keys()):
            ends = self._series_ends.get(name, 0) + np.cumsum(block.lengths(name))
            if name not in self._series_ends:
                ends = np.concatenate([np.zeros(self.count + 1, int), ends])
            self._extend(f"{name}/offsets", ends)
            self._series_ends[name] = int(ends[-1])
            for column, values in block.series[name].arrays.items() if name in block.series else ():
                self._extend(f"{name}/{column}", values)
        self.count += len(block)

    def _extend(self, name: str, values: Array) -> None:
        if name not in self.datasets:
            self._create(name, values.dtype, len(values))
        elif (needed := np.result_type(self.datasets[name].dtype, values.dtype)) != self.datasets[name].dtype:
            self._widen(name, np.dtype(f"S{needed.itemsize * 5 // 4}") if needed.kind == "S" else needed)
        self.datasets[name].append(values)

    def _create(self, name: str, dtype: np.dtype, count: int) -> None:
        expected = count if self._is_whole_table else max(count, BUFFER_ROWS)
        self.datasets[name] = ChunkWriter(self._group, name, dtype, expected, self._compression)

    def _widen(self, name: str, dtype: np.dtype) -> None:
        """Text has a fixed width, since HDF5 neither compresses nor checksums strings of variable length."""
        self.datasets[name].close()
        narrow = self.datasets[name].dataset
        del self._group[name]
        self._create(name, dtype, len(narrow))
        for part in slices(len(narrow), BUFFER_BYTES // dtype.itemsize + 1):
            self.datasets[name].append(narrow[part])


class Table:
    """Reads a table of an open file, by column, by block or by row."""

    def __init__(self, file: h5py.File, name: str, schema: Schema) -> None:
        self.path, self._file = Path(file.filename), file
        self._schema = schema
        self._datasets: dict[str, ChunkReader] = {}
        self._cached: tuple[int, Block | None] = (0, None)
        with reading(self.path):
            self._group = h5g.open(file.id, name.encode())
            series = [name for name in _members(self._group) if name not in schema]
            self._series = {
                name: [key for key in _members(h5g.open(self._group, name.encode())) if key != "offsets"]
                for name in series
            }
            self._length = self._dataset(next(iter(schema))).length

    def _dataset(self, name: str) -> ChunkReader:
        """Open a dataset on first use, since most readers need few of them."""
        if name not in self._datasets:
            self._datasets[name] = ChunkReader(self._group, name)
        return self._datasets[name]

    def __len__(self) -> int:
        return self._length

    @property
    def series_names(self) -> list[str]:
        return list(self._series)

    def column(self, name: str, rows: slice = slice(None)) -> list[Any]:
        """Return the values of a column, with None where a value does not apply."""
        with reading(self.path):
            return as_objects(self.array(name, rows)).tolist()

    def array(self, name: str, rows: slice = slice(None)) -> Array:
        """Return a column as it is stored."""
        return self.block(rows, (), [name]).columns[name]

    def _array(self, name: str, first: int, end: int) -> Array:
        return self._dataset(name).read(first, end)

    def block(
        self, rows: slice, series: Collection[str] | None = None, columns: Iterable[str] | None = None
    ) -> Block:
        """Return those rows, with the named series and columns, or with all."""
        first, end, _ = rows.indices(len(self))
        with reading(self.path):
            arrays = {name: self._array(name, first, end) for name in columns or self._schema}
            wanted = self._series if series is None else series
            ragged = {name: found for name in wanted if (found := self._ragged(name, first, end))}
        return Block(arrays, ragged)

    def _ragged(self, name: str, first: int, end: int) -> Ragged | None:
        if name not in self._series:
            return None
        offsets = self._dataset(f"{name}/offsets").read(first, end + 1)
        span = int(offsets[0]), int(offsets[-1])
        arrays = {key: self._dataset(f"{name}/{key}").read(*span) for key in self._series[name]}
        return Ragged(offsets - offsets[0], arrays)

    def sizes(self, series: Iterable[str]) -> Array:
        """Return the number of bytes that each row holds in those series."""
        sizes = np.zeros(len(self), int)
        with reading(self.path):
            for name in self._series.keys() & series:
                width = sum(self._dataset(f"{name}/{key}").dtype.itemsize for key in self._series[name])
                offsets = self._dataset(f"{name}/offsets").read(0, len(self) + 1)
                sizes += width * (offsets[1:] - offsets[:-1])
        return sizes

    def row(self, index: int) -> Row:
        """Return one row. The small rows after it are read and cached too, as most callers ask for them next."""
        first, block = self._cached
        if block is None or not first <= index < first + len(block):
            end = np.searchsorted(self._bytes_before, self._bytes_before[index] + 4 * CHUNK_BYTES) - 1
            self._cached = first, block = index, self.block(slice(index, max(int(end), index + 1)))
        return block.row(index - first)

    @cached_property
    def _bytes_before(self) -> Array:
        return np.cumsum(np.append(0, self.sizes(self._series) + ROW_BYTES))

    def blocks(
        self,
        indices: Iterable[int] | None = None,
        series: Collection[str] | None = None,
        columns: Collection[str] | None = None,
        row_bytes: int = ROW_BYTES,
    ) -> Iterator[Block]:
        """Yield the rows at the ascending `indices`, or all rows, in blocks of bounded size.

        They are read in spans, because HDF5 takes as long to read one row as to read thousands.
        """
        wanted = np.arange(len(self)) if indices is None else np.asarray(indices, int)
        sizes = self.sizes(self._series if series is None else series) + row_bytes
        bounds = stretch_bounds(np.cumsum(sizes)[wanted] // BUFFER_BYTES).tolist()
        for first, end in pairwise(bounds):
            span = wanted[first:end]
            yield self.block(slice(span[0], span[-1] + 1), series, columns).take(span - span[0])

    def rows(
        self, indices: Iterable[int] | None = None, series: Collection[str] | None = None
    ) -> Iterator[Row]:
        """Yield the rows that `blocks` would, one by one."""
        for block in self.blocks(indices, series, None, BUFFER_BYTES // BUFFER_ROWS):
            yield from block.rows()


def _members(group: h5g.GroupID) -> list[str]:
    names: list[bytes] = []
    group.links.iterate(names.append)
    return [name.decode() for name in names]
