"""What a row of the table of runs holds: the columns that users see, the assignment, and the solver's state."""

import functools
import json
import math
from typing import Any

import numpy as np

from ksatlab.base.hashing import canonical
from ksatlab.base.rows import Row
from ksatlab.base.types import Array
from ksatlab.protocols.columns import COLUMNS, CPU_SEPARATOR, STATE
from ksatlab.solvers.interface import Saved

_MAX_HEADER_BYTES = 1 << 20


def as_json_cell(values: dict[str, Any] | None) -> str | None:
    return canonical(values) if values else None


def from_json_cell(text: str | None) -> dict[str, Any]:
    """Decode a cell of one of the columns that hold JSON."""
    return json.loads(text) if text else {}


def public_columns(columns: dict[str, Any]) -> dict[str, Any]:
    """Return what users see of a row: the standard columns, then a built-in solver's details."""
    shown = {name: columns.get(name) for name in COLUMNS}
    energy = columns["best_energy"]
    if columns["exact_energy"] or (energy is not None and energy.is_integer()):
        shown["best_energy"] = int(columns["exact_energy"] or energy)
    return shown | from_json_cell(columns["details"])


def joined_models(*texts: str | None) -> str | None:
    """Return the cell of the column `cpu` that names each model of those cells once."""
    return (
        CPU_SEPARATOR.join(sorted({name for text in texts if text for name in text.split(CPU_SEPARATOR)}))
        or None
    )


def assignment_of(row: Row) -> Array | None:
    """Return the run's best assignment as booleans, or None if it has none."""
    if "assignment" in row.series:
        return np.unpackbits(row.series["assignment"]["bits"], count=row.columns["n"]).astype(bool)
    # An empty array is not stored, so the assignment of a formula with no variables is inferred.
    is_empty = not row.columns["n"] and row.columns["best_energy"] is not None
    return np.zeros(0, bool) if is_empty else None


def solution_of(row: Row) -> Array | None:
    """Return the run's assignment if the run solved its instance, and otherwise None."""
    return assignment_of(row) if row.columns["status"] == "solved" else None


def pack_state(saved: Saved) -> bytes:
    """Encode a solver's state as a JSON line of names, types and shapes, followed by the arrays' bytes."""
    header = _header(*((name, array.dtype, array.shape) for name, array in saved.items()))
    parts: list[Any] = [header, *map(np.ascontiguousarray, saved.values())]
    return b"".join(parts)


@functools.lru_cache(maxsize=256)
def _header(*arrays: tuple[str, np.dtype, tuple[int, ...]]) -> bytes:
    return json.dumps([(name, dtype.str, shape) for name, dtype, shape in arrays]).encode() + b"\n"


def unpack_state(row: Row) -> Saved:
    """Decode the solver's state that a row holds."""
    packed, saved = row.series[STATE]["bytes"], {}
    header = packed[:_MAX_HEADER_BYTES].tobytes().partition(b"\n")[0]
    offset = len(header) + 1
    for name, dtype, shape in json.loads(header):
        saved[name] = np.frombuffer(packed, dtype, math.prod(shape), offset).reshape(shape).copy()
        offset += saved[name].nbytes
    return saved
