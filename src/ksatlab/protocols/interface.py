"""What a protocol is, and the setting that joins one to a solver."""

from collections.abc import Callable
from dataclasses import dataclass, field

from ksatlab.base.errors import InputError
from ksatlab.base.types import Params
from ksatlab.solvers.interface import Search, Setup, Solver
from ksatlab.solvers.parameters import Parameter


@dataclass(frozen=True)
class Protocol:
    name: str
    summary: str
    revision: int
    parameters: tuple[Parameter, ...]
    start: Callable[[Solver, Setup, Params], Search]
    family: str | None = None  # of the solvers it needs

    def check_solver(self, solver: Solver) -> None:
        if self.family not in (None, solver.family):
            needed = "a local search" if self.family == "local" else "a message-passing solver"
            raise InputError(f"the protocol {self.name} needs {needed}, which {solver.name} is not")


@dataclass(frozen=True)
class Setting:
    """A solver and a protocol with every parameter filled in: all of a run but its instance and seed."""

    solver: str
    revision: int
    params: Params
    protocol: str = "solve"
    protocol_revision: int = 1
    protocol_params: Params = field(default_factory=dict)
    # Where things are, which is no part of a run's key: the study file's folder, and a user's solver.
    folder: str = "."
    plugin: str | None = None

    def key_fields(self) -> Params:
        return {name: value for name, value in vars(self).items() if name not in ("folder", "plugin")}
