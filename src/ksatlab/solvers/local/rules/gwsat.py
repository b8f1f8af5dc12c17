"""This rule is GSAT with random-walk steps (Selman and Kautz 1993)."""

from ksatlab.base.jit import inline
from ksatlab.base.parameters import PROBABILITY, Parameter
from ksatlab.base.types import Params, Record
from ksatlab.formula.formula import Formula
from ksatlab.solvers.interface import Title
from ksatlab.solvers.local.engine.entries import false_entries
from ksatlab.solvers.local.engine.greedy import begin_try, flip, new_score_tree
from ksatlab.solvers.local.engine.moves import (
    below,
    clause_length,
    uniform,
    variable_in,
    violated_at,
    violated_count,
)
from ksatlab.solvers.local.engine.rule import MoveRule, local_solver
from ksatlab.solvers.local.engine.state import State, longest_clause
from ksatlab.solvers.local.engine.tournament import draw_min


@inline
def step(s: State, p: Record) -> None:
    flip(s, _variable_of_violated_clause(s, p) if uniform(s) < p.walk else draw_min(s))


@inline
def _variable_of_violated_clause(s: State, p: Record) -> int:
    """Draw uniformly among the variables of violated clauses.

    Rejection sampling cancels the advantage of a variable that occurs in several of them, or in a short one.
    """
    while True:
        clause, place = violated_at(s, below(s, violated_count(s))), below(s, p.longest)
        if place < clause_length(s, clause):
            variable, make_count = variable_in(s, clause, place), 0
            for entry in false_entries(s, variable):
                make_count += s.true_count[s.occurrences[entry]] == 0
            if below(s, make_count) == 0:
                return variable


def _fields(params: Params, formula: Formula) -> Params:
    return params | {"longest": longest_clause(formula)}


SOLVER = local_solver(
    "gwsat",
    "GSAT, but some steps flip a uniform one of the variables in violated clauses",
    MoveRule(
        step, begin_try=begin_try, fields=_fields, memory=lambda params, formula: new_score_tree(formula)
    ),
    Parameter("walk", PROBABILITY, 0.5, "chance of such a step", tuned={7: 0.42, 8: 0.43}),
    revision=1,
    weights=True,
    title=Title("GWSAT", {"walk": "wp"}),
)
