"""What every solver offers to the rest of the project."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

from ksatlab.base.errors import InputError
from ksatlab.base.types import Array, Params, Series
from ksatlab.formula.formula import Formula
from ksatlab.solvers.parameters import Parameter, resolve

Saved = dict[str, Array]


@dataclass(frozen=True)
class Setup:
    """All that a search depends on."""

    formula: Formula
    params: Params
    seed: int
    initial: Array | None = None  # an assignment to start from, in place of a random one
    saved: Saved | None = None  # carry on from here


@dataclass
class Outcome:
    """What a search claims. Nothing in it has been recounted."""

    status: str
    ended: bool  # of its own accord, so that a higher cutoff would change nothing
    steps: int
    flips: int | None = None
    assignment: Array | None = None
    energy: float | None = None
    chain_starts: int | None = None
    details: dict[str, Any] = field(default_factory=dict)
    series: Series = field(default_factory=dict)


class Search(Protocol):
    """A search in progress. How it is cut into slices, saved and resumed never changes its course."""

    @property
    def steps(self) -> int: ...

    @property
    def best_energy(self) -> float | None: ...

    def advance(self, max_steps: int) -> bool:
        """Work for a fraction of a second. Returns whether the search has ended or reached `max_steps`."""

    def save(self) -> Saved | None:
        """None if this search cannot be resumed."""

    def outcome(self) -> Outcome: ...


@dataclass(frozen=True)
class Solver:
    name: str
    summary: str
    revision: int  # raise it with any change that alters a trajectory: stored runs are then recomputed
    parameters: tuple[Parameter, ...]
    start: Callable[[Setup], Search]
    honours_weights: bool = False

    def resolve(self, given: Mapping[str, Any], k: int | None) -> Params:
        return resolve(self.name, self.parameters, given, k)

    def check_weights(self, weighted: bool) -> None:
        if weighted and not self.honours_weights:
            raise InputError(
                f"{self.name} cannot honour clause weights or hard clauses; "
                "`ksatlab solvers` shows the solvers that do"
            )
