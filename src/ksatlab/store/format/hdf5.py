"""Creates and opens ksatlab's HDF5 files, which are versioned, written once, and sealed with a hash of their bytes."""

import contextlib
import errno
import json
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
from isal.igzip_lib import IsalError

from ksatlab.base.errors import KsatlabError
from ksatlab.base.files import replacing
from ksatlab.base.hashing import file_sha256
from ksatlab.store.format.provenance import provenance, without_hosts

FORMAT = "ksatlab"
FORMAT_VERSION = 3
_SEAL_BYTES = 512  # HDF5's user block, which the library never touches
_CACHE_BYTES = 1 << 19  # for each open dataset; a file of runs has about fifty
_HDF5_ERRORS: tuple[Any, ...] = (
    OSError,
    RuntimeError,
    KeyError,
    ValueError,
    TypeError,
    IndexError,
    OverflowError,
    IsalError,
)


class FormatError(KsatlabError):
    """A file is intact, but this release cannot read it, or it is of the wrong kind."""


class DamagedError(KsatlabError):
    """The bytes of a stored file are not those that were written."""


@contextlib.contextmanager
def create(path: Path, kind: str, study: Any, *, overwrite: bool = True) -> Iterator[h5py.File]:
    """Yield a new HDF5 file to fill. It is sealed, and appears under its name, only when it is complete."""
    with replacing(path, overwrite=overwrite) as temporary:
        with temporary.open("w+b", buffering=0) as raw:
            stream = _DeferredErrorStream(raw)
            # In the file format of HDF5 1.10, groups and chunk indexes carry checksums.
            # Writing through a stream takes no file lock, which would fail on NFS and Lustre.
            with h5py.File(stream, "w", libver=("v110", "v110"), userblock_size=_SEAL_BYTES) as file:
                file.attrs.update(format=FORMAT, format_version=FORMAT_VERSION, kind=kind)
                written = without_hosts(provenance()) if kind == "archive" else provenance()
                file.attrs.update(study=json.dumps(study), provenance=json.dumps(written))
                try:
                    yield file
                except _HDF5_ERRORS:
                    if not stream.error:
                        raise
            if stream.error:
                raise stream.error
        seal = _seal(temporary)
        with temporary.open("r+b") as raw:
            raw.write(seal)


class _DeferredErrorStream:
    """A stream that hides a write error from HDF5 and keeps it in `error`, to be raised afterwards.

    HDF5 may crash the process when it cannot flush.
    """

    def __init__(self, raw: Any) -> None:
        self._raw = raw
        self.error: OSError | None = None
        self.read, self.readinto = raw.read, raw.readinto
        self.seek, self.tell, self.flush = raw.seek, raw.tell, raw.flush

    def write(self, data: Any) -> int:
        remaining = memoryview(data)
        try:
            while len(remaining) and not self.error:
                remaining = remaining[self._raw.write(remaining) :]
        except OSError as error:
            self.error = error
        return len(data)

    def truncate(self, size: int) -> int:
        try:
            self._raw.truncate(size)
        except OSError as error:
            self.error = self.error or error
        return size


def _seal(path: Path) -> bytes:
    text = f"ksatlab HDF5 file. SHA-256 of all bytes after the first 512: {file_sha256(path, skip=_SEAL_BYTES)}\n"
    return text.encode().ljust(_SEAL_BYTES, b"\0")


def is_intact(path: Path) -> bool:
    """Return whether the file's seal matches its bytes. This reads the whole file."""
    with path.open("rb") as stream:
        return stream.read(_SEAL_BYTES) == _seal(path)


@contextlib.contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn any error in reading the file into one that names it, and that says whether it is damaged."""
    try:
        yield
    except (FileNotFoundError, PermissionError, IsADirectoryError) as error:
        raise type(error)(error.errno, os.strerror(error.errno or errno.EIO), str(path)) from None
    except _HDF5_ERRORS as error:
        cause = re.sub(r"\s+", " ", str(error))
        try:
            has_valid_seal = path.is_file() and is_intact(path)
        except OSError as failure:  # the fault lies with the file system, or with this process's limits
            raise KsatlabError(f"{path} cannot be read: {failure.strerror}") from error
        if has_valid_seal:
            raise KsatlabError(f"{path} is intact, but could not be read: {cause}") from error
        raise DamagedError(
            f"{path} is damaged, or is not an HDF5 file that ksatlab wrote: {cause}"
        ) from error


def open_file(path: Path, *kinds: str) -> h5py.File:
    """Open a ksatlab file of one of the given kinds for reading. The seal is not checked."""
    with reading(path):
        path.open("rb").close()  # raises the system's own error if the file is missing or forbidden
        # Within a process, HDF5 shares an open file between users of one driver, and refuses if their locking
        # differs. The driver stdio keeps us apart from a user who has opened the file with h5py's defaults.
        file = h5py.File(path, "r", driver="stdio", locking=False, rdcc_nbytes=_CACHE_BYTES)
        attributes = file.attrs
        name, version, kind = (attributes.get(key) for key in ("format", "format_version", "kind"))
    try:
        if name != FORMAT or version is None:
            raise FormatError(f"{path} is an HDF5 file, but ksatlab did not write it")
        check_version(path, int(version))
        if kind not in kinds:
            raise FormatError(f"{path} is a ksatlab file of the kind '{kind}'; this needs '{kinds[0]}'")
    except FormatError:
        file.close()
        raise
    return file


def check_version(path: Path, version: int) -> None:
    """Raise an error unless this release reads that format version."""
    if version > FORMAT_VERSION:
        raise FormatError(
            f"{path} has format version {version}, newer than the {FORMAT_VERSION} that this release reads; "
            "upgrade ksatlab"
        )
    if version < 1:
        raise FormatError(f"{path} has format version {version}, older than any that ksatlab has released")
