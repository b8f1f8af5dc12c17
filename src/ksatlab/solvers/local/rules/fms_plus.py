"""This rule is FMS+ (Ardelius 2006, section 4.1), a variant of FMS that also penalises singly satisfied clauses."""

from dataclasses import replace

from ksatlab.base.jit import inline
from ksatlab.base.parameters import Parameter, real
from ksatlab.base.types import Record
from ksatlab.solvers.interface import Title
from ksatlab.solvers.local.engine.entries import true_entries
from ksatlab.solvers.local.engine.focus import focused_variable, look_ahead_one_variable
from ksatlab.solvers.local.engine.layouts.counts import weight_up_to
from ksatlab.solvers.local.engine.moves import breaks, flip, makes, uniform
from ksatlab.solvers.local.engine.rule import MoveRule, local_solver
from ksatlab.solvers.local.engine.state import State
from ksatlab.solvers.local.rules.fms import ETA


@inline
def step(s: State, p: Record) -> None:
    variable = focused_variable(s)
    broken, made = breaks(s, variable), makes(s, variable)
    singly_satisfied = made + weight_up_to(s, true_entries(s, variable), 2) - broken
    rise = broken - made + p.b * singly_satisfied
    if rise <= 0 or uniform(s) < p.eta**rise:
        flip(s, variable)


SOLVER = local_solver(
    "fms_plus",
    "FMS on ΔE + b·S1, where S1 counts the variable's clauses left with one true literal",
    MoveRule(step, look_ahead_one_variable, step_kind="proposal"),
    replace(ETA, tuned={5: 0.3, 6: 0.27, 7: 0.26, 8: 0.24}),
    Parameter("b", real(-10, 10), 0.02, "cost of a singly satisfied clause"),
    revision=1,
    weights=True,
    noise_parameter="eta",
    title=Title("FMS+", {"eta": "η", "b": "b"}),
)
