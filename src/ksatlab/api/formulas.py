"""Making, reading, writing and whitening formulas."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ksatlab.api.arguments import PathLike, checked
from ksatlab.base.errors import InputError
from ksatlab.base.parameters import integer, real
from ksatlab.base.types import Array
from ksatlab.formula.assignment import as_values, read_assignment
from ksatlab.formula.dimacs import read_formula
from ksatlab.formula.ensembles.uniform import check_ensemble, clause_count, random_formula
from ksatlab.formula.formula import Formula
from ksatlab.formula.writer import write_formula
from ksatlab.measures import whitening
from ksatlab.measures.recount import recount


def generate(k: int, n: int, alpha: float, seed: int = 1, *, max_weight: int | None = None) -> Formula:
    """A random K-SAT formula of round(alpha·n) clauses, with weights from 1..max_weight if that is given."""
    k, n = checked("k", integer(1), k), checked("n", integer(1), n)
    alpha, seed = checked("alpha", real(0, above=True), alpha), checked("seed", integer(0), seed)
    max_weight = checked("max_weight", integer(1), max_weight)
    check_ensemble(k, n, alpha, max_weight)
    return random_formula(k, n, clause_count(n, alpha), seed, max_weight)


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
