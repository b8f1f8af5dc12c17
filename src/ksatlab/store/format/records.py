"""The columns that a plan gives its runs."""

import json
import math
from typing import Any

import numpy as np

from ksatlab.base.hashing import canonical
from ksatlab.base.numbers import NO_LIMIT
from ksatlab.base.rows import as_stored
from ksatlab.base.types import Array
from ksatlab.protocols.columns import RUN_SCHEMA
from ksatlab.study.keys import keys_to_hex
from ksatlab.study.plan import RunKind, RunList
from ksatlab.study.runs import Cutoff


def planned_columns(runs: RunList) -> dict[str, Array]:
    """Return the columns that the plan gives the runs: those that follow from their keys, and their labels."""
    each = {"run": keys_to_hex(runs.keys), "seed": runs.seeds(), "repeat": runs.repeat.astype(np.int64)}
    return (
        each
        | {"instance_id": runs.instance_ids(), "instance": runs.instance_names()}
        | _by_kind(runs.trimmed())
    )


def _by_kind(runs: RunList) -> dict[str, Array]:
    rows = [_identity(kind) | _labels(kind) for kind in runs.kinds]
    return {name: as_stored([row[name] for row in rows], RUN_SCHEMA[name])[runs.kind] for name in rows[0]}


def _identity(kind: RunKind) -> dict[str, Any]:
    instance, setting = kind.instance, kind.entry.setting
    return {
        "k": instance.k,
        "n": instance.n,
        "m": instance.m,  # A run that is done has its own.
        "max_weight": instance.max_weight,
        "protocol": setting.protocol,
        "protocol_params": json.dumps(setting.protocol_params) if setting.protocol_params else None,
        "setting": canonical(setting.key_fields()),
        "reads": canonical(kind.reads) if kind.reads else None,
    }


def _labels(kind: RunKind) -> dict[str, Any]:
    """These may differ between experiments which share a run."""
    steps, seconds, _ = kind.cutoff
    return {
        "solver": kind.entry.label,
        "params": json.dumps(kind.entry.setting.params),
        "alpha": kind.instance.alpha,
        "family": kind.family,
        "max_steps": None if steps == NO_LIMIT else steps,
        "max_seconds": seconds if seconds < math.inf else None,
    }


def cutoff_of(columns: dict[str, Any]) -> Cutoff:
    return Cutoff.of(columns["max_steps"], columns["max_seconds"])
