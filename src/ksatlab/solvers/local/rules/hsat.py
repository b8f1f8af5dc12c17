"""This rule is HSAT (Gent and Walsh 1993)."""

from ksatlab.base.jit import inline
from ksatlab.base.types import Record
from ksatlab.solvers.interface import Title
from ksatlab.solvers.local.engine.greedy import begin_try, flip, new_score_tree
from ksatlab.solvers.local.engine.rule import MoveRule, local_solver
from ksatlab.solvers.local.engine.state import State
from ksatlab.solvers.local.engine.tournament import draw_min

# The time of a flip then adds less than 1 to a score for 4·10^12 steps, so it only breaks ties.
_PER_STEP = 2.0**-42


@inline
def step(s: State, p: Record) -> None:
    variable = draw_min(s)
    s.memory.handicap[variable] = (s.now.step + 1) * _PER_STEP
    flip(s, variable)


SOLVER = local_solver(
    "hsat",
    "GSAT with ties going to the variable flipped longest ago",
    MoveRule(
        step,
        begin_try=begin_try,
        memory=lambda params, formula: new_score_tree(formula),
        kept=("handicap", "tree"),
    ),
    revision=1,
    title=Title("HSAT"),
)
