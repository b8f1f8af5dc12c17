"""This rule is ASAT (Ardelius and Aurell 2006)."""

from ksatlab.base.jit import inline
from ksatlab.base.parameters import PROBABILITY, Parameter
from ksatlab.base.types import Record
from ksatlab.solvers.interface import Title
from ksatlab.solvers.local.engine.focus import focused_variable, look_ahead_one_variable
from ksatlab.solvers.local.engine.layouts.choice import Reads
from ksatlab.solvers.local.engine.moves import breaks, flip, makes, uniform
from ksatlab.solvers.local.engine.rule import MoveRule, local_solver
from ksatlab.solvers.local.engine.state import State


@inline
def step(s: State, p: Record) -> None:
    variable = focused_variable(s)
    if uniform(s) < p.p or not _is_uphill(s, variable):
        flip(s, variable)


@inline
def _is_uphill(s: State, variable: int) -> bool:
    broken = breaks(s, variable)
    # The make count is at least 1, for the picked clause. If that decides the move, it need not be computed.
    return (s.weighted or broken > 1) and broken > makes(s, variable)


SOLVER = local_solver(
    "asat",
    "As FMS, but an uphill flip has the same probability whatever its size",
    MoveRule(step, look_ahead_one_variable, step_kind="proposal", reads=Reads.VARIABLE),
    # Above K = 3, the values are a little below the noise at which simulated heating escapes.
    Parameter(
        "p",
        PROBABILITY,
        0.1,
        "chance of an uphill flip",
        {3: 0.22},
        {4: 0.1, 5: 0.065, 6: 0.045, 7: 0.03, 8: 0.018},
    ),
    revision=1,
    weights=True,
    noise_parameter="p",
    title=Title("ASAT", {"p": "p"}),
)
