"""One run from start to finish: searching, keeping its time, and checking what it claims."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ksatlab.base.errors import KsatlabError
from ksatlab.base.jit import cpu_time
from ksatlab.base.types import Array, Series
from ksatlab.formula.formula import Formula
from ksatlab.measures.recount import recount
from ksatlab.measures.whitening import whiten
from ksatlab.protocols.interface import Setting
from ksatlab.protocols.registry import find_protocol
from ksatlab.solvers.interface import Outcome, Saved, Setup
from ksatlab.solvers.registry import find_solver

NO_LIMIT = 2**63 - 1


class RecountError(KsatlabError):
    """A solver's claim that the clauses do not bear out."""


@dataclass
class Checked:
    """An outcome that has passed the recount, with the measures of its assignment."""

    columns: dict[str, Any]
    details: dict[str, Any]
    assignment: Array | None
    series: Series


class Run:
    def __init__(self, formula: Formula, setting: Setting, seed: int, saved: Saved | None = None) -> None:
        solver, protocol = find_solver(setting.solver), find_protocol(setting.protocol)
        if (solver.revision, protocol.revision) != (setting.revision, setting.protocol_revision):
            raise KsatlabError(
                f"this run belongs to revision {setting.revision} of {solver.name} and revision "
                f"{setting.protocol_revision} of the protocol {protocol.name}, but revisions {solver.revision} "
                f"and {protocol.revision} are installed; use the version of ksatlab that planned it"
            )
        solver.check_weights(formula.has_unequal_weights, setting.params)
        self.formula = formula
        began = cpu_time()
        setup = Setup(formula, setting.params, seed, saved=saved)
        self.search = protocol.start(solver, setup, setting.protocol_params)
        self.cpu_seconds = float(saved["cpu_seconds"]) if saved else max(cpu_time() - began, 0.0)

    def advance(self, max_steps: int) -> bool:
        began = cpu_time()
        is_done = self.search.advance(max_steps)
        self.cpu_seconds += max(cpu_time() - began, 0.0)
        return is_done

    def save(self) -> Saved | None:
        saved = self.search.save()
        return None if saved is None else saved | {"cpu_seconds": np.array(self.cpu_seconds)}

    def checked(self) -> Checked:
        outcome = self.search.outcome()
        starts = outcome.chain_starts
        columns = {
            "status": outcome.status,
            "ended": outcome.ended,
            "steps": outcome.steps,
            "flips": outcome.flips,
            "chain_length": outcome.steps / starts - 1 if starts else None,
            "cpu_seconds": self.cpu_seconds,
        }
        if outcome.assignment is not None:
            columns |= self._measure(outcome, outcome.assignment)
        elif outcome.status == "solved":
            raise RecountError("the solver claims a solution, but gives none")
        return Checked(columns, outcome.details, outcome.assignment, outcome.series)

    def _measure(self, outcome: Outcome, values: Array) -> dict[str, Any]:
        counted = recount(self.formula, values)
        if outcome.energy is not None and not counted.matches(outcome.energy):
            raise RecountError(f"the solver claims energy {outcome.energy}, but it is {counted.energy}")
        if (outcome.status == "solved") != counted.is_solution:
            raise RecountError(f"the solver says '{outcome.status}', but the energy is {counted.energy}")
        columns: dict[str, Any] = {"best_energy": counted.energy}
        if self.formula.weights is not None:
            columns["hard_violated"] = counted.hard_violated
        if counted.is_solution:
            whitening = whiten(self.formula, values)
            columns |= {"awd": whitening.awd, "core_fraction": whitening.core_fraction}
        return columns
