"""This rule is simulated annealing (Kirkpatrick, Gelatt and Vecchi 1983).

The schedule does not depend on the cutoff, so that a run can be continued. Instead each cooling takes twice as long
as the previous one, so a cutoff beyond the first includes a finished cooling of over a quarter of its steps.
"""

import math

from ksatlab.base.jit import inline
from ksatlab.base.parameters import Parameter, integer, real
from ksatlab.base.types import Params, Record
from ksatlab.formula.formula import Formula
from ksatlab.solvers.interface import Schedule, Title
from ksatlab.solvers.local.engine.metropolis import flip, recompute_scores, skip_rejections
from ksatlab.solvers.local.engine.moves import below, metropolis_accepts
from ksatlab.solvers.local.engine.rule import MoveRule, local_solver, with_variables
from ksatlab.solvers.local.engine.scores import new_scores
from ksatlab.solvers.local.engine.state import State


@inline
def _skip(s: State, p: Record, last: int) -> None:
    skip_rejections(s, p.eta, min(last, p.sweep_end))


@inline
def step(s: State, p: Record) -> None:
    if s.now.step >= p.sweep_end:
        _begin_sweep(s, p)
    variable = below(s, s.n)
    if metropolis_accepts(s, s.memory.score[variable], p.eta):
        flip(s, variable)


@inline
def _begin_sweep(s: State, p: Record) -> None:
    if p.sweep == p.length:
        p.sweep, p.length, p.start = 0, 2 * p.length, p.start * p.reheat
    p.sweep += 1
    p.sweep_end = s.now.step + s.n
    p.eta = math.exp(-1 / (p.start + (p.cold - p.start) * p.sweep / p.length))


@inline
def _begin_try(s: State, p: Record) -> None:
    p.sweep, p.length, p.sweep_end, p.start = 0, p.sweeps, 0, p.hot
    recompute_scores(s)


def _schedule(params: Params, k: int | None) -> Schedule:
    return Schedule(params["sweeps"] * (2 ** (params["coolings"] or 1) - 1), ends=bool(params["coolings"]))


def _step_limit(params: Params, formula: Formula) -> int | None:
    return params["coolings"] and int(_schedule(params, formula.k).steps_per_n) * formula.n


SOLVER = local_solver(
    "annealing",
    "Metropolis on a uniform variable, while the temperature falls linearly from sweep to sweep",
    MoveRule(
        step,
        begin_try=_begin_try,
        fields=with_variables(sweep=0, length=0, sweep_end=0, eta=0.0, start=0.0),
        memory=lambda params, formula: new_scores(formula),
        step_limit=_step_limit,
        step_kind="proposal",
        skip=_skip,
    ),
    Parameter("hot", real(0, 1000, above=True), 0.3, "temperature at the start of a cooling"),
    Parameter("cold", real(1e-6, 1000), 0.05, "temperature at its end"),
    Parameter(
        "sweeps", integer(1, 10**12), 100, "length of the first cooling, in N steps; each next one doubles it"
    ),
    Parameter("reheat", real(1, 10), 1.0, "each cooling starts so many times hotter than the last"),
    Parameter("coolings", integer(1, 60), None, "end after so many; by default go on until the cutoff"),
    revision=1,
    schedule=_schedule,
    weights=True,
    title=Title("Annealing", {"hot": "hot", "cold": "cold"}),
)
