"""This module runs a move rule in time slices, and saves and resumes it."""

import bisect
import contextlib
import functools
import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ksatlab.base.clock import cpu_time
from ksatlab.base.errors import InputError
from ksatlab.base.jit import inline, specialise
from ksatlab.base.numbers import NO_LIMIT
from ksatlab.base.types import Array, Params, Record
from ksatlab.formula.stack import Stack
from ksatlab.solvers.improvements import as_series
from ksatlab.solvers.interface import SLICE_SECONDS, Outcome, Saved, Setup, nested, restore_into
from ksatlab.solvers.local.engine import blocks, driver, timing
from ksatlab.solvers.local.engine.layouts import neighbour_sizes, neighbours
from ksatlab.solvers.local.engine.layouts.choice import (
    LAYOUTS,
    NEIGHBOURS,
    counts_exceed_cpu_cache,
    initial_layout,
    neighbours_are_faster,
    possible_layouts,
)
from ksatlab.solvers.local.engine.state import (
    BEST,
    ENERGY,
    NOW,
    SAMPLE,
    SAMPLE_STEPS,
    State,
    first_now,
    new_record,
    new_state,
    search_graph,
    without_rule_fields,
)

if TYPE_CHECKING:
    from ksatlab.solvers.local.engine.rule import MoveRule

# These are in seconds. The second serves a caller that asks for 0.
_SHORTEST_SLICE, _BRIEF_SLICE = 1e-5, 1e-3
# If more than this fraction of the clauses is violated, as in a random walk, the `violated_table` of the layout
# `neighbours` outgrows the CPU cache.
_MAX_VIOLATED = 0.02
# A rule with more memory than this gets no blocks, which hold a second copy of it.
_MAX_RESET_BYTES = 1 << 22
Observer = Callable[[State, bool], None]


@functools.cache
def _kernel(
    name: str, rule: "MoveRule", observe: Observer = driver.observe
) -> Callable[[State, Record, int, bool, blocks.Buffers], None]:
    if observe is not driver.observe:
        name += "_observed"
    pieces: dict[str, Any] = {
        "step": rule.step,
        "look_ahead": rule.look_ahead,
        "begin_try": rule.begin_try,
        "skip": rule.skip if observe is driver.observe else driver.skip,  # A probe sees every step.
        "observe": observe,
    }
    # If rules shared a placeholder, numba would convert between their `p`.
    for role in ("begin_try", "skip"):
        if pieces[role] is getattr(driver, role):
            pieces[role] = inline(pieces[role].py_func)
    return specialise(driver.search, name, **pieces)


def _as_record(fields: Params) -> Record:
    values = {name: np.asarray(0 if value is None else value) for name, value in sorted(fields.items())}
    record = new_record(_record_type(*((name, v.dtype, v.shape) for name, v in values.items())))
    for name, value in values.items():
        record[name] = value
    return record


@functools.lru_cache(maxsize=256)  # numba is quick to recognise a type only if it has seen that very object.
def _record_type(*fields: tuple[str, np.dtype, tuple[int, ...]]) -> np.dtype:
    return np.dtype(list(fields), align=True)


def _with_room(points: Array, more: int) -> Array:
    longer = np.empty(len(points) + more, points.dtype)
    longer[: len(points)] = points
    return longer


class LocalSearch:
    """A `LocalSearch` is one run of a move rule on a formula, and with `finish_block` the runs that follow it."""

    own_fields: Sequence[str] = ()  # These fields of `p` become columns of a run.

    def __init__(self, name: str, rule: "MoveRule", setup: Setup) -> None:
        graph = search_graph(setup.formula)
        self.weights = graph.weights
        memory = rule.memory(setup.params, graph.formula)
        self.layout = setup.layout or initial_layout(graph, rule.reads)
        is_possible = not setup.layout or self.layout in possible_layouts(graph, rule.reads)
        if not is_possible or (layout := LAYOUTS[self.layout].new(graph)) is None:
            raise InputError(f"the layout '{self.layout}' does not suit this solver and formula")
        prefetches = counts_exceed_cpu_cache(self.layout, graph.formula)
        self.state = s = new_state(graph, layout, prefetches, memory, rule.count_type(graph.formula))
        self._graph, self._params = graph, setup.params
        self._may_switch = (
            not setup.layout
            and neighbours_are_faster(graph, rule.reads)
            and neighbour_sizes.has_time_to_switch(len(s.literals), seconds=setup.max_seconds or math.inf)
        )
        self._name, self._rule = name, rule
        self.p = self._first_fields(self._params)
        self._step_limit = min(rule.step_limit(setup.params, graph.formula) or NO_LIMIT, NO_LIMIT)
        self._kernel, self._block = _kernel(name, rule), blocks.new_block([setup.seed], graph.weights)
        # The first estimate is small enough for rules with slow steps, and large enough for a tiny run to need one
        # slice.
        self._steps_per_second = 1e8 / (1000 + len(s.literals))
        self._on_improvements = setup.on_improvements
        if self._on_improvements:
            points = timing.start_timing(self._block.at, self._steps_per_second, len(s.literals))
            self._block = self._block._replace(improvements=points)
        if setup.saved is not None:
            self._restore(setup.saved)
            return
        if setup.initial is not None:
            s.value[:] = setup.initial
        self._begin(blocks.BLANK if setup.initial is None else blocks.ASSIGNED)

    def _begin(self, start: int) -> None:
        self._block.at["start"] = start
        self._kernel(self.state, self.p, 0, True, self._block)

    @property
    def seconds(self) -> float:
        """This is the CPU time that compiled code has spent on the run since this object was made."""
        return float(self._block.at["seconds"])

    @property
    def steps(self) -> int:
        return int(self.state.now["step"])

    @property
    def energy(self) -> float:
        return self.weights.energy(*(int(self.state.now[field]) for field in ENERGY))

    @property
    def best_energy(self) -> float:
        return self.weights.energy(*(int(self.state.now[field]) for field in BEST))

    @property
    def is_solved(self) -> bool:
        return not self.state.now["hard"] + self.state.now["soft"]

    @property
    def ended(self) -> bool:
        return self.is_solved or self.steps >= self._step_limit

    def advance(self, max_steps: int, seconds: float = SLICE_SECONDS) -> bool:
        if self._may_switch and self._is_time_to_switch(max_steps):
            self._switch_to_neighbours()
        self._slice(max_steps, seconds)
        self._report_improvements()
        return self.ended or self.steps >= max_steps

    def _report_improvements(self) -> None:
        at = self._block.at
        if self._on_improvements and at["points"]:
            points = self._block.improvements[at["first_point"] : at["points"]].tolist()
            seconds = self.seconds
            at["first_point"] = at["points"] = 0
            self._on_improvements((seconds - moment, energy) for moment, energy in points)

    def _slice(self, max_steps: int, seconds: float) -> None:
        """Call the kernel, and let it take about that long over any one run."""
        at, limit = self._block.at, min(max_steps, self._step_limit)
        count = max(
            1, int(self._steps_per_second * (max(seconds, _SHORTEST_SLICE) if seconds else _BRIEF_SLICE))
        )
        run, steps, began = at["run"], self.steps, self.seconds
        at["first_stop"] = min(count, limit)
        self._kernel(self.state, self.p, min(steps + count, limit), False, self._block)
        if at["run"] != run:
            steps, began = 0, 0.0
        if self.steps == steps + count:
            self._steps_per_second = min(count / max(self.seconds - began, 1e-6), 8 * self._steps_per_second)

    def finish_block(
        self, seeds: list[int], stack: Stack, max_steps: int, max_seconds: float
    ) -> blocks.Finished | None:
        """Finish the runs with those seeds on those formulas, as far as one time slice allows.

        This object must be new, and made with the first seed and the widest formula. Unless all runs are finished, it
        then stands for the first that is not. That is also the case once a run has used half of `max_seconds`, so
        that the caller can keep that limit. The result is None, and nothing has happened, if blocks do not suit.
        """
        s, at, count = self.state, self._block.at, len(seeds)
        used: tuple[Any, ...] = s.memory, s.now, self.p
        if self._may_switch or self.weights.unsatisfiable:
            return None
        keys, resets = self._block[1:3], self._block.resets
        if count > 1:
            if sum(array.nbytes for array in blocks.arrays_in(used)) > _MAX_RESET_BYTES:
                return None
            fresh: tuple[Any, ...] = (
                self._rule.memory(self._params, self._graph.formula),
                first_now(),
                self._first_fields(self._params),
            )
            if not stack.is_single:
                self.state, own, each = blocks.for_stack(s, LAYOUTS[self.layout], stack)
                used, fresh = (used, own), (fresh, each)
                at["run"] = -1  # The kernel begins the first run afresh.
            keys, resets = blocks.stream_keys(seeds), blocks.resets_of(used, fresh)
        samples = count * (bisect.bisect(SAMPLE_STEPS, max_steps) + 1)
        room = blocks.room_for(count, samples, s.n, self.p.itemsize if self.own_fields else 0)
        points = self._block.improvements
        if len(points):
            points = _with_room(points[: at["points"]], count + timing.SPARE_POINTS)
        self._block = block = blocks.Buffers(at, keys[0], keys[1], stack.which, resets, points, *room)
        at["max_steps"], at["step_limit"], at["max_seconds"] = max_steps, self._step_limit, max_seconds
        at["deadline"] = deadline = at["clock"] + SLICE_SECONDS
        if self.own_fields:
            at["p_address"] = blocks.address_of(self.p.base)
        states, done = {}, 0
        while done < count:
            self._slice(max_steps, min(SLICE_SECONDS, max_seconds / 4))
            is_between_runs = (done := int(at["recorded"])) > at["run"]
            if is_between_runs and not self.ended:
                states[done - 1] = self.save()
            if at["clock"] >= deadline or (not is_between_runs and self.seconds >= max_seconds / 2):
                break
        finished_points = points[: at["first_point"]]
        if len(points):
            points = _with_room(points[at["first_point"] : at["points"]], timing.SPARE_POINTS)
            at["first_point"], at["points"] = 0, at["points"] - at["first_point"]
        self._block = blocks.Buffers(*block[:5], points, *blocks.NO_RESULTS)
        if at["run"] < done < count:
            at["first_stop"] = 0
            self._kernel(self.state, self.p, 0, False, self._block)
        # The kernel must begin no further run, since `fresh` is about to be freed.
        at["recorded"] = at["run"]
        fields = block.fields[:done].view(self.p.dtype)[:, 0] if self.own_fields else ()
        return blocks.Finished(
            block.results[:done],
            block.trace[: at["samples"]],
            block.best[:done],
            finished_points,
            states,
            list(map(self._own_columns, fields)),
            self._rule.follows_chains,
        )

    @property
    def run_in_block(self) -> int:
        """This is the number of the run that `finish_block` has last worked on."""
        return max(int(self._block.at["run"]), 0)

    def _first_fields(self, params: Params) -> Record:
        return _as_record(self._rule.fields(params, self._graph.formula))

    def _is_time_to_switch(self, max_steps: int) -> bool:
        s, literals = self.state, len(self.state.literals)
        is_due = neighbour_sizes.switch_step(literals) <= self.steps < max_steps
        is_low = 0 < s.now["soft"] <= _MAX_VIOLATED * s.m
        return is_due and is_low and neighbour_sizes.has_time_to_switch(literals, max_steps)

    def _switch_to_neighbours(self) -> None:
        """Switch to the layout `neighbours`, unless memory runs out or the formula does not suit it."""
        self._may_switch, began = False, cpu_time()
        with contextlib.suppress(MemoryError):
            if (layout := LAYOUTS[NEIGHBOURS].new(self._graph)) is not None:
                self.layout, self.state = NEIGHBOURS, self.state._replace(layout=layout)
                neighbours.initialise(without_rule_fields(self.state))
        self._block.at["seconds"] += max(cpu_time() - began, 0)

    def retune(self, params: Params) -> None:
        """Continue with other parameters. This resets `p`, so it suits only rules that keep no variables there."""
        self.p = self._first_fields(params)

    def watch(self, observe: Observer, probe: Any, *, is_new: bool) -> None:
        """Continue with a version of the kernel that calls `observe`, which finds `probe` in the state."""
        self.state, self._kernel = self.state._replace(probe=probe), _kernel(self._name, self._rule, observe)
        if is_new:
            # This begins the first try again, so that it is observed.
            self._begin(blocks.READY)

    def remembered(self) -> dict[str, Any]:
        """Return copies of the rule's checkpointed arrays, by name."""
        return self._kept()

    def _kept(self) -> Saved:
        return {name: getattr(self.state.memory, name).copy() for name in self._rule.kept}

    def save(self) -> Saved:
        s = self.state
        if self.layout == NEIGHBOURS:
            neighbours.write_clause_numbers(without_rule_fields(s))
        return {
            "now": np.array(s.now.tolist()),
            "p": np.frombuffer(self.p.tobytes(), np.uint8),
            "value": np.packbits(s.value),
            "best": np.packbits(s.best),
            "violated": s.violated[self._slots()],  # Their order decides the coming picks.
            "trace": s.trace[: s.now["samples"]].view(np.int64).copy(),
            **nested("memory", self._kept()),
        }

    def _restore(self, saved: Saved) -> None:
        s = self.state
        s.value[:] = np.unpackbits(saved["value"], count=s.n)
        self._begin(blocks.ASSIGNED)
        s.best[:] = np.unpackbits(saved["best"], count=s.n)
        for field, value in zip(NOW.names or (), saved["now"], strict=True):
            s.now[field] = value
        s.now["journal_length"] = len(s.flip_log)
        slots = self._slots()
        s.violated[slots] = saved["violated"]
        s.slot[saved["violated"]] = slots
        if self.layout == NEIGHBOURS:
            neighbours.initialise(without_rule_fields(s))
        s.trace[: s.now["samples"]] = saved["trace"].view(SAMPLE)
        self.p = np.frombuffer(bytearray(saved["p"]), self.p.dtype)[0]
        for name in self._rule.kept:
            restore_into(getattr(s.memory, name), saved[f"memory/{name}"])

    def _slots(self) -> Array:
        """Return the slots of `s.violated` that are in use."""
        s = self.state
        return np.concatenate([np.arange(s.now["hard"]), s.hard_count + np.arange(s.now["soft"])])

    def outcome(self) -> Outcome:
        s = self.state
        room = blocks.room_for(1, len(s.trace), s.n, 0)
        block = blocks.Buffers(self._block.at.copy(), *self._block[1:6], *room)
        block.at["recorded"] = block.at["samples"] = 0
        blocks.record(s.now, s.trace, s.best, block)
        trace = block.trace[: block.at["samples"]]
        return Outcome(
            status="unsat" if self.weights.unsatisfiable else "solved" if self.is_solved else "cutoff",
            ended=self.ended,
            steps=self.steps,
            flips=int(s.now["flips"]),
            assignment=block.best[0],
            energy=self.best_energy,
            chain_starts=int(s.now["chain_starts"]) if self._rule.follows_chains else None,
            own_columns=self._own_columns(self.p),
            series={"trace": as_series(trace)},
        )

    def _own_columns(self, p: Record) -> dict[str, Any]:
        return {}


class SteeredSearch:
    """This is the base of searches that wrap a `LocalSearch`, and pause it to measure or to retune it."""

    _search: LocalSearch

    @property
    def steps(self) -> int:
        return self._search.steps

    @property
    def best_energy(self) -> float:
        return self._search.best_energy
