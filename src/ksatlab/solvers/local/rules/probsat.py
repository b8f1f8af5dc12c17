"""This rule is probSAT (Balint and Schöning 2012)."""

from typing import NamedTuple

import numpy as np

from ksatlab.base.intrinsics import no_unroll
from ksatlab.base.jit import inline
from ksatlab.base.parameters import Parameter, choice, real
from ksatlab.base.types import Array, Params, Record
from ksatlab.formula.formula import Formula
from ksatlab.solvers.interface import Title
from ksatlab.solvers.local.engine.focus import look_ahead_whole_clause, violated_clause
from ksatlab.solvers.local.engine.layouts.choice import Reads
from ksatlab.solvers.local.engine.moves import breaks, clause_length, flip, uniform, variable_in
from ksatlab.solvers.local.engine.rule import MoveRule, local_solver
from ksatlab.solvers.local.engine.state import State, longest_clause

_TABULATED = 64


class Chances(NamedTuple):
    running_total: Array


@inline
def step(s: State, p: Record) -> None:
    clause, running_total, total = violated_clause(s), s.memory.running_total, 0.0
    length = clause_length(s, clause)
    for place in range(length):
        no_unroll()
        total += p.chances[min(int(breaks(s, variable_in(s, clause, place))), _TABULATED - 1)]
        running_total[place] = total
    drawn, chosen = uniform(s) * total, 0
    for place in range(length - 1):
        no_unroll()
        chosen += running_total[place] <= drawn
    flip(s, variable_in(s, clause, chosen))


def _fields(params: Params, formula: Formula) -> Params:
    cb, eps, is_polynomial = params["cb"], params["eps"], params["function"] == "polynomial"
    chances = [(eps + broken) ** -cb if is_polynomial else cb**-broken for broken in range(_TABULATED)]
    return {"chances": chances, "restart": params["restart"]}


SOLVER = local_solver(
    "probsat",
    "In a violated clause, flips a variable with a chance that falls with its break",
    MoveRule(
        step,
        look_ahead_whole_clause,
        fields=_fields,
        memory=lambda params, formula: Chances(np.zeros(longest_clause(formula))),
        reads=Reads.CLAUSE,
    ),
    Parameter(
        "function",
        choice("polynomial", "exponential"),
        "exponential",
        "the chance goes as (eps + break)^-cb, or as cb^-break",
        {3: "polynomial"} | dict.fromkeys((4, 5, 6, 7, 8), "exponential"),
    ),
    Parameter(
        "cb", real(0.1, 30), 2.85, "how fast it falls", {3: 2.06, 4: 2.85, 5: 3.7, 6: 5.1, 7: 5.4}, {8: 5.7}
    ),
    Parameter("eps", real(0.001, 100), 0.9, "see function"),
    revision=1,
    title=Title("probSAT", {"cb": "cb"}),
)
