"""The rows of a table in memory: one at a time as a `Row`, or many at once, column by column, as a `Block`."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ksatlab.base.arrays import distinct, ranges, stretch_bounds
from ksatlab.base.types import Array, Series

Schema = Mapping[str, type]
_MISSING: dict[type, Any] = {int: -1, float: np.nan, str: "", bool: False}
_DTYPES = {int: "<i8", float: "<f8", bool: "u1"}
_MIN_SLICE = 256  # Stretches of this many elements are copied faster by slicing than by an array of indices.


class Row(NamedTuple):
    """One row of a table, with its scalar columns and its arrays."""

    columns: dict[str, Any]  # None stands for what does not apply
    series: Series

    @property
    def size(self) -> int:
        """The size is the number of bytes in the row's arrays."""
        return sum(array.nbytes for group in self.series.values() for array in group.values())


def as_stored(cells: Sequence[Any], kind: type) -> Array:
    """Return a column as files and blocks hold it: text as bytes, and -1, NaN or empty text in place of None."""
    missing = _MISSING[kind]
    values = [missing if cell is None else cell for cell in cells]
    if kind is str:
        return np.array([text.encode(errors="backslashreplace") for text in values], "S")
    return np.array(values, _DTYPES[kind])


def repeated(cell: Any, kind: type, count: int) -> Array:
    return (_BLANK[kind] if cell is None else as_stored([cell], kind)).repeat(count)


def mapped(column: Array, change: Callable[[str], str | None]) -> Array:
    """Apply a function to a column of text, once for each different text."""
    texts, which = distinct(column)
    return as_stored([change(text.decode()) for text in texts], str)[which]


def as_objects(stored: Array) -> Array:
    """Undo `as_stored`. Equal texts are one object."""
    if stored.dtype.kind == "S":
        texts, codes = distinct(stored)
        return np.array([text.decode() or None for text in texts], object)[codes]
    if stored.dtype.itemsize == 1:
        return stored.astype(bool).astype(object)
    values = stored.astype(object)
    values[np.isnan(stored) if stored.dtype.kind == "f" else stored == -1] = None
    return values


_BLANK = {kind: as_stored([None], kind) for kind in _MISSING}


class Ragged(NamedTuple):
    """The arrays of one series for all rows, end to end. Row i has the elements from `offsets[i]` to the next."""

    offsets: Array
    arrays: dict[str, Array]

    @staticmethod
    def of(lengths: Any, arrays: dict[str, Array]) -> "Ragged":
        return Ragged(np.append(0, np.cumsum(lengths, dtype=np.int64)), arrays)

    def take(self, indices: Array) -> "Ragged":
        starts, ends = self.offsets[indices], self.offsets[indices + 1]
        lengths, bounds = ends - starts, stretch_bounds(indices - np.arange(len(indices)))
        if not len(indices) or lengths.sum() < _MIN_SLICE * (len(bounds) - 1):
            elements = ranges(starts, lengths)
            return Ragged.of(lengths, {name: array[elements] for name, array in self.arrays.items()})
        spans = list(map(slice, starts[bounds[:-1]].tolist(), ends[bounds[1:] - 1].tolist()))
        return Ragged.of(
            lengths, {name: _joined([a[span] for span in spans]) for name, a in self.arrays.items()}
        )


def _joined(arrays: Sequence[Array]) -> Array:
    return arrays[0] if len(arrays) == 1 else np.concatenate(arrays)


class Block:
    """Many rows of a table. Each column is an array, as `as_stored` gives it."""

    def __init__(self, columns: dict[str, Array], series: dict[str, Ragged] | None = None) -> None:
        self.columns = columns
        self.series = {name: ragged for name, ragged in (series or {}).items() if ragged.offsets[-1]}

    @staticmethod
    def of(rows: Sequence[Row], schema: Schema) -> "Block":
        columns = {
            name: as_stored([row.columns.get(name) for row in rows], kind) for name, kind in schema.items()
        }
        series = {}
        for name in {name for row in rows for name in row.series}:
            groups = [row.series.get(name) for row in rows]
            if present := list(filter(None, groups)):
                lengths = [len(next(iter(group.values()))) if group else 0 for group in groups]
                series[name] = Ragged.of(
                    lengths, {key: _joined([g[key] for g in present]) for key in present[0]}
                )
        return Block(columns, series)

    @staticmethod
    def joined(blocks: Sequence["Block"]) -> "Block":
        """Return the rows of one or more blocks with the same columns, end to end."""
        if len(blocks) == 1:
            return blocks[0]
        columns = {
            name: np.concatenate([block.columns[name] for block in blocks]) for name in blocks[0].columns
        }
        series = {}
        for name in {name for block in blocks for name in block.series}:
            present = [block.series[name].arrays for block in blocks if name in block.series]
            arrays = {key: _joined([each[key] for each in present]) for key in present[0]}
            series[name] = Ragged.of(np.concatenate([block.lengths(name) for block in blocks]), arrays)
        return Block(columns, series)

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the arrays as bytes. numpy's own way takes rank 0 longer than all else that it does with a run."""
        series = {
            name: (ragged.offsets.tobytes(), _to_bytes(ragged.arrays)) for name, ragged in self.series.items()
        }
        return _unpickled, (_to_bytes(self.columns), series)

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))

    @property
    def size(self) -> int:
        """The size is the number of bytes in the columns and series."""
        arrays = (array for ragged in self.series.values() for array in ragged.arrays.values())
        return sum(array.nbytes for array in (*self.columns.values(), *arrays))

    def lengths(self, series: str) -> Array:
        """Return the number of elements that each row has in a series."""
        if series not in self.series:
            return np.zeros(len(self), np.int64)
        offsets = self.series[series].offsets
        return offsets[1:] - offsets[:-1]

    def take(self, indices: Array) -> "Block":
        if len(indices) == len(self) and (indices == np.arange(len(indices))).all():
            return self
        columns = {name: values[indices] for name, values in self.columns.items()}
        return Block(columns, {name: ragged.take(indices) for name, ragged in self.series.items()})

    def with_columns(self, columns: Mapping[str, Array]) -> "Block":
        return Block({**self.columns, **columns}, self.series)

    def with_values(self, schema: Schema, **values: Any) -> "Block":
        """Return the block with the same value in all rows of those columns."""
        return self.with_columns(
            {name: repeated(value, schema[name], len(self)) for name, value in values.items()}
        )

    def row(self, index: int) -> Row:
        columns = {
            name: _as_object(values.item(index), values.dtype) for name, values in self.columns.items()
        }
        return Row(columns, self._series_of(index))

    def rows(self) -> list[Row]:
        cells = zip(*(as_objects(values).tolist() for values in self.columns.values()), strict=True)
        return [
            Row(dict(zip(self.columns, row, strict=True)), self._series_of(i)) for i, row in enumerate(cells)
        ]

    def _series_of(self, index: int) -> Series:
        series = {}
        for name, (offsets, arrays) in self.series.items():
            first, end = offsets[index : index + 2].tolist()
            if end > first:
                series[name] = {key: array[first:end] for key, array in arrays.items()}
        return series


def _to_bytes(arrays: dict[str, Array]) -> dict[str, tuple[bytes, str]]:
    return {name: (array.tobytes(), array.dtype.str) for name, array in arrays.items()}


def _unpickled(columns: dict[str, Any], series: dict[str, Any]) -> Block:
    def arrays(packed: dict[str, Any]) -> dict[str, Array]:
        return {name: np.frombuffer(*each) for name, each in packed.items()}

    ragged = {
        name: Ragged(np.frombuffer(ends, np.int64), arrays(each)) for name, (ends, each) in series.items()
    }
    return Block(arrays(columns), ragged)


def _as_object(cell: Any, dtype: np.dtype) -> Any:
    if isinstance(cell, bytes):
        return cell.decode() or None
    if isinstance(cell, float):
        return cell if cell == cell else None
    return bool(cell) if dtype.itemsize == 1 else None if cell == -1 else cell
