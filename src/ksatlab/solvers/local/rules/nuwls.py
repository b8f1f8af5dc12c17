"""These rules are NuWLS (Chu, Cai and Luo 2023) and SPB-MaxSAT (Zheng, Chen, Li and He 2024).

Both are clause-weighting searches for weighted partial MaxSAT. They share the step in `engine.maxsat`, and differ in
its constants, which this module chooses for a formula. Without hard clauses SPB is NuWLS.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from ksatlab.base.parameters import PROBABILITY, Parameter, integer, real
from ksatlab.base.types import Array, Params
from ksatlab.formula.formula import HARD, Formula
from ksatlab.solvers.interface import Solver, Title
from ksatlab.solvers.local.engine.maxsat import gains, step
from ksatlab.solvers.local.engine.rule import MoveRule, local_solver
from ksatlab.solvers.local.engine.weights import integer_costs

_NAMES = (
    "samples",
    "noise",
    "walk",
    "hard_step",
    "soft_step",
    "base",
    "cap",
    "hard_smoothing",
    "soft_smoothing",
)
# These are the constants of the authors' programs, by whether a formula is weighted and whether it has hard clauses.
# A soft clause's base weight is `base` times its cost over the mean cost. With a `base` of 0, it is the cost itself.
_NUWLS = {
    (True, True): (25, 0.036, 0.48, 30, 10, 3000, 200, 6.8e-5, 9.9e-7),
    (False, True): (96, 0.079, 0.087, 1, 1, 1000, 183, 2e-4, 6.6e-5),
    (True, False): (22, 0.036, 0.48, 1, 1, 0, 0, 0.0, 1e-3),
    (False, False): (94, 0.007, 0.047, 1, 1, 397, 550, 0.0, 0.002),
}
_SPB = {
    True: {"samples": 97, "hard_step": 28, "growth": 1.001},
    False: {"samples": 53, "hard_step": 1, "growth": 1.00072},
}
_LONG_CLAUSE, _STEPS_FOR_LONG_CLAUSES = 100, {"hard_step": 300, "soft_step": 100}
_EXACT_BITS = 50  # A double holds any sum of costs exactly if their total has no more bits than this.
_STEPS_IN_MEAN = 5.5  # Fractional weights have no unit, so they get that of the weights 1 to 10.
_STEP = integer(1, 10**6)
_SHARED_PARAMETERS = (
    Parameter("samples", integer(1), None, "good variables that a step compares"),
    Parameter("noise", PROBABILITY, None, "chance of flipping a random good variable"),
    Parameter(
        "walk", PROBABILITY, None, "chance of flipping a random variable of the clause in a local minimum"
    ),
    Parameter("hard_step", _STEP, None, "what a violated hard clause gains in a local minimum"),
)
_RESTART = Parameter(
    "restart", integer(1), 10**7, "a try ends this many steps after its lowest cost last fell"
)


class _Costs(NamedTuple):
    is_hard: Array
    soft: Array  # These are whole numbers, in proportion to the soft weights up to rounding, and 0 for hard clauses.
    mean: float
    is_weighted: bool  # Some soft weight is not 1.
    unit: float = (
        1.0  # A step of 1 is worth this much of `soft`, where the dynamic weights start at the costs.
    )


@functools.lru_cache(maxsize=1)
def _costs(formula: Formula) -> _Costs:
    if formula.weights is None or not formula.has_unequal_weights:
        return _Costs(np.zeros(formula.m, bool), np.ones(formula.m), 1.0, False)
    is_hard = formula.weights == HARD
    is_weighted = bool((formula.weights[~is_hard] != 1).any())
    soft = np.where(is_hard, 0.0, integer_costs(formula.weights)[0] if is_weighted else 1)
    soft = np.ceil(np.ldexp(soft, -max(math.frexp(soft.sum())[1] - _EXACT_BITS, 0)))
    mean = float(soft.sum() / max((~is_hard).sum(), 1)) or 1.0
    is_whole = (formula.weights % 1 == 0).all()
    unit = np.gcd.reduce(soft.astype(np.int64)) if is_whole else mean // _STEPS_IN_MEAN
    return _Costs(is_hard, soft, mean, is_weighted, max(float(unit), 1.0))


def _constants(is_spb: bool, params: Params, formula: Formula) -> Params:
    costs = _costs(formula)
    has_hard = bool(costs.is_hard.any())
    constants: Params = dict(zip(_NAMES, _NUWLS[costs.is_weighted, has_hard], strict=True), growth=1.0)
    if is_spb and has_hard:
        constants |= _SPB[costs.is_weighted]
    elif costs.is_weighted and has_hard and formula.lengths[~costs.is_hard].mean() > _LONG_CLAUSE:
        constants |= _STEPS_FOR_LONG_CLAUSES
    constants |= {name: value for name, value in params.items() if value is not None}
    if not constants["base"]:
        constants |= {name: constants[name] * costs.unit for name in ("soft_step", "cap")}
    return constants | {"shares_weight": is_spb and has_hard}


def _fields(is_spb: bool, params: Params, formula: Formula) -> Params:
    costs, constants = _costs(formula), _constants(is_spb, params, formula)
    shared = {
        "per_cost": 1 / costs.mean if constants["shares_weight"] else 0.0,
        "first_shared_weight": float(not costs.is_weighted),
    }
    steps = {name: float(constants[name]) for name in ("hard_step", "soft_step", "cap")}
    return gains.FIELDS | step.FIELDS | constants | steps | shared


def _memory(is_spb: bool, params: Params, formula: Formula) -> gains.Gains:
    costs, constants = _costs(formula), _constants(is_spb, params, formula)
    is_shared = ~costs.is_hard & constants["shares_weight"]
    base = np.ceil(constants["base"] * costs.soft / costs.mean) if constants["base"] else costs.soft
    ceiling = np.where(costs.is_hard | is_shared, 0, base + constants["cap"])
    return gains.new_gains(formula.n, costs.soft.copy(), is_shared.astype(np.uint8), ceiling)


def _solver(name: str, summary: str, *parameters: Parameter, is_spb: bool, title: Title) -> Solver:
    """Declare one of the two solvers. A parameter without a value takes the published one for the formula's kind."""
    rule = MoveRule(
        step.step,
        begin_try=step.begin_try,
        fields=functools.partial(_fields, is_spb),
        memory=functools.partial(_memory, is_spb),
        kept=gains.KEPT,
    )
    return local_solver(
        name,
        summary,
        rule,
        *_SHARED_PARAMETERS,
        *parameters,
        _RESTART,
        revision=2,
        weights=True,
        title=title,
        memory=lambda params, size: 80 * size.m + 120 * size.n,
    )


NUWLS = _solver(
    "nuwls",
    "NuWLS, for weighted partial MaxSAT: greedy flips, with a dynamic weight for each hard and soft clause",
    Parameter("soft_step", _STEP, None, "what a violated soft clause gains in a feasible local minimum"),
    Parameter("cap", integer(0, 10**6), None, "how far a soft clause's weight may rise above its base"),
    Parameter(
        "hard_smoothing", PROBABILITY, None, "chance that a local minimum lowers the hard weights instead"
    ),
    Parameter(
        "soft_smoothing", PROBABILITY, None, "chance that a local minimum lowers the soft weights instead"
    ),
    is_spb=False,
    title=Title("NuWLS"),
)
SPB = _solver(
    "spb",
    "SPB-MaxSAT, for weighted partial MaxSAT: as nuwls, but all soft clauses share one growing multiplier",
    Parameter(
        "growth", real(1, 2), None, "the factor δ by which the multiplier grows while the cost is no new best"
    ),
    is_spb=True,
    title=Title("SPB-MaxSAT"),
)
