"""This rule is Schöning's algorithm (1999)."""

from ksatlab.base.parameters import Parameter, integer
from ksatlab.base.types import Params
from ksatlab.formula.formula import Formula
from ksatlab.solvers.interface import Title
from ksatlab.solvers.local.engine.focus import look_ahead_one_variable
from ksatlab.solvers.local.engine.layouts.choice import Reads
from ksatlab.solvers.local.engine.rule import MoveRule, local_solver
from ksatlab.solvers.local.rules.random_walk import step


def _fields(params: Params, formula: Formula) -> Params:
    return {"restart": params["restart"] or max(3 * formula.n, 1)}


SOLVER = local_solver(
    "schoening",
    "The random walk, restarted every 3N steps",
    MoveRule(step, look_ahead_one_variable, fields=_fields, reads=Reads.VARIABLE, keeps_many_violated=True),
    Parameter("restart", integer(1), None, "steps per try; by default 3N"),
    revision=1,
    title=Title("Schöning's walk"),
)
