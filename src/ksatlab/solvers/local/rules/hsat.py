"""HSAT (Gent and Walsh 1993)."""

from ksatlab.base.jit import inline
from ksatlab.base.types import Record
from ksatlab.solvers.local.engine.greedy import begin_try, flip, new_ranking
from ksatlab.solvers.local.engine.search import MoveRule, local_solver
from ksatlab.solvers.local.engine.state import State
from ksatlab.solvers.local.engine.tournament import draw_least

_PER_STEP = 2.0**-42  # so the time of a flip stays a fraction of a clause for 4·10^12 steps


@inline
def step(s: State, p: Record) -> None:
    variable = draw_least(s)
    s.memory.handicap[variable] = (s.now.step + 1) * _PER_STEP
    flip(s, variable)


SOLVER = local_solver(
    "hsat",
    "GSAT with ties going to the variable flipped longest ago",
    MoveRule(
        step,
        begin_try=begin_try,
        memory=lambda params, formula: new_ranking(formula),
        kept=("handicap", "tree"),
    ),
    revision=1,
)
