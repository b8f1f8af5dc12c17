"""This rule is SAPS, scaling and probabilistic smoothing (Hutter, Tompkins and Hoos 2002)."""

from ksatlab.base.jit import inline
from ksatlab.base.parameters import PROBABILITY, Parameter, real
from ksatlab.base.types import Record
from ksatlab.solvers.interface import Title
from ksatlab.solvers.local.engine.moves import below, uniform, violated_at, violated_count
from ksatlab.solvers.local.engine.rule import MoveRule, local_solver, with_variables
from ksatlab.solvers.local.engine.state import State
from ksatlab.solvers.local.engine.tournament import draw_min, min_key
from ksatlab.solvers.local.engine.weighting import (
    KEPT,
    add_weight,
    begin_try,
    default_weighting,
    flip,
    rescore,
)

_RESCALE_AT = 1000.0


@inline
def step(s: State, p: Record) -> None:
    if min_key(s) < -p.threshold:
        flip(s, draw_min(s))
    elif uniform(s) < p.walk:
        flip(s, below(s, s.n))
    else:
        _reweigh(s, p)


@inline
def _reweigh(s: State, p: Record) -> None:
    weight = s.memory.weight
    shift = (1 - p.rho) * p.total / s.m if uniform(s) < p.smoothing else 0.0
    heaviest = 0.0
    for index in range(violated_count(s)):
        heaviest = max(heaviest, weight[violated_at(s, index)] + shift)
    factor = 1 / _RESCALE_AT if heaviest > _RESCALE_AT else 1.0
    if shift or factor < 1:
        for clause in range(s.m):
            weight[clause] = (weight[clause] + shift) * factor
        p.total = (p.total + shift * s.m) * factor
        rescore(s)
    for index in range(violated_count(s)):
        clause = violated_at(s, index)
        increase = (p.alpha - 1) * weight[clause]
        p.total += increase
        add_weight(s, clause, increase)


@inline
def _begin_try(s: State, p: Record) -> None:
    p.total = s.m
    begin_try(s, p)


SOLVER = local_solver(
    "saps",
    "Descends on weighted clauses; in a local minimum scales the violated ones, and now and then smooths all",
    MoveRule(
        step,
        begin_try=_begin_try,
        fields=with_variables(total=0.0),
        memory=default_weighting,
        kept=KEPT,
        step_kind="flip or reweighing",
    ),
    Parameter("alpha", real(1, 100), 1.3, "factor on the weights of violated clauses"),
    Parameter("rho", PROBABILITY, 0.8, "smoothing adds 1 - rho of the mean weight to each"),
    Parameter("smoothing", PROBABILITY, 0.05, "chance of smoothing in a local minimum"),
    Parameter("walk", PROBABILITY, 0.01, "chance of flipping a uniform variable there instead"),
    Parameter("threshold", real(0), 0.1, "the gain that a flip must exceed to count as a descent"),
    revision=1,
    title=Title("SAPS"),
)
