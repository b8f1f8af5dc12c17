"""Decorators and functions for writing user solvers, ensembles, measures and analyses.

`move_rule` turns one step of a local search into a compiled solver, `python_solver` turns a generator into a
solver, and `ensemble` defines a distribution of formulas. `measure` adds a quantity of each run's best
assignment to the results, and `analysis` adds tables and figures to the report. `per_variable`, `per_clause`
and `scalar` declare the state of a move rule. `once_per_rank` caches slow set-up work for a Python solver.

All the other functions take the search state `s` as their first argument, and can be called only inside a
move rule. They number variables, clauses and places from 0, where a place is the position of a literal in its
clause. An index that is out of range fails the run with an error that is both an IndexError and a
KsatlabError.

The names in `__all__` are public. The files docs/own-solvers.md and docs/own-analyses.md are the guides to them.
"""

import functools
from collections.abc import Callable
from typing import Any

from ksatlab.measures.recount import recount
from ksatlab.solvers.local.engine.focus import violated_clause
from ksatlab.solvers.local.engine.moves import below, uniform, violated_count
from ksatlab.solvers.user.ensembles import UserEnsemble
from ksatlab.solvers.user.generators import UserGenerator, once_per_rank
from ksatlab.solvers.user.loading import EnsemblePlugin, Plugin, mark
from ksatlab.solvers.user.memory import per_clause, per_variable, scalar
from ksatlab.solvers.user.moves import (
    age,
    breaks,
    clause_length,
    clause_of,
    clause_weight,
    degree,
    flip,
    is_true,
    make2,
    makes,
    step_count,
    true_count,
    variable_in,
    violated_at,
    weighted_breaks,
    weighted_makes,
)
from ksatlab.solvers.user.rules import UserRule

__all__ = [
    "age",
    "analysis",
    "below",
    "breaks",
    "clause_length",
    "clause_of",
    "clause_weight",
    "degree",
    "ensemble",
    "flip",
    "is_true",
    "make2",
    "makes",
    "measure",
    "move_rule",
    "once_per_rank",
    "per_clause",
    "per_variable",
    "python_solver",
    "scalar",
    "step_count",
    "true_count",
    "uniform",
    "variable_in",
    "violated_at",
    "violated_clause",
    "violated_count",
    "weighted_breaks",
    "weighted_makes",
]

Function = Callable[..., Any]


def move_rule(step: Function | None = None, /, *, weights: bool = False, **keywords: Any) -> Any:
    """Turn a function that performs one step of a local search into a solver.

    Use it as `@move_rule` or `@move_rule(...)`. The function's name becomes the solver's name. ksatlab
    supplies the main loop, the trace, checkpoints and the parameter `restart`.

    numba compiles the function and the functions that it calls. They can use numbers, tuples, `math` and
    constant arrays, but cannot create lists, arrays or strings. Draw random numbers only with `uniform`,
    `below` and `violated_clause`, or runs cannot be reproduced.

    Args:
        step: The function `step(s, p)`. `s` is the search state: `s.n` and `s.m` are the numbers of variables
            and clauses, `s.value[v]` is the value of variable v, and `s.memory` holds the rule's arrays. `p`
            holds the parameters and the scalar state.
        weights: Whether the rule takes clause weights into account. If not, it rejects a formula with unequal
            weights.
        **keywords: The rule's parameters and state. A number or boolean declares the parameter `p.NAME` with
            that default. `per_variable`, `per_clause` and `scalar` declare state, which is saved in
            checkpoints and reset at each restart. The last value of each scalar becomes a column of the run.

    Returns:
        A solver that you can pass to `ksatlab.solve` and `ksatlab.search`, or name in a study. Without
        `step`, the result is a decorator that returns that solver.

    Raises:
        InputError: The function does not take `(s, p)` or is a generator, or a keyword has an unsupported
            name or value. A compile error is raised as an InputError when the solver is first used.

    Example:
        >>> import ksatlab
        >>> from ksatlab import plugins as k
        >>> @k.move_rule(caution=0.3)
        ... def timid(s, p):
        ...     clause = k.violated_clause(s)
        ...     variable = k.variable_in(s, clause, k.below(s, k.clause_length(s, clause)))
        ...     if k.uniform(s) < p.caution ** k.breaks(s, variable):
        ...         k.flip(s, variable)
        >>> ksatlab.solve(ksatlab.generate(3, 50, 3.0), timid, caution=0.2).status
        'solved'
    """

    def decorate(step: Function) -> Plugin:
        public = {name: globals()[name] for name in __all__}
        return Plugin(step, UserRule(step, keywords, public, weights).solver)

    return decorate(step) if step else decorate


def python_solver(solve: Function | None = None, /, *, weights: bool = False, **defaults: Any) -> Any:
    """Turn a Python generator that yields assignments into a solver.

    Use it as `@python_solver` or `@python_solver(...)`. The function's name becomes the solver's name.
    ksatlab computes the energy of each assignment and keeps the best. The run ends at a solution, at the
    cutoff, or when the generator ends. Yield at least once a second, because a run can be interrupted only
    then.

    Args:
        solve: The generator function `solve(formula, seed, **params)`. It gets a copy of the `Formula`, and
            must derive all random numbers from `seed`. It yields pairs `(steps so far, assignment)`. An
            assignment is a list of signed literals, one value for each variable (booleans, 0/1 or ±1), or
            None to report only the steps. A dict of numbers, booleans or strings may follow as a third value.
            The last value under each of its names becomes a column of the run.
        weights: Whether the solver takes clause weights into account. If not, it rejects a formula with
            unequal weights.
        **defaults: The solver's parameters with their defaults, which are numbers, booleans, strings or
            `Path` objects. A `Path` parameter names a file relative to the study file, and the content of
            that file is part of each run's key.

    Returns:
        A solver that you can pass to `ksatlab.solve`, or name in a study. Without `solve`, the result is a
        decorator that returns that solver.

    Raises:
        InputError: The function is not a generator or does not take those arguments, or a parameter has an
            unsupported name or default.

    Example:
        >>> import random, ksatlab
        >>> from ksatlab.plugins import python_solver
        >>> @python_solver(guesses=100)
        ... def guesser(formula, seed, guesses):
        ...     draw = random.Random(seed)
        ...     for step in range(1, guesses + 1):
        ...         yield step, [draw.random() < 0.5 for _ in range(formula.n)]
        >>> ksatlab.solve(ksatlab.generate(3, 10, 1.0), guesser).status
        'solved'
    """

    def decorate(solve: Function) -> Plugin:
        return Plugin(solve, UserGenerator(solve, defaults, recount, weights).solver)

    return decorate(solve) if solve else decorate


def ensemble(draw: Function | None = None, /, **defaults: Any) -> Any:
    """Turn a function that draws random clauses into an ensemble.

    Use it as `@ensemble` or `@ensemble(...)` in a plugin file. The function's name becomes the ensemble's
    name.

    Args:
        draw: The function `draw(k, n, m, seed, **params)`, where m is alpha·n rounded to an integer, and k is
            None if it is not given. It must derive all random numbers from `seed`. It returns the clauses as
            lists of signed literals, as the rows of an array or as an unweighted `Formula`. It may also
            return a pair of the clauses and a planted solution.
        **defaults: The ensemble's parameters with their defaults, which are numbers, booleans or strings.

    Returns:
        An ensemble that a study or `ksatlab.generate` can use by name once its file is given as a plugin.
        Without `draw`, the result is a decorator that returns that ensemble.

    Raises:
        InputError: The function does not take those arguments, or a parameter has an unsupported name or
            default. When the ensemble is used, an InputError is also raised if the function fails, gives two
            different formulas for one seed, or plants an assignment that is not a solution.

    Example:
        >>> import pathlib, ksatlab
        >>> _ = pathlib.Path("my_ensembles.py").write_text('''
        ... import random
        ... from ksatlab.plugins import ensemble
        ...
        ... @ensemble(negated=0.5)
        ... def biased(k, n, m, seed, negated):
        ...     draw = random.Random(seed)
        ...     clauses = [draw.sample(range(1, n + 1), k) for _ in range(m)]
        ...     return [[-v if draw.random() < negated else v for v in clause] for clause in clauses]
        ... ''')
        >>> ksatlab.generate(3, 50, 2.0, ensemble="biased", negated=0.2, plugin="my_ensembles.py")
        <Formula n=50 m=100 k=3>
    """

    def decorate(draw: Function) -> EnsemblePlugin:
        return EnsemblePlugin(draw, UserEnsemble(draw, defaults, recount).distribution)

    return decorate(draw) if draw else decorate


def measure(compute: Function | None = None, /) -> Any:
    """Mark a function as a measure: a quantity that is computed from the best assignment of each run.

    Use it as `@measure` or `@measure()` in a plugin file, and list the function's name under an experiment's
    `measures`. The values become columns of the runs, their means enter the table `summary`, and the report
    plots them against alpha or n. Adding or editing a measure repeats no search.

    Args:
        compute: The function `compute(formula, values)`, where `values` is a numpy array with a boolean for
            each variable. It returns a number, a dict of numbers by the names of their columns, or None if
            it has no value for this assignment.

    Returns:
        The same function, which you can still call. Without `compute`, the result is a decorator.

    Raises:
        InputError: The function does not take `(formula, values)`.

    Example:
        >>> import numpy as np, ksatlab
        >>> from ksatlab import plugins as k
        >>> @k.measure()
        ... def magnetisation(formula, values):
        ...     return 2 * values.mean() - 1
        >>> float(magnetisation(ksatlab.generate(3, 4, 1.0), np.array([True, True, True, False])))
        0.5
    """
    decorate = functools.partial(mark, kind="measure", arguments=("formula", "values"))
    return decorate(compute) if compute else decorate


def analysis(analyse: Function | None = None, /) -> Any:
    """Mark a function as an analysis, which turns an experiment's results into tables, figures and a finding.

    Use it as `@analysis` or `@analysis()` in a plugin file, and list the function's name under an experiment's
    `analyses`. Its docstring becomes the method in the report. If it raises an exception, the report shows the
    line, and everything else is still drawn.

    Args:
        analyse: The function `analyse(results, experiment)`, which gets the `Results` of the whole study and
            the name of the experiment. It returns a dict of pandas DataFrames and matplotlib Figures, by the
            names of their files. The key "finding" may hold its conclusion as text.

    Returns:
        The same function, which you can still call. Without `analyse`, the result is a decorator.

    Raises:
        InputError: The function does not take `(results, experiment)`.

    Example:
        >>> from ksatlab import plugins as k
        >>> @k.analysis()
        ... def longest(results, experiment):
        ...     runs = results.runs[results.runs["experiment"] == experiment]
        ...     steps = runs["steps"].max()
        ...     return {"longest": runs.nlargest(5, "steps"), "finding": f"The longest run took {steps} steps."}
    """
    decorate = functools.partial(mark, kind="analysis", arguments=("results", "experiment"))
    return decorate(analyse) if analyse else decorate
