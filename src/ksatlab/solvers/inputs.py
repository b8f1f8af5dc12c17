"""Files that a solver reads. Their content is part of the key of its runs."""

import os
from pathlib import Path
from typing import Any

from ksatlab.base.errors import InputError, KsatlabError, describe
from ksatlab.base.hashing import current_sha256, digest
from ksatlab.base.parameters import Kind, Parameter
from ksatlab.base.paths import locate, refuse_broken_link

BYTECODE_FOLDER = "__pycache__"


def _parse_path(value: Any) -> str:
    if not isinstance(value, str | os.PathLike) or not os.fspath(value):
        raise ValueError(f"must be the name of a file, not {value!r}")
    return str(os.fspath(value))


def _parse_paths(value: Any) -> list[str] | None:
    items = value if isinstance(value, list | tuple) else [value]
    return [_parse_path(item) for item in items] or None


PATH = Kind("a file or folder", _parse_path, is_text=True)
INPUTS = Parameter(
    "inputs",
    Kind("a list of files or folders", _parse_paths, sweepable=False, is_text=True),
    None,
    "further files that the solver reads; its runs are recomputed when one of them changes",
)


def find_input(text: str, folder: Path) -> Path:
    """Return the path of an input, given relative to the study's `folder`, or raise InputError."""
    path = locate(text, folder.absolute())
    refuse_broken_link(path)
    if not path.exists():
        raise InputError(f"the solver's input '{text}' does not exist (looked for {path})")
    if folder.resolve().is_relative_to(path.resolve()):
        raise InputError(f"the solver's input '{text}' holds the study itself; name the files that it reads")
    return path


def is_content(name: str) -> bool:
    """Return whether an entry of that name counts as part of its folder. Hidden files and Python's caches do not."""
    return not name.startswith(".") and name != BYTECODE_FOLDER


def contents_of(folder: str | Path) -> list[os.DirEntry[str]]:
    with os.scandir(folder) as entries:
        return sorted((entry for entry in entries if is_content(entry.name)), key=lambda entry: entry.name)


def content_hash(path: Path) -> str:
    """Return the hash of a file's content, or of the names and contents of what `contents_of` finds in a folder."""
    try:
        return _content_hash(path)
    except OSError as error:
        raise InputError(describe(error)) from None


def _content_hash(path: Path | os.DirEntry[str]) -> str:
    name = os.fspath(path)
    if path.is_dir():
        # A broken link has no content, and a pipe or a socket has none that could be read ahead.
        entries = (entry for entry in contents_of(name) if entry.is_file() or entry.is_dir())
        return digest([(entry.name, _content_hash(entry)) for entry in entries])
    return current_sha256(Path(name))


def check_unchanged(paths: list[Path], hashes: list[str]) -> None:
    """Raise KsatlabError if the files no longer have the hashes that they had when the run was planned."""
    if [content_hash(path) for path in paths] != hashes:
        changed = [str(path) for path in paths if content_hash(path) not in hashes]
        raise KsatlabError(
            f"{', '.join(changed) or 'a file that the solver reads'} has changed since this run was planned"
        )
