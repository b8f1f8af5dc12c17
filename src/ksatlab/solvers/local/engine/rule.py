"""This module declares what a move rule consists of, and turns one into a solver."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ksatlab.base.parameters import Parameter, integer
from ksatlab.base.types import Params, Record
from ksatlab.formula.formula import Formula
from ksatlab.solvers.interface import Size, Solver
from ksatlab.solvers.local.engine import driver
from ksatlab.solvers.local.engine.layouts import neighbour_sizes
from ksatlab.solvers.local.engine.layouts.choice import Reads
from ksatlab.solvers.local.engine.search import LocalSearch
from ksatlab.solvers.local.engine.state import State, narrowest_count

RESTART = Parameter("restart", integer(1), None, "steps per try; by default there is one try")


@dataclass(frozen=True)
class MoveRule:
    """A move rule consists of the compiled functions that `driver.search` calls, and the data that they need."""

    step: Callable[[State, Record], None]
    look_ahead: Callable[[State], None] = driver.look_ahead
    begin_try: Callable[[State, Record], None] = driver.begin_try
    # This returns the fields of the record `p`: the parameters, tables computed from them, and the rule's scalar
    # variables. A checkpoint stores `p` as bytes, sorted by field name, so the names must not change.
    fields: Callable[[Params, Formula], Params] = lambda params, formula: params
    # This returns `s.memory`, which is usually a named tuple of arrays. It may depend on the formula's size, and may
    # grow with the most clauses that one literal occurs in. It must depend on nothing else of the clauses, and nor
    # must `fields`, because the runs of a block share them.
    memory: Callable[[Params, Formula], Any] = lambda params, formula: ()
    # A checkpoint stores these arrays by name, because `begin_try` cannot derive them from the assignment.
    kept: tuple[str, ...] = ()
    # This returns the step at which the rule ends by itself, if it does.
    step_limit: Callable[[Params, Formula], int | None] = lambda params, formula: None
    count_type: Callable[[Formula], type] = narrowest_count  # This returns the type of `s.true_count`.
    reads: Reads = Reads.COUNTS
    # A random walk does this, and then the layout `neighbours` is never faster.
    keeps_many_violated: bool = False
    follows_chains: bool = False
    step_kind: str = "flip"  # `Solver` explains this.
    skip: Callable[[State, Record, int], None] = driver.skip


def with_variables(**initial: float) -> Callable[[Params, Formula], Params]:
    """Return the `MoveRule.fields` of a rule whose `p` holds its parameters and these scalar variables."""
    return lambda params, formula: params | initial


def local_solver(
    name: str,
    summary: str,
    rule: MoveRule,
    *parameters: Parameter,
    revision: int,
    weights: bool = False,
    **fields: Any,
) -> Solver:
    """Return the `Solver` that runs a move rule, with any further `fields`. It always has a parameter `restart`."""
    if all(parameter.name != RESTART.name for parameter in parameters):
        parameters = (*parameters, RESTART)
    start = functools.partial(LocalSearch, f"{name}_{revision}", rule)
    return Solver(
        name,
        summary,
        revision,
        parameters,
        start,
        weights,
        step_kind=rule.step_kind,
        optional_memory=functools.partial(_optional_memory, rule),
        **fields,
    )


def _optional_memory(rule: MoveRule, size: Size, steps: int, seconds: float) -> int:
    """Return the bytes of the layout `neighbours`, if the search is likely to switch to it."""
    if rule.reads not in (Reads.VARIABLE, Reads.CLAUSE) or rule.keeps_many_violated:
        return 0
    if not neighbour_sizes.has_time_to_switch(size.literals, steps, seconds):
        return 0
    return neighbour_sizes.expected_bytes(size.k, size.n, size.m, rule.reads is Reads.CLAUSE)
