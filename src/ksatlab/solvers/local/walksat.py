"""WalkSAT (Selman, Kautz and Cohen 1994)."""

import math

from ksatlab.base.jit import inline
from ksatlab.base.types import Record
from ksatlab.solvers.local.focus import look_ahead_whole_clause, violated_clause
from ksatlab.solvers.local.moves import below, breaks, clause_length, flip, uniform, variable_in
from ksatlab.solvers.local.search import MoveRule, local_solver
from ksatlab.solvers.local.state import State
from ksatlab.solvers.parameters import PROBABILITY, Parameter


@inline
def step(s: State, p: Record) -> None:
    clause = violated_clause(s)
    length = clause_length(s, clause)
    least, chosen, ties = math.inf, 0, 0
    for place in range(length):
        broken = breaks(s, variable_in(s, clause, place))
        if broken < least:
            least, ties = broken, 0
        if broken == least:
            ties += 1
            if below(s, ties) == 0:
                chosen = place
    if least > 0 and uniform(s) < p.noise:
        chosen = below(s, length)
    flip(s, variable_in(s, clause, chosen))


SOLVER = local_solver(
    "walksat",
    "In a violated clause, flips a variable that breaks nothing; else a uniform one or one of least break",
    MoveRule(step, look_ahead_whole_clause),
    Parameter("noise", PROBABILITY, 0.5, "chance of a uniform flip when every flip breaks", {3: 0.57}),
    revision=1,
    weights=True,
)
