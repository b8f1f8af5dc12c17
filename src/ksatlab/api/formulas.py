"""Making, reading, writing and whitening formulas."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from ksatlab.api.arguments import PathLike, checked
from ksatlab.base.errors import InputError
from ksatlab.base.parameters import integer, real
from ksatlab.base.paths import locate
from ksatlab.base.types import Array
from ksatlab.formula.assignment import as_values, read_assignment
from ksatlab.formula.dimacs import read_formula
from ksatlab.formula.ensembles.interface import UNIFORM
from ksatlab.formula.ensembles.registry import find_ensemble
from ksatlab.formula.formula import Formula
from ksatlab.formula.writer import write_formula
from ksatlab.measures import whitening
from ksatlab.measures.recount import recount
from ksatlab.solvers.registry import load_plugin


def generate(
    k: int | None,
    n: int,
    alpha: float,
    seed: int = 1,
    *,
    max_weight: int | None = None,
    ensemble: str | Mapping[str, Any] = UNIFORM,
    plugin: PathLike | None = None,
    **params: Any,
) -> Formula:
    """A random formula of round(alpha·n) clauses, with weights from 1..max_weight if that is given.

    `ensemble` is a name, whose parameters are keywords, or a block as in a study. `plugin` is a file that defines one.
    """
    k, n = checked("k", integer(1), k), checked("n", integer(1), n)
    alpha, seed = checked("alpha", real(0, above=True), alpha), checked("seed", integer(0), seed)
    max_weight = checked("max_weight", integer(1), max_weight)
    if plugin is not None:
        load_plugin(locate(os.fspath(plugin), Path()))
    given = {**(ensemble if isinstance(ensemble, Mapping) else {"name": ensemble}), **params}
    if not isinstance(name := given.pop("name", None), str):
        raise InputError("an ensemble is a name, or a dict with its name and parameters")
    distribution = find_ensemble(name)
    return distribution.formula(distribution.recipe(k, n, alpha, max_weight, given), seed)


def read(path: PathLike) -> Formula:
    """Read DIMACS CNF or WCNF, plain or compressed with gzip, bzip2 or xz."""
    return read_formula(Path(path))


def write(formula: Formula, path: PathLike) -> None:
    """Write DIMACS CNF or WCNF, compressed if the name ends in .gz, .bz2 or .xz."""
    write_formula(formula, Path(path))


def as_formula(formula: Formula | PathLike) -> Formula:
    if not isinstance(formula, Formula | str | os.PathLike):
        raise InputError(
            f"expected a Formula or a path, not a {type(formula).__name__}; see Formula.from_clauses"
        )
    return formula if isinstance(formula, Formula) else read(formula)


def as_assignment(given: Any, formula: Formula) -> Array:
    return (
        read_assignment(Path(given), formula)
        if isinstance(given, str | os.PathLike)
        else as_values(given, formula)
    )


def whiten(formula: Formula | PathLike, solution: Iterable[int] | PathLike) -> whitening.Whitening:
    """Whiten a solution: signed literals, one boolean per variable, or the path of a solver's output."""
    formula = as_formula(formula)
    is_file, values = isinstance(solution, str | os.PathLike), as_assignment(solution, formula)
    if not (counted := recount(formula, values)).is_solution:
        name = solution if is_file else "the assignment"
        what = (
            f"{counted.energy} clause(s)"
            if formula.weights is None
            else f"clauses of weight {counted.energy}"
        )
        raise InputError(f"{name} is not a solution: it violates {what}")
    return whitening.whiten(formula, values)
