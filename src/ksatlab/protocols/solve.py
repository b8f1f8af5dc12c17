"""The default protocol, which searches from a random assignment until it finds a solution or reaches the cutoff."""

from ksatlab.base.types import Params
from ksatlab.protocols.interface import Protocol
from ksatlab.solvers.interface import RunningSearch, Setup, Solver


def _start(solver: Solver, setup: Setup, params: Params) -> RunningSearch:
    return solver.start(setup)


PROTOCOL = Protocol("solve", "Searches until a solution or the cutoff", 1, (), _start)
