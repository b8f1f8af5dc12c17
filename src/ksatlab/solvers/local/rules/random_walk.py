"""This rule is the focused random walk (Papadimitriou 1991)."""

from ksatlab.base.jit import inline
from ksatlab.base.types import Record
from ksatlab.solvers.interface import Title
from ksatlab.solvers.local.engine.focus import focused_variable, look_ahead_one_variable
from ksatlab.solvers.local.engine.layouts.choice import Reads
from ksatlab.solvers.local.engine.moves import flip
from ksatlab.solvers.local.engine.rule import MoveRule, local_solver
from ksatlab.solvers.local.engine.state import State


@inline
def step(s: State, p: Record) -> None:
    flip(s, focused_variable(s))


SOLVER = local_solver(
    "random_walk",
    "Flips a uniform variable of a violated clause",
    MoveRule(step, look_ahead_one_variable, reads=Reads.VARIABLE, keeps_many_violated=True),
    revision=1,
    title=Title("Random walk"),
)
