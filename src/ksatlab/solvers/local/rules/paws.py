"""This rule is PAWS, the pure additive weighting scheme (Thornton, Pham, Bain and Ferreira 2004)."""

from ksatlab.base.jit import inline
from ksatlab.base.parameters import PROBABILITY, Parameter, integer
from ksatlab.base.types import Record
from ksatlab.solvers.interface import Title
from ksatlab.solvers.local.engine.moves import uniform, violated_at, violated_count
from ksatlab.solvers.local.engine.rule import MoveRule, local_solver, with_variables
from ksatlab.solvers.local.engine.state import State
from ksatlab.solvers.local.engine.tournament import draw_min, min_key
from ksatlab.solvers.local.engine.weighting import KEPT, add_weight, begin_try, flip, new_weighting


@inline
def step(s: State, p: Record) -> None:
    if min_key(s) < 0 or (min_key(s) == 0 and uniform(s) < p.flat):
        flip(s, draw_min(s))
        return
    for index in range(violated_count(s)):
        _raise_weight(s, p, violated_at(s, index))
    p.increases += 1
    if p.increases > p.max_increases:
        p.increases = 0
        _decay(s, p)


@inline
def _raise_weight(s: State, p: Record, clause: int) -> None:
    """Add 1 to a weight. `clause_notes[:p.heavy]` lists the clauses above weight 1, so that a decay visits only
    those.
    """
    if s.memory.weight[clause] == 1:
        s.memory.clause_notes[p.heavy] = clause
        p.heavy += 1
    add_weight(s, clause, 1.0)


@inline
def _decay(s: State, p: Record) -> None:
    heavy, still_heavy = s.memory.clause_notes, 0
    for index in range(p.heavy):
        clause = heavy[index]
        add_weight(s, clause, -1.0)
        heavy[still_heavy] = clause
        still_heavy += s.memory.weight[clause] > 1
    p.heavy = still_heavy


@inline
def _begin_try(s: State, p: Record) -> None:
    p.heavy = p.increases = 0
    begin_try(s, p)


SOLVER = local_solver(
    "paws",
    "As breakout, with some flat moves, and with weights that decay by 1 now and then",
    MoveRule(
        step,
        begin_try=_begin_try,
        fields=with_variables(heavy=0, increases=0),
        memory=lambda params, formula: new_weighting(formula, tickets_by_make_count=True, bookkeeping=True),
        kept=(*KEPT, "clause_notes"),
        step_kind="flip or reweighing",
    ),
    Parameter("max_increases", integer(0), 10, "weights decay after one more increase than this"),
    Parameter("flat", PROBABILITY, 0.15, "chance of taking a flat move where there is no descent"),
    revision=1,
    title=Title("PAWS"),
)
