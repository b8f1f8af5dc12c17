"""In Adaptive Novelty+ (Hoos 2002), the noise rises while the search stagnates, and falls as it improves."""

from ksatlab.base.jit import inline
from ksatlab.base.parameters import PROBABILITY, Parameter, real
from ksatlab.base.types import Record
from ksatlab.solvers.interface import Title
from ksatlab.solvers.local.engine.focus import look_ahead_whole_clause
from ksatlab.solvers.local.engine.layouts.choice import Reads
from ksatlab.solvers.local.engine.moves import violated_count
from ksatlab.solvers.local.engine.rule import MoveRule, local_solver, with_variables
from ksatlab.solvers.local.engine.state import State
from ksatlab.solvers.local.rules import novelty_plus


@inline
def step(s: State, p: Record) -> None:
    novelty_plus.step(s, p)
    if s.now.step + 1 - p.adapted_at > int(s.m * p.theta + 1e-9):
        p.noise += (1 - p.noise) * p.phi
    elif violated_count(s) < p.violated_then:
        p.noise -= p.noise * p.phi / 2
    else:
        return
    p.adapted_at, p.violated_then = s.now.step + 1, violated_count(s)


@inline
def _begin_try(s: State, p: Record) -> None:
    novelty_plus.begin_try(s, p)
    p.noise, p.adapted_at, p.violated_then = 0, s.now.step, violated_count(s)


SOLVER = local_solver(
    "adaptive_novelty",
    "Novelty+ that sets its own noise",
    MoveRule(
        step,
        look_ahead_whole_clause,
        _begin_try,
        fields=with_variables(noise=0.0, adapted_at=0, violated_then=0),
        memory=novelty_plus.new_ages,
        kept=("flipped_at",),
        reads=Reads.ANYTHING,
    ),
    novelty_plus.WALK,
    Parameter("theta", real(0, 1000), 1 / 6, "steps without improvement before the noise rises, per clause"),
    Parameter("phi", PROBABILITY, 0.2, "size of a change of noise"),
    revision=1,
    title=Title("Adaptive Novelty+"),
)
