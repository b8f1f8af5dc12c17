"""Solving one formula."""

import json
import math
import socket
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from ksatlab.api.arguments import PathLike, checked
from ksatlab.api.formulas import as_formula
from ksatlab.base.hashing import digest
from ksatlab.formula.assignment import to_literals
from ksatlab.formula.formula import Formula
from ksatlab.protocols.columns import COLUMNS
from ksatlab.protocols.interface import Setting
from ksatlab.protocols.run import NO_LIMIT, Checked, Run
from ksatlab.solvers.parameters import integer, real
from ksatlab.solvers.registry import find_solver, load_plugin


class Result:
    """One run. Each column is an attribute, such as `status`, `steps`, `best_energy` and `awd`."""

    def __init__(self, columns: dict[str, Any], found: Checked) -> None:
        self._columns = dict.fromkeys(COLUMNS) | columns | found.columns | found.details
        del self._columns["ended"]
        self._found = found

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name not in self._columns:
            raise AttributeError(f"a run has no '{name}'")
        return self._columns[name]

    @property
    def assignment(self) -> list[int] | None:
        """The best assignment, as signed literals."""
        return None if self._found.assignment is None else to_literals(self._found.assignment)

    @property
    def trace(self) -> Any:
        """A DataFrame of step, energy, best energy, flips and chain starts, on a logarithmic grid."""
        import pandas as pd

        return pd.DataFrame(self._found.series.get("trace", {}))

    def to_dict(self) -> dict[str, Any]:
        return self._columns | {"assignment": self.assignment}

    def __repr__(self) -> str:
        return f"<Result {self.solver} {self.status} steps={self.steps} best_energy={self.best_energy}>"


def solve(
    formula: Formula | PathLike,
    solver: str,
    params: Mapping[str, Any] | None = None,
    *,
    seed: int = 1,
    max_steps: int | None = None,
    time_limit: float | None = None,
    plugin: PathLike | None = None,
    **more_params: Any,
) -> Result:
    """Run a solver on a formula or file. Parameters go in `params` or as keywords.

    With neither `max_steps` nor `time_limit` (in seconds), the cutoff is 100,000·N steps, and at least 10^7.
    `plugin` is a Python file that defines solvers of your own.
    """
    if plugin is not None:
        load_plugin(Path(plugin))
    return solve_watched(formula, solver, {**(params or {}), **more_params}, seed, max_steps, time_limit)


def solve_watched(
    source: Formula | PathLike,
    name: str,
    params: Mapping[str, Any],
    seed: Any,
    max_steps: Any,
    time_limit: Any,
    go_on: Callable[[Run], bool] = lambda run: True,
) -> Result:
    """`go_on` is asked before the first slice and after each."""
    began, solver = time.monotonic(), find_solver(name)
    solver.resolve(params, None)  # a slip should not wait for a large file to be read
    seed, max_steps = checked("seed", integer(0), seed), checked("max_steps", integer(0), max_steps)
    time_limit = checked("time_limit", real(0, above=True), time_limit)
    formula = as_formula(source)
    if max_steps is None and time_limit is None:
        max_steps = max(10**7, 10**5 * formula.n)
    setting = Setting(solver.name, solver.revision, solver.resolve(params, formula.k))
    run = Run(formula, setting, seed)
    is_done = False
    while go_on(run) and not is_done:
        is_done = run.advance(NO_LIMIT if max_steps is None else max_steps)
        is_done = is_done or time.monotonic() - began >= (time_limit or math.inf)
    columns = {
        "run": digest([formula.sha256[:24], setting.key_fields(), seed]),
        "solver": solver.name,
        "params": json.dumps(setting.params),
        **{column: getattr(formula, column) for column in ("k", "n", "m", "alpha")},
        "instance": None if isinstance(source, Formula) else Path(source).name,
        "repeat": 0,
        "host": socket.gethostname(),
        "max_steps": max_steps,
        "seed": seed,
        "protocol": setting.protocol,
    }
    return Result(columns, run.checked())
