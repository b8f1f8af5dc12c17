"""ChainSAT (Alava, Ardelius, Aurell, Kaski, Krishnamurthy, Orponen and Seitz 2008). Energy never rises."""

from ksatlab.base.intrinsics import scale, unsigned
from ksatlab.base.jit import inline
from ksatlab.base.rng import random_bits
from ksatlab.base.types import Params, Record
from ksatlab.formula.formula import Formula
from ksatlab.solvers.local.chains import (
    NO_VARIABLE,
    chain_key,
    fetch_flips,
    move_scouts,
    new_chains,
    other_variable,
)
from ksatlab.solvers.local.critical import breaks, count_type, critical_entry, find_critical, flip, makes
from ksatlab.solvers.local.focus import focused_variable
from ksatlab.solvers.local.moves import uniform
from ksatlab.solvers.local.search import MoveRule, local_solver
from ksatlab.solvers.local.state import State
from ksatlab.solvers.parameters import PROBABILITY, Parameter

_PUBLISHED = {4: 1e-4, 5: 2e-4, 6: 5e-4}


@inline
def step(s: State, p: Record) -> None:
    variable, p.next = p.next, NO_VARIABLE
    if variable == NO_VARIABLE:
        if s.is_large:
            fetch_flips(s)
        p.key, p.links = chain_key(s, s.now.picks), 0
        variable = focused_variable(s)
        s.now.chain_starts += 1
    critical = breaks(s, variable)
    rise = critical - makes(s, variable)
    if rise > 0:
        if uniform(s) >= p.p2:
            bits = random_bits(p.key, p.links)
            clause = s.occurrences[unsigned(critical_entry(s, variable, scale(bits, critical)))]
            p.next, p.links = other_variable(s, clause, variable, bits * critical), p.links + 1
    elif rise == 0 or uniform(s) < p.p1:
        flip(s, variable)


@inline
def _begin_try(s: State, p: Record) -> None:
    p.next = NO_VARIABLE
    find_critical(s)


def _fields(params: Params, formula: Formula) -> Params:
    return params | {"next": NO_VARIABLE, "key": 0, "links": 0}


SOLVER = local_solver(
    "chainsat",
    "Never moves uphill: it follows a chain of singly satisfied clauses to a variable that is free to flip",
    MoveRule(
        step,
        move_scouts,
        _begin_try,
        _fields,
        new_chains,
        count_type=count_type,
        follows_chains=True,
        step_kind="proposal",
    ),
    Parameter("p1", PROBABILITY, 1e-3, "chance of taking a downhill flip", _PUBLISHED),
    Parameter("p2", PROBABILITY, 1e-3, "chance of ending a chain at an uphill flip", _PUBLISHED),
    revision=3,
)
