"""GSAT (Selman, Levesque and Mitchell 1992)."""

from ksatlab.base.jit import inline
from ksatlab.base.types import Record
from ksatlab.solvers.local.greedy import begin_try, flip, new_ranking
from ksatlab.solvers.local.search import MoveRule, local_solver
from ksatlab.solvers.local.state import State
from ksatlab.solvers.local.tournament import draw_least


@inline
def step(s: State, p: Record) -> None:
    flip(s, draw_least(s))


SOLVER = local_solver(
    "gsat",
    "Flips a uniform variable of least ΔE. Without restarts it can stay on one plateau for ever",
    MoveRule(step, begin_try=begin_try, memory=lambda params, formula: new_ranking(formula)),
    revision=1,
    weights=True,
)
