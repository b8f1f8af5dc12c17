"""ChainSAT (Alava, Ardelius, Aurell, Kaski, Krishnamurthy, Orponen and Seitz 2008). Energy never rises."""

from ksatlab.base.jit import inline
from ksatlab.base.types import Params, Record
from ksatlab.formula.formula import Formula
from ksatlab.solvers.local.focus import focused_variable, look_ahead_one_variable
from ksatlab.solvers.local.moves import (
    below,
    breaks,
    clause_length,
    flip,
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
        variable = focused_variable(s)
        s.now.chain_starts += 1
    p.chain = _NO_CHAIN
    broken = breaks(s, variable)
    rise = broken - makes(s, variable)
    if rise == 0 or (rise < 0 and uniform(s) < p.p1):
        flip(s, variable)
    elif rise > 0 and uniform(s) >= p.p2:
        p.chain = _other_variable(s, _critical_clause(s, variable, below(s, int(broken))), variable)


@inline
def _critical_clause(s: State, variable: int, rank: int) -> int:
    """The one of that rank among the clauses that only this variable satisfies."""
    for entry in true_entries(s, variable):
        clause = s.occurrences[entry]
        rank -= s.true_count[clause] == 1
        if rank < 0:
            return clause
    return 0


@inline
def _other_variable(s: State, clause: int, variable: int) -> int:
    last = clause_length(s, clause) - 1
    if last == 0:
        return _NO_CHAIN
    other = variable_in(s, clause, below(s, last))
    return other if other != variable else variable_in(s, clause, last)


@inline
def _begin_try(s: State, p: Record) -> None:
    p.chain = _NO_CHAIN


def _fields(params: Params, formula: Formula) -> Params:
    return params | {"chain": _NO_CHAIN}


SOLVER = local_solver(
    "chainsat",
    "Never moves uphill: it follows a chain of singly satisfied clauses to a variable that is free to flip",
    MoveRule(step, look_ahead_one_variable, _begin_try, _fields, follows_chains=True, step_kind="proposal"),
    Parameter("p1", PROBABILITY, 1e-3, "chance of taking a downhill flip", _PUBLISHED),
    Parameter("p2", PROBABILITY, 1e-3, "chance of ending a chain at an uphill flip", _PUBLISHED),
    revision=1,
)
