"""A local search that the user advances and inspects step by step."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ksatlab.api.arguments import PathLike, checked
from ksatlab.api.run_result import Result
from ksatlab.api.solving import RunArguments, Start
from ksatlab.base.errors import InputError
from ksatlab.base.numbers import NO_LIMIT
from ksatlab.base.parameters import integer
from ksatlab.base.types import Array
from ksatlab.formula.assignment import to_literals
from ksatlab.formula.formula import Formula
from ksatlab.solvers.local.engine.search import LocalSearch
from ksatlab.solvers.user.loading import Plugin


class Search:
    """A local search that you can advance and inspect step by step.

    `search` returns this object. The constructor is internal.

    The search follows the same trajectory as `solve` with the same arguments, however you divide its steps.
    The arrays that its properties return are copies, so changing them does not affect the search.
    """

    def __init__(self, formula: Formula | PathLike, request: RunArguments) -> None:
        if request.solver.family != "local":
            raise InputError(f"only a local search can be stepped, which {request.solver.name} is not")
        self._run, self._columns = request.begin(formula)
        assert isinstance(self._run.search, LocalSearch)
        self._search = self._run.search

    def step(self, count: int = 1) -> "Search":
        """Advance the search.

        Args:
            count: The number of steps to take. Fewer are taken if the search ends first.

        Returns:
            This search, so that you can write `search.step(10).energy`.

        Raises:
            InputError: `count` is not a non-negative integer.
            KsatlabError: A user's move rule uses an index that is out of range.
        """
        stop = min(self.steps + checked("count", integer(0), count), NO_LIMIT)
        while not self._run.advance(stop):
            pass
        return self

    @property
    def steps(self) -> int:
        """The number of steps taken so far."""
        return self._search.steps

    @property
    def flips(self) -> int:
        """The number of flips made so far. A step may flip any number of variables, or none."""
        return int(self._search.state.now["flips"])

    @property
    def ended(self) -> bool:
        """Whether the search has found a solution or the solver has given up."""
        return self._search.ended

    @property
    def energy(self) -> float:
        """The number of clauses that the current assignment violates, or their total weight."""
        return self._search.energy

    @property
    def best_energy(self) -> float:
        """The lowest energy that the search has reached so far."""
        return self._search.best_energy

    @property
    def values(self) -> Array:
        """The current assignment as an array of booleans. Element 0 belongs to variable 1."""
        return self._search.state.value.astype(bool)

    @property
    def assignment(self) -> list[int]:
        """The current assignment as a list of signed literals."""
        return to_literals(self.values)

    @property
    def violated(self) -> Array:
        """An array with the indices of the violated clauses in the formula, counted from 0."""
        formula = self._run.formula
        is_true = self.values[np.abs(formula.literals) - 1] == (formula.literals > 0)
        return np.flatnonzero(np.diff(np.append(0, np.cumsum(is_true))[formula.starts]) == 0)

    @property
    def memory(self) -> dict[str, Any]:
        """The state that the move rule keeps between steps, as a dict from names to arrays and numbers.

        For a user's rule, the names are those declared in `move_rule`. A built-in rule's names may change
        between releases.
        """
        return self._search.remembered()

    def result(self) -> Result:
        """Check and summarise the search so far. The search can continue afterwards.

        Returns:
            The `Result` that `solve` would return with the current step as its cutoff.
        """
        return Result(self._columns | {"max_steps": self.steps}, self._run.checked().row(0))

    def __repr__(self) -> str:
        energies = f"energy={self.energy} best_energy={self.best_energy}"
        return f"<Search {self._columns['solver']} steps={self.steps} {energies}>"


def search(
    formula: Formula | PathLike,
    solver: str | Plugin,
    params: Mapping[str, Any] | None = None,
    *,
    seed: int = 1,
    plugin: PathLike | None = None,
    start: Start | None = None,
    **more_params: Any,
) -> Search:
    """Start a local search that you can advance and inspect step by step.

    Args:
        formula: A `Formula`, or the path of a DIMACS file.
        solver: The name of a local search, or a function decorated with `ksatlab.plugins.move_rule`.
        params: The solver's parameters. Those that you leave out take their defaults.
        seed: A non-negative integer that determines the solver's random numbers.
        plugin: The path of a Python file that defines the solver.
        start: The initial assignment of a local search: a list of signed literals, a boolean for each
            variable, the path of a file with either, or an earlier `Result`. The default is a random
            assignment.
        **more_params: Parameters of the solver, given as keywords. They override those in `params`.

    Returns:
        A `Search` at step 0.

    Raises:
        InputError: The solver is not a local search, or an argument is invalid in one of the ways that
            `solve` lists.

    Example:
        >>> import ksatlab
        >>> search = ksatlab.search(ksatlab.generate(3, 50, 3.0), "fms")
        >>> search.step(5).steps
        5
        >>> search.energy == len(search.violated)
        True
        >>> search.step(100_000).result().status
        'solved'
    """
    return Search(formula, RunArguments(solver, {**(params or {}), **more_params}, seed, start, plugin))
