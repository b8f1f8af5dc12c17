"""Finds and describes the formula files that a study names.

Any file that may have been meant but is left out is reported.
"""

import contextlib
import glob
import json
import os
import re
from dataclasses import asdict, replace
from pathlib import Path

from ksatlab.base.errors import InputError, MissingFilesError, warn
from ksatlab.base.files import write_text
from ksatlab.base.hashing import file_sha256
from ksatlab.base.paths import expand, locate, refuse_broken_link
from ksatlab.formula.dimacs import format_from_name, read_formula
from ksatlab.study.ensembles import Instance

_FORMULA_NAME = re.compile(r"\.(w?cnf|dimacs)(\.(gz|bz2|xz|lzma))?\Z", re.IGNORECASE)
_HINTS = {
    r"\\": "folders are separated by /",
    r"\{.*,.*\}": "braces are not expanded, so give a list of patterns",
    "[“”‘’]": "its quotes are typographic ones",
    r"[, ]\S*\*": "several patterns go in a list, as in [a/*.cnf, b/*.cnf]",
}


class FileCatalogue:
    """Caches each file's description under the hash of its bytes, so that the file is parsed only once."""

    def __init__(self, cache: Path | None = None) -> None:
        self._cache = cache
        self._known: dict[str, Instance] = {}
        with contextlib.suppress(OSError, ValueError, TypeError):
            remembered = json.loads(cache.read_text()) if cache else {}
            self._known = {key: Instance(**fields) for key, fields in remembered.items()}
        self._saved = len(self._known)

    def find(self, pattern: str, base: Path) -> list[Instance]:
        """Return an instance for each file that the pattern matches, relative to `base`."""
        return [self._describe(path, name) for name, path in _find_files(pattern, base).items()]

    def _describe(self, path: Path, name: str) -> Instance:
        try:
            # The name is part of the cache key, since it decides the format of a file with no header.
            content = f"{file_sha256(path)} {format_from_name(path)}"
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}") from None
        if content not in self._known:
            formula = read_formula(path)
            shape = formula.k, formula.n, formula.m, formula.alpha, len(formula.literals)
            self._known[content] = Instance(formula.sha256[:24], "", *shape, formula.has_unequal_weights)
        return replace(self._known[content], name=printable(name), path=str(path.absolute()))

    def save(self) -> None:
        """Write the cache file, if there is one and a new file was parsed."""
        if self._cache and len(self._known) > self._saved:
            entries = {key: asdict(known) for key, known in self._known.items()}
            write_text(self._cache, json.dumps(entries))


def printable(name: str) -> str:
    """Return a file's name with any bytes that are not UTF-8 written as escapes."""
    return os.fsencode(name).decode(errors="backslashreplace")


def _find_files(pattern: str, base: Path) -> dict[str, Path]:
    """Return the matching files, each named by its path below the part of the pattern that has no wildcard."""
    is_literal = "$" in pattern and bool(_glob(pattern, base))
    path = base / pattern if is_literal else locate(pattern, base)
    refuse_broken_link(path)
    if path.is_file():
        return {path.name: path}
    if path.is_dir():
        return _in_folder(path)
    expanded = Path(pattern if is_literal else expand(pattern, glob.escape))
    parts = Path(pattern).parts
    wildcards = [position for position, part in enumerate(parts) if glob.has_magic(part)]
    fixed = path.parents[len(parts) - wildcards[0] - 1] if wildcards else path.parent
    if not (files := _files_among(expanded, base)):
        hints = "".join(f"; {hint}" for sign, hint in _HINTS.items() if re.search(sign, pattern))
        raise MissingFilesError(f"no file matches '{pattern}' (looked in {fixed}){hints}")
    return {str(file.relative_to(fixed)): file for file in files}


def _glob(pattern: str | Path, base: Path) -> list[Path]:
    return sorted(base / match for match in glob.glob(str(pattern), root_dir=base, recursive=True))  # noqa: PTH207


def _files_among(pattern: Path, base: Path) -> list[Path]:
    matches = _glob(pattern, base)
    for match in matches:
        refuse_broken_link(match)
    parents = [folder for parent in pattern.parents if parent.name for folder in _glob(parent, base)]
    for folder in parents:
        if not os.path.exists(folder) and folder.is_symlink():  # noqa: PTH110 (never raises)
            warn(f"{folder} is a link to {folder.readlink()}, which is missing; any files in it are left out")
        elif (
            folder.is_dir()
            and not os.access(folder, os.R_OK | os.X_OK)
            and not _holds_a_match(folder, matches)
        ):
            raise InputError(f"{folder} cannot be listed: permission denied")
    if "**" not in pattern.parts and (folders := [match for match in matches if match.is_dir()]):
        warn(
            f"the pattern also matches {_short_list(folders)}: a folder's files are left out, unless ** crosses into it"
        )
    return [match for match in matches if match.is_file()]


def _holds_a_match(folder: Path, matches: list[Path]) -> bool:
    return any(match.is_relative_to(folder) for match in matches)


def _in_folder(folder: Path) -> dict[str, Path]:
    files = _files_among(Path("**/*"), folder)
    formulas = [file for file in files if _FORMULA_NAME.search(file.name)] or files
    if not formulas:
        raise InputError(f"{folder} is a folder with no files in it")
    if others := sorted(set(files) - set(formulas)):
        warn(
            f"these files are left out, since they are not named .cnf, .wcnf or .dimacs: {_short_list(others)}"
        )
    return {str(file.relative_to(folder)): file for file in formulas}


def _short_list(paths: list[Path]) -> str:
    shown = ", ".join(map(str, paths[:3]))
    return f"{shown} and {len(paths) - 3:,} more" if len(paths) > 3 else shown
