"""Writing files atomically, so that a kill or a full disk never leaves half of one, and finding bundled files."""

import contextlib
import errno
import functools
import hashlib
import os
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path

from ksatlab.base.errors import InputError, KsatlabError
from ksatlab.base.paths import refuse_broken_link

PACKAGE = Path(__file__).resolve().parents[1]
TEMPORARY_SUFFIX = ".ksatlab-tmp"
_DISK_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class WriteError(KsatlabError):
    """A file could not be written. Any earlier file of that name is untouched."""


class DiskFullError(WriteError):
    """The disk is full, or a quota is reached."""


def write_error(path: Path, error: OSError) -> WriteError:
    """Translate an OSError from writing `path` into the error that the user sees."""
    if error.errno in _DISK_FULL:
        return DiskFullError(
            f"cannot write {path}: the disk is full or a quota is reached ({error.strerror}). "
            "Nothing stored was damaged: free some space and run the same command again"
        )
    return WriteError(f"cannot write {path}: {error.strerror or error}")


def make_folder(folder: Path) -> None:
    """Create a folder and its parents. Raise InputError if a file or a broken link is in the way."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except (FileExistsError, NotADirectoryError):
        check_folder(folder)
        raise


def check_folder(folder: Path) -> None:
    """Raise InputError if a file or a broken link stands where the folder or one of its parents should be."""
    refuse_broken_link(folder)
    for part in (folder, *folder.parents):
        if part.exists() and not part.is_dir():
            raise InputError(f"{part} is a file; it must be a folder")


@contextlib.contextmanager
def replacing(path: Path, *, sync: bool = True, overwrite: bool = True) -> Iterator[Path]:
    """Yield a temporary path, which atomically replaces `path` if the `with` block succeeds.

    With `sync`, the content is flushed to disk first. Without `overwrite`, an existing file is a WriteError.
    """
    temporary = path.with_name(f".{secrets.token_hex(8)}{TEMPORARY_SUFFIX}")
    try:
        make_folder(path.parent)
    except InputError as error:
        raise WriteError(f"cannot write {path}: {error}") from None
    except OSError as error:
        raise write_error(path, error) from error
    try:
        yield temporary
        if sync:
            with temporary.open("rb") as stream:
                os.fsync(stream.fileno())
        if overwrite:
            temporary.replace(path)
        else:
            move_without_overwriting(temporary, path)
    except OSError as error:
        raise write_error(path, error) from error
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()


@contextlib.contextmanager
def temporary_folder(parent: Path) -> Iterator[Path]:
    """Yield a path for a folder in `parent`, from which files can be renamed. It is removed afterwards."""
    folder = parent / f".{secrets.token_hex(8)}{TEMPORARY_SUFFIX}"
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def move_without_overwriting(source: Path, target: Path) -> None:
    """Rename `source` to `target`, or raise FileExistsError if `target` exists.

    The new name is flushed to disk before this returns, so the caller may then delete what the file supersedes.
    """
    try:
        os.link(source, target)
    except OSError:  # The name is taken, or the file system has no hard links.
        if not os.path.lexists(target):
            source.rename(target)
        elif not target.samefile(source):  # NFS may report a failure although it has created the link.
            raise FileExistsError(errno.EEXIST, "it exists already, and is never overwritten") from None
    with contextlib.suppress(OSError):  # Not every file system can sync a folder.
        folder = os.open(target.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
    source.unlink(missing_ok=True)


def write_text(path: Path, text: str, *, sync: bool = True) -> None:
    """Write a UTF-8 text file atomically."""
    with replacing(path, sync=sync) as temporary:
        temporary.write_text(text, encoding="utf-8", newline="")


@functools.cache
def package_hash() -> str:
    """Return a hash of the installed code, which tells two states of one version apart."""
    content = hashlib.sha256()
    for path in sorted(path for pattern in ("*.py", "*.html", "*.yaml") for path in PACKAGE.rglob(pattern)):
        content.update(path.read_bytes())
    return content.hexdigest()[:16]


def shipped(name: str) -> Path:
    """Return the path of a bundled file, which lies at the top of a checkout but inside the package in a wheel."""
    installed = PACKAGE / "shipped" / name
    return installed if installed.exists() else PACKAGE.parents[1] / name


def remove(path: Path) -> None:
    """Delete a file, or a folder with all that it holds."""
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)
