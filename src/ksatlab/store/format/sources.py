"""Reads and writes the table `plugins`, which holds the files of a study's plugins."""

import hashlib
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np

from ksatlab.base.rows import Row
from ksatlab.solvers.user.revisions import revision_of
from ksatlab.store.format.hdf5 import is_intact, open_file
from ksatlab.store.format.run_files import KINDS
from ksatlab.store.format.table import Table, write_table

_SCHEMA: dict[str, type] = {"plugin": str, "file": str, "sha256": str}


class Source(NamedTuple):
    """The content of a plugin file, or of a module that it uses."""

    plugin: str  # as the study lists it
    file: str  # relative to the plugin's folder
    content: bytes

    @property
    def is_plugin(self) -> bool:
        return self.file == Path(self.plugin).name

    @property
    def revision(self) -> int:
        """This is the revision of the solvers that the file defines."""
        return revision_of(self.content)


def write_sources(file: h5py.File, sources: list[Source]) -> None:
    rows = (
        Row(
            {"plugin": s.plugin, "file": s.file, "sha256": hashlib.sha256(s.content).hexdigest()},
            {"source": {"bytes": np.frombuffer(s.content, np.uint8)}},
        )
        for s in sources
    )
    if sources:
        write_table(file.create_group("plugins"), _SCHEMA, rows)


def read_sources(file: h5py.File) -> list[Source]:
    if "plugins" not in file:
        return []
    sources = []
    for row in Table(file, "plugins", _SCHEMA).rows():
        content = row.series["source"]["bytes"].tobytes() if row.series else b""
        sources.append(Source(row.columns["plugin"], row.columns["file"], content))
    return sources


def archived_sources(path: Path) -> list[Source]:
    with open_file(path, *KINDS) as file:
        return read_sources(file)


def read_stored_sources(path: Path) -> list[Source]:
    """Return the sources in a results folder's file of plugins, or none if that is missing or damaged."""
    if not (path.exists() and is_intact(path)):
        return []
    with open_file(path, "plugins") as file:
        return read_sources(file)
