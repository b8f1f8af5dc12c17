"""This rule is the breakout method (Morris 1993)."""

from ksatlab.base.jit import inline
from ksatlab.base.types import Record
from ksatlab.solvers.interface import Title
from ksatlab.solvers.local.engine.moves import violated_at, violated_count
from ksatlab.solvers.local.engine.rule import MoveRule, local_solver
from ksatlab.solvers.local.engine.state import State
from ksatlab.solvers.local.engine.tournament import draw_min, min_key
from ksatlab.solvers.local.engine.weighting import KEPT, add_weight, begin_try, default_weighting, flip


@inline
def step(s: State, p: Record) -> None:
    if min_key(s) < 0:
        flip(s, draw_min(s))
        return
    for index in range(violated_count(s)):
        add_weight(s, violated_at(s, index), 1.0)


SOLVER = local_solver(
    "breakout",
    "Descends on weighted clauses, and in a local minimum adds 1 to each violated one",
    MoveRule(step, begin_try=begin_try, memory=default_weighting, kept=KEPT, step_kind="flip or reweighing"),
    revision=1,
    title=Title("Breakout"),
)
