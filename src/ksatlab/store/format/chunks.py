"""Writes and reads a dataset chunk by chunk, through the filters shuffle, gzip and Fletcher-32.

We apply the filters ourselves, and the files are those that HDF5 would write. Its own filters take a third as long
to store a short run as the kernel takes to compute it, and compress even what does not shrink, such as a state.
"""

import zlib
from enum import Enum
from functools import cached_property

import h5py
import numpy as np
from h5py import h5d, h5g, h5s, h5t, h5z
from isal import isal_zlib

from ksatlab.base.types import Array

CHUNK_BYTES = 1 << 18
_MAX_RATIO = 0.8  # A chunk that does not shrink to this share of its size is stored as it is,
_SKIPPED_CHUNKS = 31  # and so are this many chunks after it, without a trial.
_MIN_TRIAL_BYTES = 1 << 16


class Compression(Enum):
    NONE, FAST, SMALL = range(3)


class ChunkWriter:
    """Appends to a dataset. It holds back what does not fill a chunk, until `close`."""

    def __init__(
        self, group: h5py.Group, name: str, dtype: np.dtype, expected: int, compression: Compression
    ) -> None:
        self.dtype, self._compression = dtype, compression
        self._chunk = max(1, min(CHUNK_BYTES // dtype.itemsize, expected))
        is_compressed, is_text = compression is not Compression.NONE, dtype.kind == "S"
        self._shuffles = is_compressed and not is_text and dtype.itemsize in (2, 4, 8)
        self.dataset = group.create_dataset(
            name,
            (0,),
            h5py.string_dtype("utf-8", dtype.itemsize) if is_text else dtype,
            maxshape=(None,),
            chunks=(self._chunk,),
            shuffle=self._shuffles,
            compression="gzip" if is_compressed else None,
            fletcher32=True,
        )
        self._held, self._written, self._to_skip = np.empty(0, dtype), 0, 0

    def append(self, values: Array) -> None:
        values = values.astype(self.dtype, copy=False)
        if len(self._held):
            missing = self._chunk - len(self._held)
            self._held = self._write_whole(np.concatenate([self._held, values[:missing]]))
            values = values[missing:]
        if len(values):
            self._held = self._write_whole(values)

    def close(self) -> None:
        if count := len(self._held):
            self.dataset.id.set_extent((self._written + count,))
            self._write(np.concatenate([self._held, np.zeros(self._chunk - count, self.dtype)]))

    def _write_whole(self, values: Array) -> Array:
        """Write the whole chunks among the values, and return the rest."""
        if whole := len(values) - len(values) % self._chunk:
            self.dataset.id.set_extent((self._written + whole,))
        for first in range(0, whole, self._chunk):
            self._write(values[first : first + self._chunk])
        return values[whole:].copy()

    def _write(self, chunk: Array) -> None:
        raw = np.ascontiguousarray(chunk).view(np.uint8)
        content = (_shuffled(raw, self.dtype.itemsize) if self._shuffles else raw).tobytes()
        skipped_filters = 0  # This has a bit for each filter, in their order.
        if self._compression is not Compression.NONE:
            if compressed := self._compressed(content):
                content = compressed
            else:
                skipped_filters = 2 if self._shuffles else 1
        self.dataset.id.write_direct_chunk((self._written,), content + fletcher32(content), skipped_filters)
        self._written += len(chunk)

    def _compressed(self, content: bytes) -> bytes | None:
        if self._compression is Compression.SMALL:
            return zlib.compress(content, 4)
        if self._to_skip:
            self._to_skip -= 1
            return None
        compressed = isal_zlib.compress(content, 1)
        if len(compressed) > _MAX_RATIO * len(content) and len(content) >= _MIN_TRIAL_BYTES:
            self._to_skip = _SKIPPED_CHUNKS
        return compressed


def _shuffled(raw: Array, width: int) -> Array:
    """Return the first byte of each element, then the second, and so on."""
    used = np.bitwise_or.reduce(raw.view(f"u{width}"), keepdims=True).view(np.uint8)
    planes = np.zeros((width, len(raw) // width), np.uint8)
    for plane in used.nonzero()[0]:
        planes[plane] = raw[plane::width]
    return planes


class ChunkReader:
    """Reads slices of a dataset. It uses h5py's low-level interface, which is much quicker for small ones."""

    def __init__(self, group: h5g.GroupID, name: str) -> None:
        self._id = h5d.open(group, name.encode())
        self._type, self._space = self._id.get_type(), self._id.get_space()
        (self.length,) = self._space.shape
        kind, size = type(self._type), self._type.get_size()
        self.dtype = np.dtype(f"S{size}") if kind is h5t.TypeStringID else self._type.dtype

    def read(self, first: int, end: int) -> Array:
        values = np.empty(end - first, self.dtype)
        if values.nbytes >= CHUNK_BYTES // 16 and self._filters:
            self._read_chunks(values, first, *self._filters)
        elif end - first == self.length:
            self._id.read(h5s.ALL, h5s.ALL, values, self._type)
        elif end > first:
            self._space.select_hyperslab((first,), (end - first,))
            self._id.read(h5s.create_simple((end - first,)), self._space, values, self._type)
        return values

    @cached_property
    def _filters(self) -> tuple[int, bool] | None:
        """These are the chunks' length and whether they are shuffled, or None if HDF5 must read them."""
        properties = self._id.get_create_plist()
        filters = [properties.get_filter(number)[0] for number in range(properties.get_nfilters())]
        shuffles = filters[:1] == [h5z.FILTER_SHUFFLE]
        is_ours = filters[shuffles:] == [h5z.FILTER_DEFLATE, h5z.FILTER_FLETCHER32]
        return (properties.get_chunk()[0], shuffles) if is_ours else None

    def _read_chunks(self, values: Array, first: int, chunk: int, shuffles: bool) -> None:
        width = self.dtype.itemsize
        target = values.view(np.uint8).reshape(-1, width)
        for start in range(first - first % chunk, first + len(values), chunk):
            skipped_filters, stored = self._id.read_direct_chunk((start,))
            if fletcher32(content := stored[:-4]) != stored[-4:]:
                raise ValueError("a chunk does not match its checksum")
            if not skipped_filters >> shuffles & 1:
                content = isal_zlib.decompress(content, bufsize=chunk * width)
            rows = target[max(start - first, 0) : start + chunk - first]
            offset, raw = max(first - start, 0), np.frombuffer(content, np.uint8)
            wanted = slice(offset, offset + len(rows))
            if not shuffles or skipped_filters & 1:
                rows[:] = raw.reshape(chunk, width)[wanted]
                continue
            planes, rows[:] = raw.reshape(width, chunk)[:, wanted], 0
            for plane in planes.max(axis=1).nonzero()[0]:  # Most bytes of small whole numbers are zero.
                rows[:, plane] = planes[plane]


def fletcher32(content: bytes) -> bytes:
    """Return HDF5's checksum: the sum of the big-endian 16-bit words, and that of their running sums, modulo 65535."""
    words = np.frombuffer(content + b"\0" * (len(content) % 2), ">u2")
    running = np.cumsum(words, dtype=np.uint64)
    first, second = ((int(total) - 1) % 65535 + 1 if total else 0 for total in (running[-1], running.sum()))
    return (second << 16 | first).to_bytes(4, "little")
