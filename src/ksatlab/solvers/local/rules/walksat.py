"""This rule is WalkSAT (Selman, Kautz and Cohen 1994)."""

import math

from ksatlab.base.intrinsics import no_unroll, select
from ksatlab.base.jit import inline
from ksatlab.base.parameters import PROBABILITY, Parameter
from ksatlab.base.types import Record
from ksatlab.solvers.interface import Title
from ksatlab.solvers.local.engine.focus import look_ahead_whole_clause, violated_clause
from ksatlab.solvers.local.engine.layouts.choice import Reads
from ksatlab.solvers.local.engine.moves import below, breaks, clause_length, flip, uniform, variable_in
from ksatlab.solvers.local.engine.rule import MoveRule, local_solver
from ksatlab.solvers.local.engine.state import State
from ksatlab.solvers.local.engine.weights import WEIGHT_GRID


@inline
def step(s: State, p: Record) -> None:
    clause = violated_clause(s)
    length = clause_length(s, clause)
    min_break, chosen = math.inf, 0
    # Every break count is computed in full. Leaving a scan early does not gain 5% on average.
    for place in range(length):
        no_unroll()
        # A random fraction of the smallest weight breaks ties without a branch.
        broken = breaks(s, variable_in(s, clause, place)) + uniform(s) * WEIGHT_GRID
        chosen, min_break = select(broken < min_break, place, chosen), min(broken, min_break)
    chosen = select((min_break >= WEIGHT_GRID) & (uniform(s) < p.noise), below(s, length), chosen)
    flip(s, variable_in(s, clause, chosen))


SOLVER = local_solver(
    "walksat",
    "In a violated clause, flips a variable that breaks nothing; else a uniform one or one of least break",
    MoveRule(step, look_ahead_whole_clause, reads=Reads.CLAUSE),
    Parameter(
        "noise",
        PROBABILITY,
        0.5,
        "chance of a uniform flip when every flip breaks",
        {3: 0.57},
        {4: 0.41, 5: 0.33, 6: 0.24, 7: 0.2, 8: 0.17},
    ),
    revision=2,
    weights=True,
    noise_parameter="noise",
    title=Title("WalkSAT", {"noise": "noise"}),
)
