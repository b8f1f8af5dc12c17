"""This rule is DLM (Shang and Wah 1998), with Wu and Wah's trap escaping (1999) and distance penalty (2000).

`clause_notes` counts how often each clause was violated in a trap. `variable_notes` holds the step of each
variable's last flip, followed by the Hamming distance from each earlier assignment in `history`.
"""

import math

from ksatlab.base.jit import inline
from ksatlab.base.parameters import Parameter, integer, real
from ksatlab.base.types import Params, Record
from ksatlab.formula.formula import Formula
from ksatlab.solvers.interface import Title
from ksatlab.solvers.local.engine.moves import clause_length, variable_in, violated_at, violated_count
from ksatlab.solvers.local.engine.rule import MoveRule, local_solver
from ksatlab.solvers.local.engine.state import State
from ksatlab.solvers.local.engine.weighting import KEPT, add_weight, begin_try, flip, new_weighting


@inline
def step(s: State, p: Record) -> None:
    variable, rise = _best_move(s, p)
    if rise <= 0:
        _move(s, p, variable)
    elif p.trap_ratio:
        for index in range(violated_count(s)):
            _count_trap(s, p, violated_at(s, index))
    p.stalled += rise >= 0
    if p.stalled >= p.theta1 or rise > 0:
        p.stalled = 0
        _raise_multipliers(s, p)


@inline
def _best_move(s: State, p: Record) -> tuple[int, float]:
    """Return the best variable of a violated clause that is not tabu, and its cost. Ties go to the oldest variable."""
    best, chosen = (math.inf, 0), 0
    for index in range(violated_count(s)):
        clause = violated_at(s, index)
        for place in range(clause_length(s, clause)):
            variable = variable_in(s, clause, place)
            flipped_at = s.memory.variable_notes[variable]
            if flipped_at == 0 or s.now.step - flipped_at >= p.tenure:
                rank = (s.memory.score[variable] - _distance_gained(s, p, variable), flipped_at)
                if rank < best:
                    best, chosen = rank, variable
    return chosen, best[0]


@inline
def _distance_gained(s: State, p: Record, variable: int) -> int:
    """Return how much the flip adds to the distances from the assignments in `history`, each capped at `radius`."""
    gain = 0
    for point in range(min(p.remembered, p.history)):
        distance = s.memory.variable_notes[s.n + point]
        after = distance + (1 if s.value[variable] == s.memory.history[variable, point] else -1)
        gain += min(after, p.radius) - min(distance, p.radius)
    return gain


@inline
def _move(s: State, p: Record, variable: int) -> None:
    counters, history = s.memory.variable_notes, s.memory.history
    for point in range(min(p.remembered, p.history)):
        counters[s.n + point] += 1 if s.value[variable] == history[variable, point] else -1
    flip(s, variable)
    counters[variable] = s.now.step + 1
    if p.history and s.now.flips % p.history_every == 0:
        point = p.remembered % p.history
        for other in range(s.n):
            history[other, point] = s.value[other]
        counters[s.n + point] = 0
        p.remembered += 1


@inline
def _count_trap(s: State, p: Record, clause: int) -> None:
    traps = s.memory.clause_notes
    traps[clause] += 1
    p.traps += 1
    if traps[clause] > traps[p.most_trapped]:
        p.most_trapped = clause


@inline
def _raise_multipliers(s: State, p: Record) -> None:
    """Raise the Lagrange multipliers λ of the violated clauses, and periodically lower all. A clause weighs 1 + λ."""
    for index in range(violated_count(s)):
        add_weight(s, violated_at(s, index), 1.0)
    p.rises += 1
    if p.rises % p.theta2 == 0:
        for clause in range(s.m):
            if s.memory.weight[clause] > 1:
                add_weight(s, clause, -1.0)
    if p.traps and s.memory.clause_notes[p.most_trapped] * s.m >= p.trap_ratio * p.traps:
        add_weight(s, p.most_trapped, 1.0)
        p.traps -= s.memory.clause_notes[p.most_trapped]
        s.memory.clause_notes[p.most_trapped] = 0


@inline
def _begin_try(s: State, p: Record) -> None:
    p.stalled = p.rises = p.traps = p.most_trapped = p.remembered = 0
    begin_try(s, p)


def _fields(params: Params, formula: Formula) -> Params:
    counters = dict.fromkeys(("stalled", "rises", "traps", "most_trapped", "remembered"), 0)
    return params | counters | {"trap_ratio": params["trap_ratio"] or 0.0}


SOLVER = local_solver(
    "dlm",
    "The discrete Lagrangian method: tabu descent on the violated clauses, each weighing 1 + λ",
    MoveRule(
        step,
        begin_try=_begin_try,
        fields=_fields,
        memory=lambda params, formula: new_weighting(formula, bookkeeping=True, history=params["history"]),
        kept=(*KEPT, "clause_notes", "variable_notes", "history"),
        step_kind="flip or reweighing",
    ),
    Parameter(
        "theta1", integer(1), 50, "flat moves before the violated clauses' λ rise; they also rise in a trap"
    ),
    Parameter("theta2", integer(1), 12, "rises before every λ falls by 1"),
    Parameter("tenure", integer(0), 3, "steps for which a flipped variable is tabu"),
    Parameter(
        "trap_ratio",
        real(1),
        None,
        "trap escaping: an extra rise for a clause trapped so many times more than the mean",
    ),
    Parameter("history", integer(0, 100), 0, "distance penalty: how many earlier points to keep away from"),
    Parameter("history_every", integer(1), 100, "flips between those points"),
    Parameter("radius", integer(1), 2, "the distance beyond which a point no longer repels"),
    revision=1,
    title=Title("DLM"),
)
