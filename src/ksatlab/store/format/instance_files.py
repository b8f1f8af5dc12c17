"""Reads and writes ensemble files, which hold each instance's seed and SHA-256, and optionally its clauses."""

import contextlib
import functools
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ksatlab.base.errors import KsatlabError
from ksatlab.base.hashing import canonical
from ksatlab.base.rows import Row
from ksatlab.base.types import Reads
from ksatlab.formula.dimacs import read_formula
from ksatlab.formula.ensembles.interface import UNIFORM, Recipe
from ksatlab.formula.ensembles.registry import find_ensemble
from ksatlab.formula.formula import Formula
from ksatlab.solvers.registry import load_plugin
from ksatlab.store.format.chunks import Compression
from ksatlab.store.format.hdf5 import DamagedError, create, open_file
from ksatlab.store.format.table import Table, write_table
from ksatlab.store.format.upgrade import ensemble_reads, open_table
from ksatlab.study.ensembles import Ensemble, Instance
from ksatlab.study.runs import joined_reads

INSTANCE_SCHEMA: dict[str, type] = {
    "id": str,
    "name": str,
    "k": int,
    "n": int,
    "m": int,
    "max_weight": int,
    "seed": int,
    "sha256": str,
    "weights": str,  # "integer", "real", or empty for a plain CNF
    "recipe": str,
}


def write_ensemble(
    path: Path,
    ensemble: Ensemble,
    study: Any,
    source: "FormulaSource | None" = None,
    reads: Reads | None = None,
) -> None:
    """Write the ensemble's file. Formulas that `source` holds are taken from there, and rest on the files `reads`."""
    reads = joined_reads(
        ensemble.reads, reads or {}, stored_reads(path) if ensemble.reads and path.exists() else {}
    )
    with create(path, "ensemble", study) as file:
        rows = instance_rows(path, ensemble, ensemble.store_clauses, source, reads)
        # Random literals hardly compress, and every run has to read them.
        write_table(file.create_group("instances"), INSTANCE_SCHEMA, rows, Compression.NONE)
        file.attrs.update(has_clauses=int(ensemble.store_clauses), reads=canonical(reads))


def stored_reads(path: Path) -> Reads:
    """Return the user's files from which a plugin has drawn the formulas of an ensemble file."""
    with open_file(path, "ensemble") as file:
        return ensemble_reads(file)


def instance_rows(
    path: Path,
    ensemble: Ensemble,
    with_clauses: bool,
    source: "FormulaSource | None" = None,
    reads: Reads | None = None,
) -> Iterator[Row]:
    """Yield a row for each instance of the ensemble.

    What the ensemble file at `path` already holds is copied, not generated again. Formulas that `source` holds are
    taken from there, so that the user's files are not needed. What a plugin reads is added to `reads`.
    """
    with contextlib.ExitStack() as stack:
        stored: Iterator[Row] = iter(())
        if path.exists():
            table = instance_table(stack.enter_context(open_file(path, "ensemble")))
            stored = table.rows(series=None if with_clauses else ())
        for instance in ensemble.instances():
            row = next(stored, None)
            needs_clauses = with_clauses and instance.literal_count > 0
            if row and (row.series or not needs_clauses):
                yield row
            elif source and instance.id in source:
                yield formula_row(instance, source.formula(instance.id), with_clauses)
            else:
                yield formula_row(instance, build_formula(instance, reads), with_clauses)


def covers(path: Path, ensemble: Ensemble) -> bool:
    """Return whether the file holds all the ensemble's instances, with or without clauses as the ensemble asks."""
    with open_file(path, "ensemble") as file:
        return (
            len(instance_table(file)) >= len(ensemble) and file.attrs["has_clauses"] == ensemble.store_clauses
        )


def instance_table(file: Any) -> Table:
    """Return the table of instances of an open ensemble file or archive."""
    return open_table(file, "instances", INSTANCE_SCHEMA)


def build_formula(instance: Instance, reads: Reads | None = None) -> Formula:
    """Generate a random instance from its seed, or read the user's file."""
    if instance.seed is not None:
        recipe = Recipe.from_json(instance.recipe or "") if instance.path else None
        plugin = recipe and load_plugin(Path(instance.path or ""), None, recipe.name)
        formula = _generate(
            {name: getattr(instance, name) for name in ("recipe", "k", "n", "m", "max_weight", "seed")}
        )
        if recipe and plugin and reads:
            reads[str(recipe.revision)] |= plugin.project.reads.code()
        return formula
    formula = read_formula(Path(instance.path or ""))
    if not formula.sha256.startswith(instance.id):
        raise KsatlabError(f"{instance.path} changed while the study was starting; run the command again")
    return formula


def _generate(fields: dict[str, Any]) -> Formula:
    """Generate a formula from the fields of an `Instance`, or from its stored columns."""
    if fields["recipe"]:
        recipe = Recipe.from_json(fields["recipe"])
    else:
        recipe = Recipe(UNIFORM, fields["k"], fields["n"], fields["m"], fields["max_weight"])
    if (distribution := find_ensemble(recipe.name)).revision != recipe.revision:
        raise KsatlabError(
            f"{distribution.file} has changed since the study was planned; run the study again"
        )
    return distribution.formula(recipe, fields["seed"])


def formula_row(instance: Instance, formula: Formula, with_clauses: bool) -> Row:
    kind = None
    if formula.weights is not None:
        kind = "real" if formula.weights.dtype.kind == "f" else "integer"
    columns = {name: getattr(instance, name) for name in ("id", "name", "n", "max_weight", "seed", "recipe")}
    row = Row(columns | {"k": formula.k, "m": formula.m, "sha256": formula.sha256, "weights": kind}, {})
    if with_clauses:
        row.series["literals"] = {"values": formula.literals}
        if not formula.k:
            row.series["lengths"] = {"values": formula.lengths}
        if formula.weights is not None:
            row.series[f"{kind}_weights"] = {"values": formula.weights}
        if formula.planted is not None:
            row.series["planted"] = {"bits": np.packbits(formula.planted)}
    return row


def formula_of(row: Row, path: Path) -> Formula:
    """Rebuild a formula from its stored clauses, or else from its seed, and check it against its hash."""
    stored = row.columns

    def values(name: str, dtype: type) -> Any:
        return row.series[name]["values"] if name in row.series else np.empty(0, dtype)

    if stored["seed"] is not None and stored["m"] and not row.series:
        formula = _generate(stored)
    else:
        kind = stored["weights"]
        weights = values(f"{kind}_weights", float if kind == "real" else np.int64) if kind else None
        lengths = stored["k"] or values("lengths", np.int32)
        formula = Formula(stored["n"], values("literals", np.int32), lengths, weights)
        if "planted" in row.series:
            formula.planted = np.unpackbits(row.series["planted"]["bits"], count=formula.n).astype(bool)
    if formula.sha256 != stored["sha256"]:
        raise DamagedError(f"{path}: the clauses of instance {stored['name']} do not match their SHA-256")
    return formula


class FormulaSource:
    """Looks up formulas by instance id in some instance tables, and caches the last one."""

    def __init__(self, tables: Iterable[Table]) -> None:
        self._locations = {
            id_: (table, row) for table in tables for row, id_ in enumerate(table.column("id"))
        }
        self.formula = functools.lru_cache(maxsize=1)(self._load)

    def __contains__(self, instance_id: str) -> bool:
        return instance_id in self._locations

    def _load(self, instance_id: str) -> Formula:
        if instance_id not in self._locations:
            raise KsatlabError(
                f"instance {instance_id} is not stored here; give the results folder or an archive"
            )
        table, row = self._locations[instance_id]
        return formula_of(table.row(row), table.path)
