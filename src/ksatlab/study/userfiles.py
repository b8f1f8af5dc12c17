"""Finds and describes the formula files that a study names."""

import contextlib
import json
import os
from dataclasses import asdict, replace
from pathlib import Path

from ksatlab.base.errors import InputError
from ksatlab.base.files import write_text
from ksatlab.base.hashing import file_sha256
from ksatlab.formula.dimacs import format_from_name, read_formula
from ksatlab.study.ensembles import Instance
from ksatlab.study.patterns import find_files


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
        return [self._describe(path, name) for name, path in find_files(pattern, base).items()]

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
        printable = os.fsencode(name).decode(errors="backslashreplace")
        return replace(self._known[content], name=printable, path=str(path.absolute()))

    def save(self) -> None:
        """Write the cache file, if there is one and a new file was parsed."""
        if self._cache and len(self._known) > self._saved:
            entries = {key: asdict(known) for key, known in self._known.items()}
            write_text(self._cache, json.dumps(entries))
