"""ChainSAT (Alava, Ardelius, Aurell, Kaski, Krishnamurthy, Orponen and Seitz 2008). Energy never rises."""

from ksatlab.base.intrinsics import prefetch, select
from ksatlab.base.jit import inline
from ksatlab.base.types import Params, Record
from ksatlab.formula.formula import Formula
from ksatlab.solvers.local.focus import fetch_lists, focused_variable, look_ahead_one_variable
from ksatlab.solvers.local.moves import (
    below,
    clause_length,
    clause_start,
    flip,
    list_with_count,
    makes,
    true_entries,
    uniform,
    variable_in,
)
from ksatlab.solvers.local.search import MoveRule, local_solver
from ksatlab.solvers.local.state import State
from ksatlab.solvers.parameters import PROBABILITY, Parameter

_NO_CHAIN = -1
_PUBLISHED = {4: 1e-4, 5: 2e-4, 6: 5e-4}


@inline
def step(s: State, p: Record) -> None:
    variable = p.chain
    if variable == _NO_CHAIN:
        if s.is_large:  # here and not at every step, since a chain picks only once
            look_ahead_one_variable(s)
        variable = focused_variable(s)
        s.now.chain_starts += 1
    p.chain = _NO_CHAIN
    if s.is_large:
        fetch_lists(s, variable)
    critical = list_with_count(s, true_entries(s, variable), 1, 0, 0)
    # The chain's next clause is drawn before it is known to be needed, so that memory works during the count below.
    clause = s.listed[below(s, critical)]
    prefetch(s.literals, clause_start(s, clause))
    rise = critical - makes(s, variable)
    if rise == 0 or (rise < 0 and uniform(s) < p.p1):
        flip(s, variable)
    elif rise > 0 and uniform(s) >= p.p2:
        p.chain = _other_variable(s, clause, variable)


@inline
def _other_variable(s: State, clause: int, variable: int) -> int:
    last = clause_length(s, clause) - 1
    if last == 0:
        return _NO_CHAIN
    other = variable_in(s, clause, below(s, last))
    return select(other != variable, other, variable_in(s, clause, last))


@inline
def _begin_try(s: State, p: Record) -> None:
    p.chain = _NO_CHAIN


def _fields(params: Params, formula: Formula) -> Params:
    return params | {"chain": _NO_CHAIN}


SOLVER = local_solver(
    "chainsat",
    "Never moves uphill: it follows a chain of singly satisfied clauses to a variable that is free to flip",
    MoveRule(step, begin_try=_begin_try, fields=_fields, follows_chains=True, step_kind="proposal"),
    Parameter("p1", PROBABILITY, 1e-3, "chance of taking a downhill flip", _PUBLISHED),
    Parameter("p2", PROBABILITY, 1e-3, "chance of ending a chain at an uphill flip", _PUBLISHED),
    revision=2,
)
