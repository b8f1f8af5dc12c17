"""Decides whether two stored rows with the same key agree, and whether one makes the other unnecessary."""

import hashlib
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ksatlab.base.hashing import canonical
from ksatlab.base.rows import Block, Row
from ksatlab.base.types import Array, Reads
from ksatlab.protocols.columns import PAUSED, STATE, ColumnOrigin, columns_from
from ksatlab.protocols.results import from_json_cell
from ksatlab.solvers.interface import IMPROVEMENTS
from ksatlab.store.live.reuse import Extent, extents_of
from ksatlab.store.live.versions import are_one_version

# The solver's own columns are compared apart, since format 1 lacks them.
_RESULT_COLUMNS = [
    name for name in columns_from(ColumnOrigin.RESULT) if name not in ("details", "own_columns")
]


class RunSummary(NamedTuple):
    """What a merge needs to know of a stored row to compare it with others of the same key."""

    key: str
    path: Path
    extent: Extent
    digest: bytes  # of the result columns and the series
    has_state: bool
    reads: Reads
    own_columns: str | None

    @staticmethod
    def of_all(block: Block, path: Path) -> Iterator["RunSummary"]:
        extents = extents_of(block.columns)
        for number, row in enumerate(block.rows()):
            reads, own = from_json_cell(row.columns["reads"]), row.columns["own_columns"]
            yield RunSummary(
                row.columns["run"],
                path,
                extents.item(number),
                _result_digest(row),
                STATE in row.series,
                reads,
                own,
            )

    @property
    def is_result(self) -> bool:
        return self.extent.status not in (PAUSED, "failed")

    def _equals(self, other: "RunSummary") -> bool:
        columns = {self.own_columns, other.own_columns} - {None}
        return self.digest == other.digest and len(columns) < 2

    def contradicts(self, other: "RunSummary") -> bool:
        """Return whether the two rows cannot both come from the same deterministic run."""
        mine, theirs = self.extent, other.extent
        if (
            "failed" in (mine.status, theirs.status)
            or self._equals(other)
            or not are_one_version(self.reads, other.reads)
        ):
            return False
        if mine.ended != theirs.ended:  # they conflict if the unended one went past the other's end
            ended, unended = (mine, theirs) if mine.ended else (theirs, mine)
            is_beyond = (
                unended.status != PAUSED and not unended.is_timed and unended.cutoff.steps >= ended.steps
            )
            return unended.steps > ended.steps or is_beyond
        if mine.is_timed or theirs.is_timed:  # time limits stop runs at different steps
            return False
        return mine.ended or (self.is_result and other.is_result and mine.cutoff.steps == theirs.cutoff.steps)

    def supersedes(self, other: "RunSummary") -> bool:
        """Return whether this row makes it unnecessary to store the other."""
        mine, theirs = self.extent, other.extent
        if not are_one_version(self.reads, other.reads):
            return False
        if theirs.status == "failed":
            return mine.answers(theirs.cutoff) or (mine.status != PAUSED and mine.cutoff == theirs.cutoff)
        if theirs.status == PAUSED:
            return mine.ended or (self.has_state and mine.steps >= theirs.steps)
        is_same = self._equals(other) or (mine.is_timed and theirs.is_timed)
        return is_same and mine.answers(theirs.cutoff) and self.has_state >= other.has_state

    def __str__(self) -> str:
        return f"{self.extent.status} after {self.extent.steps:,} steps in {self.path}"


def fingerprints(block: Block) -> Array:
    """Return a number for each row. Two results with the same number are copies, apart from labels and timings.

    This is a quick test, which spares most rows their `RunSummary`. The numbers hold within one process only.
    """
    names = (
        *_RESULT_COLUMNS,
        "details",
        "own_columns",
        "reads",
        "stop_code",
        "wall_limit",
        "steps_at_most",
        "max_steps",
        "max_seconds",
    )
    arrays = (block.columns[name] for name in names)
    cells = [(array.view(np.int64) if array.dtype.kind == "f" else array).tolist() for array in arrays]
    cells.append((block.lengths(STATE) > 0).tolist())
    hashes = np.array(list(map(hash, zip(*cells, strict=True))), np.int64)
    for name in block.series.keys() - {STATE, IMPROVEMENTS}:
        for column, array in block.series[name].arrays.items():
            content, spans = array.tobytes(), pairwise((block.series[name].offsets * array.itemsize).tolist())
            hashes ^= [hash((name, column, content[first:end])) if end > first else 0 for first, end in spans]
    return hashes


def _result_digest(row: Row) -> bytes:
    details = from_json_cell(row.columns["details"])
    details.pop("solved_by", None)  # An upgraded row may not know it.
    content = hashlib.sha256(
        canonical([details, *(str(row.columns[name]) for name in _RESULT_COLUMNS)]).encode()
    )
    for name in sorted(row.series.keys() - {STATE, IMPROVEMENTS}):
        for column, values in sorted(row.series[name].items()):
            # The digest must not depend on a column's type in the file, or on how a CPU encodes NaN.
            numbers = values if name == "assignment" else np.where(np.isnan(values), np.nan, values + 0.0)
            content.update(f"{name}/{column}".encode() + numbers.tobytes())
    return content.digest()[:16]
