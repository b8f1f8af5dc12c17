"""This rule is Focused Metropolis Search (Seitz, Alava and Orponen 2005)."""

import numpy as np

from ksatlab.base.intrinsics import unsigned
from ksatlab.base.jit import inline
from ksatlab.base.parameters import PROBABILITY, Parameter
from ksatlab.base.types import Params, Record
from ksatlab.formula.formula import Formula
from ksatlab.solvers.interface import Title
from ksatlab.solvers.local.engine.focus import focused_variable, look_ahead_one_variable
from ksatlab.solvers.local.engine.layouts.choice import Reads
from ksatlab.solvers.local.engine.moves import breaks, flip, makes, uniform
from ksatlab.solvers.local.engine.rule import MoveRule, local_solver
from ksatlab.solvers.local.engine.state import State

ETA = Parameter(
    "eta",
    PROBABILITY,
    0.3,
    "an uphill flip has probability eta^ΔE",
    {3: 0.36, 4: 0.293},
    {5: 0.217, 6: 0.185, 7: 0.157, 8: 0.135},
)
_TABULATED = 32


@inline
def step(s: State, p: Record) -> None:
    variable = focused_variable(s)
    drawn, broken = uniform(s), breaks(s, variable)
    # The make count is at least 1, for the picked clause. If that decides the move, it need not be computed.
    is_accepted = not s.weighted and drawn < _chance(s, p, broken - 1)
    if is_accepted or drawn < _chance(s, p, broken - makes(s, variable)):
        flip(s, variable)


@inline
def _chance(s: State, p: Record, energy_change: float) -> float:
    rise = max(energy_change, 0.0)
    return p.eta**rise if s.weighted or rise >= _TABULATED else p.powers[unsigned(rise)]


def _fields(params: Params, formula: Formula) -> Params:
    return params | {"powers": np.cumprod([1.0] + [params["eta"]] * (_TABULATED - 1))}


SOLVER = local_solver(
    "fms",
    "Focused Metropolis Search: the Metropolis rule on a uniform variable of a violated clause",
    MoveRule(step, look_ahead_one_variable, fields=_fields, step_kind="proposal", reads=Reads.VARIABLE),
    ETA,
    revision=1,
    weights=True,
    noise_parameter="eta",
    title=Title("FMS", {"eta": "η"}),
)
