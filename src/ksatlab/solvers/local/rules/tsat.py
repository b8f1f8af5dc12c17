"""This rule is GSAT with a tabu list (Mazure, Saïs and Grégoire 1997)."""

from ksatlab.base.jit import inline
from ksatlab.base.parameters import Parameter, integer
from ksatlab.base.types import Record
from ksatlab.solvers.interface import Title
from ksatlab.solvers.local.engine import greedy
from ksatlab.solvers.local.engine.greedy import flip, new_score_tree, set_handicap
from ksatlab.solvers.local.engine.rule import MoveRule, local_solver, with_variables
from ksatlab.solvers.local.engine.state import State
from ksatlab.solvers.local.engine.tournament import EXCLUDED, draw_min


@inline
def step(s: State, p: Record) -> None:
    variable, recent = draw_min(s), s.memory.recent
    if len(recent):
        if p.flipped >= len(recent):
            set_handicap(s, recent[p.flipped % len(recent)], 0.0)
        recent[p.flipped % len(recent)], s.memory.handicap[variable] = variable, EXCLUDED
        p.flipped += 1
    flip(s, variable)


@inline
def _begin_try(s: State, p: Record) -> None:
    p.flipped = 0
    greedy.begin_try(s, p)


SOLVER = local_solver(
    "tsat",
    "GSAT that may not flip a variable again for some steps",
    MoveRule(
        step,
        begin_try=_begin_try,
        fields=with_variables(flipped=0),
        memory=lambda params, formula: new_score_tree(formula, max(min(params["tenure"], formula.n - 1), 0)),
        kept=("handicap", "tree", "recent"),
    ),
    Parameter("tenure", integer(0), 10, "steps for which a flipped variable is tabu; at most N - 1 are used"),
    revision=1,
    weights=True,
    title=Title("TSAT", {"tenure": "tenure"}),
)
