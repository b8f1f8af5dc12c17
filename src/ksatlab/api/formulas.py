"""Generating, reading, writing and whitening formulas."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from ksatlab.api.arguments import PathLike, checked
from ksatlab.base.errors import InputError
from ksatlab.base.parameters import integer, real
from ksatlab.base.paths import locate
from ksatlab.base.types import Array
from ksatlab.formula.assignment import as_values, read_assignment
from ksatlab.formula.dimacs import read_formula
from ksatlab.formula.ensembles.interface import UNIFORM, Distribution, Recipe
from ksatlab.formula.ensembles.registry import find_ensemble
from ksatlab.formula.formula import Formula
from ksatlab.formula.writer import write_formula
from ksatlab.measures import whitening
from ksatlab.measures.recount import recount
from ksatlab.measures.whitening import Whitening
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
    """Draw a random formula from an ensemble. The same arguments always give the same formula.

    Args:
        k: The number of literals in each clause. It may be None if the ensemble sets the clause lengths
            itself.
        n: The number of variables.
        alpha: The clause density. A uniform formula has alpha·n clauses, rounded to an integer.
        seed: A non-negative integer that determines the formula.
        max_weight: If this is given, each clause gets a random integer weight from 1 to `max_weight`.
        ensemble: The name of an ensemble, or a dict with the key "name" and the ensemble's parameters. The
            command `ksatlab ensembles` lists the built-in ones.
        plugin: The path of a Python file that defines the ensemble; see `ksatlab.plugins.ensemble`.
        **params: Parameters of the ensemble. They override those in the dict `ensemble`. Every ensemble
            has `hard_share`, which is the share of the clauses that are hard.

    Returns:
        The formula. If the ensemble plants a solution, that is in the attribute `planted`.

    Raises:
        InputError: An argument is out of range, the ensemble or a parameter is unknown, the plugin fails, or
            the formula would be too large.

    Example:
        >>> import ksatlab
        >>> ksatlab.generate(k=3, n=50, alpha=3.0, seed=7)
        <Formula n=50 m=150 k=3>
        >>> len(ksatlab.generate(3, 50, 3.0, ensemble="planted").planted)
        50
    """
    given = {**(ensemble if isinstance(ensemble, Mapping) else {"name": ensemble}), **params}
    draw = plan_draw(k, n, alpha, seed, max_weight, given, plugin)
    return draw.distribution.formula(draw.recipe, draw.seed)


class Draw(NamedTuple):
    """The checked arguments of `generate`."""

    distribution: Distribution
    recipe: Recipe
    seed: int


def plan_draw(
    k: Any,
    n: Any,
    alpha: Any,
    seed: Any,
    max_weight: Any,
    ensemble: Mapping[str, Any],
    plugin: PathLike | None,
) -> Draw:
    k, n = checked("k", integer(1), k), checked("n", integer(1), n)
    alpha, seed = checked("alpha", real(0, above=True), alpha), checked("seed", integer(0), seed)
    max_weight = checked("max_weight", integer(1), max_weight)
    if plugin is not None:
        load_plugin(locate(os.fspath(plugin), Path()))
    given = dict(ensemble)
    if not isinstance(name := given.pop("name", None), str):
        raise InputError("an ensemble is a name, or a dict with its name and parameters")
    distribution = find_ensemble(name)
    return Draw(distribution, distribution.recipe(k, n, alpha, max_weight, given), seed)


def read(path: PathLike) -> Formula:
    """Read a formula from a DIMACS CNF or WCNF file.

    Both styles of WCNF are accepted: the old one with a header, and the 2022 one without.

    Args:
        path: The file, which may be compressed with gzip, bzip2 or xz. "-" means standard input.

    Returns:
        The formula, with repeated literals merged and tautologies dropped.

    Raises:
        InputError: The file cannot be read or is malformed. The message gives the location and the cause.

    Example:
        >>> import pathlib, ksatlab
        >>> _ = pathlib.Path("tiny.cnf").write_text("p cnf 3 2\\n1 -2 0\\n2 3 0\\n")
        >>> list(ksatlab.read("tiny.cnf").clauses())
        [[1, -2], [2, 3]]
    """
    return read_formula(Path(path))


def write(formula: Formula, path: PathLike) -> None:
    """Write a formula as DIMACS CNF or, if it has weights, as WCNF with a `p wcnf` header.

    Args:
        formula: The formula to write.
        path: The file to write, which is replaced if it exists. It is compressed if its name ends in .gz,
            .bz2 or .xz.

    Raises:
        KsatlabError: The file cannot be written.

    Example:
        >>> import ksatlab
        >>> formula = ksatlab.generate(3, 50, 3.0)
        >>> ksatlab.write(formula, "formula.cnf.gz")
        >>> ksatlab.read("formula.cnf.gz") == formula
        True
    """
    write_formula(formula, Path(path))


def as_formula(formula: Formula | PathLike) -> Formula:
    if not isinstance(formula, Formula | str | os.PathLike):
        raise InputError(
            f"expected a Formula or a path, not a {type(formula).__name__}; see Formula.from_clauses"
        )
    return formula if isinstance(formula, Formula) else read(formula)


def as_assignment(given: Any, formula: Formula) -> Array:
    if isinstance(given, str | os.PathLike):
        return read_assignment(Path(given), formula)
    return as_values(given, formula)


def whiten(formula: Formula | PathLike, solution: Iterable[int] | PathLike) -> Whitening:
    """Whiten a solution, which measures how tightly it constrains its variables.

    In round 0, a variable becomes white if it is not the only true literal of any clause. In each later
    round, the clauses that contain a white variable are set aside, and the test is repeated. A variable's
    whiteness depth is the round in which it becomes white. The variables that never do are the core.

    Args:
        formula: A `Formula`, or the path of a DIMACS file.
        solution: A list of signed literals, a boolean for each variable, or the path of a file with a
            solver's output.

    Returns:
        A `Whitening` with the depth of each variable, the average depth and the size of the core.

    Raises:
        InputError: A file cannot be read, or the assignment does not fit the formula or is not a solution.

    Example:
        >>> import ksatlab
        >>> formula = ksatlab.Formula.from_clauses([[1, -2], [2, -3]])
        >>> whitening = ksatlab.whiten(formula, [1, 2, 3])
        >>> whitening.depths.tolist(), whitening.awd, whitening.core_fraction
        ([2, 1, 0], 1.0, 0.0)
    """
    formula = as_formula(formula)
    values = as_assignment(solution, formula)
    if not (counted := recount(formula, values)).is_solution:
        name = solution if isinstance(solution, str | os.PathLike) else "the assignment"
        energy = counted.energy
        what = f"{energy} clause(s)" if formula.weights is None else f"clauses of weight {energy}"
        raise InputError(f"{name} is not a solution: it violates {what}")
    return whitening.whiten(formula, values)
