"""Turns what searches claim into rows of the table of runs, once a recount has confirmed it.

A kernel hands over many runs at once. Any other search hands over its `Outcome`, which becomes a block of one.
"""

from dataclasses import replace

import numpy as np

from ksatlab.base.errors import KsatlabError
from ksatlab.base.rows import Block, Ragged, Row, as_stored, repeated
from ksatlab.base.types import Array
from ksatlab.formula.stack import Stack
from ksatlab.measures.assignments import ASSIGNMENT_MEASURES, assignment_measures
from ksatlab.measures.recount import Recount, Recounts, recount_all
from ksatlab.protocols.columns import RESULT_SCHEMA, STATE
from ksatlab.protocols.results import as_json_cell, pack_state
from ksatlab.solvers.improvements import as_saved, as_series, is_last_in_interval
from ksatlab.solvers.interface import IMPROVEMENTS, Outcome, Saved, failure
from ksatlab.solvers.local.engine.blocks import Finished
from ksatlab.solvers.local.engine.state import BEST
from ksatlab.solvers.local.engine.weights import Weights


class RecountError(KsatlabError):
    """A solver's claim disagrees with the recount of its assignment. `number` is that of the run in its block."""

    def __init__(self, message: str, number: int = 0) -> None:
        super().__init__(message)
        self.number = number


def checked_outcome(outcome: Outcome, stack: Stack, counted: Recounts | None, saved: Saved | None) -> Block:
    """Return the row of one run. `counted` is the recount of its assignment, and `saved` its state, if it has them."""
    given = {
        name: value for name, value in vars(outcome).items() if name in RESULT_SCHEMA and value is not None
    }
    cells = given | {
        "details": as_json_cell(outcome.details),
        "own_columns": as_json_cell(outcome.own_columns),
    }
    series = outcome.series | (
        {STATE: {"bytes": np.frombuffer(pack_state(saved), np.uint8)}} if saved else {}
    )
    claims = Block.of([Row(cells, series)], {name: RESULT_SCHEMA[name] for name in (*cells, "steps")})
    best = None if outcome.assignment is None else outcome.assignment[None]
    energy = None if outcome.energy is None else np.array([outcome.energy], object)
    return _checked(claims, np.array([outcome.chain_starts or 0]), stack, best, energy, counted)


def checked_block(finished: Finished, stack: Stack, weights: Weights) -> Block:
    """Return the rows of the runs that a kernel has finished."""
    results, counted = finished.results, recount_all(stack, finished.best)
    if len(finished.improvements):
        finished = _with_final_points(finished, counted.energy)
    states, sizes = [], np.zeros(len(results), int)
    for number, saved in finished.states.items():
        states.append(pack_state(saved | {"cpu_seconds": np.array(results[number]["seconds"])}))
        sizes[number] = len(states[-1])
    columns = {
        "status": np.where(results["is_solved"], b"solved", b"cutoff"),
        "ended": (sizes == 0).astype(np.uint8),
        "steps": results["steps"],
        "flips": results["flips"],
        "cpu_seconds": results["seconds"],
    }
    if finished.own_columns:
        columns["own_columns"] = as_stored(list(map(as_json_cell, finished.own_columns)), str)
    series = {
        "trace": Ragged.of(results["samples"], as_series(finished.trace)),
        IMPROVEMENTS: Ragged.of(results["points"], as_series(finished.improvements)),
        STATE: Ragged.of(sizes, {"bytes": np.frombuffer(b"".join(states), np.uint8)}),
    }
    if weights.is_weighted:
        energy = np.array([weights.energy(*claim) for claim in results[list(BEST)].tolist()], object)
    else:
        energy = results["best_low"] + weights.offset
    chain_starts = results["chain_starts"] * finished.follows_chains
    return _checked(Block(columns, series), chain_starts, stack, finished.best, energy, counted)


def _checked(
    claims: Block,
    chain_starts: Array,
    stack: Stack,
    best: Array | None,
    energy: Array | None,
    counted: Recounts | None,
) -> Block:
    """Raise RecountError for the first false claim, or add all that follows from the best assignments."""
    count, status, series = len(claims), claims.columns["status"], claims.series
    columns = {name: repeated(None, kind, count) for name, kind in RESULT_SCHEMA.items()} | claims.columns
    columns["m"] = repeated(stack.shape.m, int, count)
    if chain_starts.any():
        columns["chain_length"] = np.where(chain_starts, columns["steps"] / chain_starts.clip(1) - 1, np.nan)
    if best is None or counted is None:
        if b"solved" in status:
            raise RecountError("the solver claims a solution, but gives none")
        return Block(columns, series)
    energy = counted.energy if energy is None else energy
    for number in np.flatnonzero((energy != counted.energy) | ((status == b"solved") != counted.is_solution)):
        if fault := _false_claim(status[number].decode(), energy.item(number), counted.of(int(number))):
            raise RecountError(fault, int(number))
    columns |= zip(ASSIGNMENT_MEASURES, assignment_measures(stack, best, counted), strict=True)
    columns["hard_violated"] = np.fmax(columns["hard_violated"], -1).astype(np.int64)
    columns["best_energy"] = counted.energy.astype(float)
    if counted.energy.dtype == object:
        columns["exact_energy"] = as_stored([str(e) if float(e) != e else None for e in counted.energy], str)
    bits = np.packbits(best, axis=1)
    assignment = Ragged(np.arange(count + 1) * bits.shape[1], {"bits": bits.ravel()})
    return Block(columns, series | {"assignment": assignment})


def _with_final_points(finished: Finished, energy: Array) -> Finished:
    """Thin the improvements of a block's runs, end them at the recounted energies, and add them to the states."""
    results, points = finished.results, finished.improvements
    lasts = np.cumsum(results["points"]) - 1
    points["best_energy"][lasts] = energy
    is_kept = is_last_in_interval(points["seconds"])
    is_kept[lasts] = True
    ends = np.cumsum(is_kept)[lasts]
    points, results["points"] = points[is_kept], np.diff(ends, prepend=0)
    for number, saved in finished.states.items():
        saved |= as_saved(points[ends[number] - results["points"][number] : ends[number]])
    return finished._replace(improvements=points)


def _false_claim(status: str, energy: float | None, counted: Recount) -> str | None:
    """Return a sentence that says how a claim disagrees with the recount, or None if it agrees."""
    if energy is not None and not counted.matches(energy):
        return f"the solver claims the energy {energy}, but it is {counted.energy}"
    if (status == "solved") != counted.is_solution:
        return f"the solver says '{status}', but the energy is {counted.energy}"
    return None


def check_external(outcome: Outcome, counted: Recount, *, is_weighted: bool) -> Outcome:
    """Set an external program's status from the recount. A wrong claim is recorded as a failed run."""
    if counted.is_solution and outcome.is_late:
        return replace(outcome, status="cutoff", assignment=None, energy=None)
    if counted.is_solution:
        # On a plain CNF, a solution stands whatever the program's last `o` line was.
        energy = outcome.energy if is_weighted else None
        outcome = replace(outcome, status="solved", reason=None, stop_code=None, ended=True, energy=energy)
    fault = _false_claim(outcome.status, outcome.energy, counted)
    if outcome.claims_feasible and not counted.is_feasible:
        fault = "it says satisfiable, but its assignment violates a clause that must hold"
    if not fault:
        return outcome
    return replace(failure("wrong", f"wrong claim: {fault}"), cpu_seconds=outcome.cpu_seconds)
