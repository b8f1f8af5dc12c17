"""This rule is ChainSAT (Alava, Ardelius, Aurell, Kaski, Krishnamurthy, Orponen and Seitz 2008).

It never raises the energy.
"""

from typing import NamedTuple

from ksatlab.base.jit import inline
from ksatlab.base.parameters import PROBABILITY, Parameter
from ksatlab.base.types import Array, Params, Record
from ksatlab.formula.formula import Formula
from ksatlab.solvers.interface import Schedule, Title
from ksatlab.solvers.local.engine.chain_lookahead import (
    ChainLookahead,
    advance_lookahead,
    new_lookahead,
    prefetch_coming_flips,
    prefetch_unpredicted_flip,
)
from ksatlab.solvers.local.engine.chain_scout import Scout, new_scout
from ksatlab.solvers.local.engine.chains import NO_VARIABLE, new_link_cache, next_in_chain, start_chain
from ksatlab.solvers.local.engine.critical import (
    Critical,
    breaks,
    count_type,
    find_critical,
    flip,
    makes,
    new_critical,
)
from ksatlab.solvers.local.engine.moves import uniform
from ksatlab.solvers.local.engine.rule import MoveRule, local_solver, with_variables
from ksatlab.solvers.local.engine.state import State

_PUBLISHED = {4: 1e-4, 5: 2e-4, 6: 5e-4}


class Memory(NamedTuple):
    critical: Critical
    link_cache: Array
    lookahead: ChainLookahead
    scout: Scout


@inline
def step(s: State, p: Record) -> None:
    variable, p.next = p.next, NO_VARIABLE
    if variable == NO_VARIABLE:
        prefetch_coming_flips(s, p)
        variable = start_chain(s, p)
    critical = breaks(s, variable)
    rise = critical - makes(s, variable)
    if rise > 0:
        if uniform(s) >= p.p2:
            p.next = next_in_chain(s, p, variable, critical)
    elif rise == 0 or uniform(s) < p.p1:
        prefetch_unpredicted_flip(s, variable)
        flip(s, variable)


@inline
def _begin_try(s: State, p: Record) -> None:
    p.next = NO_VARIABLE
    find_critical(s)


def _memory(params: Params, formula: Formula) -> Memory:
    return Memory(new_critical(formula), new_link_cache(), new_lookahead(), new_scout(formula))


def _schedule(params: Params, k: int | None) -> Schedule:
    """The descent takes about K/p1 steps per variable. This allows two and a half times that, and at least 10/p1."""
    return Schedule(max(2.5 * (k or 0), 10) / params["p1"] if params["p1"] else 0)


SOLVER = local_solver(
    "chainsat",
    "Never moves uphill: it follows a chain of singly satisfied clauses to a variable that is free to flip",
    MoveRule(
        step,
        advance_lookahead,
        _begin_try,
        with_variables(next=NO_VARIABLE, key=0, links=0),
        _memory,
        count_type=count_type,
        follows_chains=True,
        step_kind="proposal",
    ),
    Parameter("p1", PROBABILITY, 1e-3, "chance of taking a downhill flip", _PUBLISHED, {7: 1e-3, 8: 0.01}),
    Parameter(
        "p2",
        PROBABILITY,
        1e-3,
        "chance of ending a chain at an uphill flip",
        _PUBLISHED,
        {7: 1e-3, 8: 1.6e-3},
    ),
    revision=3,
    schedule=_schedule,
    title=Title("ChainSAT", {"p1": "p₁", "p2": "p₂"}),
)
