"""Keeps what the user's analyses return, so that reports and archives can show it without running a plugin."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from ksatlab.base.rows import Row
from ksatlab.store.format.hdf5 import create, is_intact, open_file
from ksatlab.store.format.table import write_table
from ksatlab.store.format.upgrade import open_table
from ksatlab.store.live.folder import ResultsFolder

_SCHEMA: dict[str, type] = {
    "experiment": str,
    "analysis": str,
    "inputs": str,
    "kind": str,
    "name": str,
    "reads": str,
}
_TABLE = "analyses"


class Output(NamedTuple):
    experiment: str
    analysis: str
    inputs: str  # a digest of the analysis's code and of the experiment's results
    kind: str  # "table", "png", "pdf", "finding", "method" or "error"
    name: str | None  # of a table or figure
    content: bytes  # a table is JSON, and any text is UTF-8
    reads: str | None = None  # as JSON


def write_outputs(file: h5py.File, outputs: Iterable[Output]) -> None:
    rows = [
        Row(output._asdict(), {"content": {"bytes": np.frombuffer(output.content, np.uint8)}})
        for output in outputs
    ]
    if rows:
        write_table(file.create_group(_TABLE), _SCHEMA, rows)


def store_outputs(folder: ResultsFolder, experiment: str, outputs: Iterable[Output], study: Any) -> None:
    with create(folder.analysis_outputs(experiment), "analyses", study) as file:
        write_outputs(file, outputs)


def stored_outputs(source: Path, experiment: str) -> list[Output]:
    """Return an experiment's outputs from a results folder, a runs.h5 in one, or an archive."""
    if source.is_dir():
        path = ResultsFolder(source).analysis_outputs(experiment)
        return _read(path, experiment) if path.exists() and is_intact(path) else []
    folder = source.absolute().parents[1] if len(source.absolute().parents) > 1 else None
    if folder and source.absolute() == ResultsFolder(folder).runs(experiment):
        return _read(source, experiment) or stored_outputs(folder, experiment)
    return _read(source, experiment)


def _read(path: Path, experiment: str) -> list[Output]:
    with open_file(path, "analyses", "archive", "runs") as file:
        rows = open_table(file, _TABLE, _SCHEMA).rows() if _TABLE in file else ()
        return [
            Output(**columns, content=series["content"]["bytes"].tobytes() if series else b"")
            for columns, series in rows
            if columns["experiment"] == experiment
        ]
