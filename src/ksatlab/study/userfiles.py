"""Finding and describing the formula files that a study names."""

import contextlib
import json
import os
from dataclasses import asdict, replace
from pathlib import Path

from ksatlab.base.errors import InputError, warn
from ksatlab.base.files import write_text
from ksatlab.base.hashing import file_sha256
from ksatlab.formula.dimacs import named_kind, read_formula
from ksatlab.study.ensembles import Instance
from ksatlab.study.patterns import find_files


class FileCatalogue:
    """Remembers each file's description by the hash of its bytes, so that it is parsed only once."""

    def __init__(self, cache: Path | None = None) -> None:
        self._cache = cache
        self._known: dict[str, Instance] = {}
        self._doubts: dict[str, str] = {}  # on files that are parsed each time, so that each time is warned
        with contextlib.suppress(OSError, ValueError, TypeError):
            remembered = json.loads(cache.read_text()) if cache else {}
            self._known = {key: Instance(**fields) for key, fields in remembered.items()}
        self._saved = len(self._known)

    def find(self, pattern: str, base: Path) -> list[Instance]:
        return [self._describe(path, name) for name, path in find_files(pattern, base).items()]

    def _describe(self, path: Path, name: str) -> Instance:
        try:
            # A file with no header is read by its name.
            content = f"{file_sha256(path)} {named_kind(path)}"
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}") from None
        if content not in self._known:
            f = read_formula(path, lambda doubt: self._doubts.setdefault(content, doubt))
            shape = f.k, f.n, f.m, f.alpha, len(f.literals)
            self._known[content] = Instance(f.sha256[:24], "", *shape, f.has_unequal_weights)
        if content in self._doubts:
            warn(self._doubts[content])
        printable = os.fsencode(name).decode(errors="backslashreplace")
        return replace(self._known[content], name=printable, path=str(path.absolute()))

    def save(self) -> None:
        if self._cache and len(self._known) > self._saved:
            write_text(
                self._cache,
                json.dumps(
                    {key: asdict(known) for key, known in self._known.items() if key not in self._doubts}
                ),
            )
