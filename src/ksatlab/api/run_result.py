"""The result of a single run."""

import json
from typing import TYPE_CHECKING, Any

from ksatlab.base.rows import Row
from ksatlab.formula.assignment import to_literals
from ksatlab.protocols.columns import distinct_names
from ksatlab.protocols.results import assignment_of, from_json_cell, public_columns

if TYPE_CHECKING:
    import pandas as pd


class Result:
    """The result of one run of a solver on one formula.

    `solve` and `Search.result` return this object. The constructor is internal.

    Each column that a study stores for a run is an attribute, which is None where it does not apply. Some
    solvers add further columns, which `to_dict` also returns. If a user's solver gives one the name of another
    column or of a parameter, it is called `solver_NAME`.

    Attributes:
        status (str): "solved" if the run found a solution, and "cutoff" if it stopped without one. "unsat"
            means that there is no solution, "optimum" that the solver claims its assignment to be optimal,
            and "failed" that an external program crashed or gave an unusable answer.
        reason (str | None): Why the run failed, or which limit stopped it.
        stop_code (str | None): "max_seconds" or "time_limit" if that clock stopped the run.
        steps (int | None): The number of steps taken.
        flips (int | None): The number of flips made.
        best_energy (float | None): The number of clauses that the best assignment violates, or their total
            weight. It is recounted independently of the solver.
        hard_violated (int | None): The number of hard clauses that the best assignment violates, if the
            formula has weights.
        awd (float | None): The average whiteness depth of the solution, if there is one and it has no core.
        core_fraction (float | None): The share of the variables that are in the solution's core.
        chain_length (float | None): The mean length of ChainSAT's chains: steps / chains started - 1.
        planted_distance (float | None): The Hamming distance between the best assignment and the planted one,
            as a share of n.
        cpu_seconds (float): The CPU time of the search and its set-up. It excludes compiling, reading the
            formula and checking the result.
        run (str): A hash of the formula, the solver with its parameters, the seed and the initial assignment.
        solver (str): The name of the solver.
        params (str): The solver's parameters as JSON, with defaults filled in.
        seed (int): The seed of the run's random numbers.
        max_steps (int | None): The cutoff in steps, or None if the run had only a time limit.
        instance (str | None): The name of the formula's file, if the formula was given as a path.
        k (int | None): The clause length, or None if the clauses differ in length.
        n (int): The number of variables.
        m (int): The number of clauses.
        alpha (float | None): The clause density m / n.
        host (str): The name of the machine that computed the run.
        cpu (str): The model of its CPU.
        times_estimated (bool): Whether a study has estimated the times of the run's improvements.
        protocol (str): What the run did with the solver. Outside a study it is always "solve".
        repeat (int): The number of the repeat. Outside a study it is always 0.
        experiment, family, job, max_seconds, max_weight, protocol_params, rank (None): These columns have
            values only in a study.
    """

    def __init__(self, columns: dict[str, Any], found: Row) -> None:
        self._found = Row(found.columns | columns, found.series)
        self._columns = public_columns(self._found.columns)
        own = from_json_cell(found.columns["own_columns"])
        names = distinct_names(own, {*self._columns, *json.loads(columns["params"])}, "solver_")
        self._own_columns = {names[name]: value for name, value in own.items()}
        self._columns |= self._own_columns

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name not in self._columns:
            raise AttributeError(f"a run has no '{name}'")
        return self._columns[name]

    @property
    def assignment(self) -> list[int] | None:
        """The best assignment as a list of signed literals, or None if the solver gave no assignment."""
        values = assignment_of(self._found)
        return None if values is None else to_literals(values)

    @property
    def trace(self) -> "pd.DataFrame":
        """A pandas DataFrame that shows how the energy changed during the run.

        The columns are `step`, `energy`, `best_energy`, `flips` and `chain_starts`. The rows are sampled at
        step 0, at logarithmically spaced steps, and at the last step. The DataFrame is empty if the solver
        records no trace.
        """
        import pandas as pd

        return pd.DataFrame(self._found.series.get("trace", {}))

    def to_dict(self) -> dict[str, Any]:
        """Convert the result to a dict, as `ksatlab solve --json` prints it.

        Returns:
            A new dict with every column, and with the best assignment under "assignment".
        """
        return self._columns | {"assignment": self.assignment}

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self._columns]

    def __repr__(self) -> str:
        numbers = {name: self._columns[name] for name in ("steps", "best_energy")}
        shown = "".join(f" {name}={value}" for name, value in numbers.items() if value is not None)
        return f"<Result {self.solver} {self.status}{shown}>"
