"""Stable digests of JSON values. Run keys and seeds are derived from them, so they must never change."""

import functools
import hashlib
import json
import time
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from ksatlab.base.types import Array, Code

canonical = json.JSONEncoder(sort_keys=True, separators=(",", ":"), allow_nan=False).encode


def digest(value: object) -> str:
    """Return the first 96 bits of the SHA-256 of a value's canonical JSON, in hex."""
    return hashlib.sha256(canonical(value).encode()).hexdigest()[:24]


def derive_seed(*parts: object) -> int:
    """Return a 63-bit seed that depends only on `parts`."""
    return int(digest(parts)[:16], 16) >> 1


def list_prefix(*head: object) -> bytes:
    """Return how the canonical JSON begins of a list that has those elements, and then one integer."""
    return canonical([*head, 0]).encode()[:-2]


def packed_digests(prefix: bytes, numbers: Iterable[int]) -> bytes:
    """Return `digest([*head, number])` for each number, as 12 bytes each, given `list_prefix(*head)`."""
    begun, digests = hashlib.sha256(prefix).copy, []
    for number in numbers:
        content = begun()
        content.update(b"%d]" % number)
        digests.append(content.digest()[:12])
    return b"".join(digests)


def derive_seeds(prefix: bytes, numbers: Sequence[int]) -> Array:
    """Return `derive_seed(*head, number)` for each number, given `list_prefix(*head)`."""
    leading = np.ndarray(len(numbers), ">u8", packed_digests(prefix, numbers), 0, 12)
    return (leading >> 1).view(np.int64)


def short_sha256(content: bytes) -> str:
    """Return the first 64 bits of the SHA-256 in hex, which tell the versions of one file apart."""
    return hashlib.sha256(content).hexdigest()[:16]


def file_sha256(path: Path, *, skip: int = 0) -> str:
    """Return the SHA-256 of a file in hex, leaving out its first `skip` bytes."""
    with path.open("rb") as stream:
        stream.seek(skip)
        return hashlib.file_digest(stream, "sha256").hexdigest()


def current_sha256(path: Path) -> str:
    """Return `file_sha256`, without reading a file again that has not changed."""
    status = path.stat()
    # Two quick edits of a small file may leave it the same times.
    if status.st_size <= 1 << 20 and time.time() - status.st_ctime <= 10:
        return file_sha256(path)
    return _remembered_sha256(path, status.st_ino, status.st_ctime_ns, status.st_size)


@functools.lru_cache(maxsize=1 << 16)
def _remembered_sha256(path: Path, *_signature: int) -> str:
    return file_sha256(path)


def differing(before: Code, now: Code) -> list[str]:
    """Return the files that both list, but in different versions."""
    return [name for name, version in now.items() if before.get(name, version) != version]
