"""Finding and describing the formula files that a study names."""

import contextlib
import glob
import json
import os
from dataclasses import asdict, replace
from pathlib import Path

from ksatlab.base.errors import InputError
from ksatlab.base.files import write_text
from ksatlab.base.hashing import file_sha256
from ksatlab.formula.dimacs import read_formula
from ksatlab.study.plan import Instance


class FileCatalogue:
    """Remembers each file's description by the hash of its bytes, so that it is parsed only once."""

    def __init__(self, cache: Path | None = None) -> None:
        self._cache = cache
        self._known: dict[str, Instance] = {}
        with contextlib.suppress(OSError, ValueError, TypeError):
            remembered = json.loads(cache.read_text()) if cache else {}
            self._known = {key: Instance(**fields) for key, fields in remembered.items()}
        self._saved = len(self._known)

    def find(self, pattern: str, base: Path) -> list[Instance]:
        """Each file is named by its path below the part of the pattern that has no wildcard."""
        expanded = Path(os.path.expanduser(pattern))  # noqa: PTH111 (Path.expanduser raises on "~name")
        if (base / expanded).is_file():
            return [self._describe(base / expanded, expanded.name)]
        fixed = next(parent for parent in (*expanded.parents, Path()) if not glob.has_magic(str(parent)))
        matches = glob.glob(str(expanded), root_dir=base, recursive=True)  # noqa: PTH207 (may be absolute)
        paths = sorted(Path(match) for match in matches if (base / match).is_file())
        if not paths:
            raise InputError(f"no file matches '{pattern}' (looked in {base / fixed})")
        return [self._describe(base / path, str(path.relative_to(fixed))) for path in paths]

    def _describe(self, path: Path, name: str) -> Instance:
        try:
            content = file_sha256(path)
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}") from None
        if content not in self._known:
            f = read_formula(path)
            shape = f.k, f.n, f.m, f.alpha, len(f.literals)
            self._known[content] = Instance(f.sha256[:24], "", *shape, f.has_unequal_weights)
        printable = os.fsencode(name).decode(errors="backslashreplace")
        return replace(self._known[content], name=printable, path=str(path.absolute()))

    def save(self) -> None:
        if self._cache and len(self._known) > self._saved:
            write_text(self._cache, json.dumps({key: asdict(known) for key, known in self._known.items()}))
