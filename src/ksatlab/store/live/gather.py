"""Collects the runs of experiments from the store, in the order of the plan."""

import hashlib
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from ksatlab.base.arrays import distinct, ranges
from ksatlab.base.hashing import digest
from ksatlab.base.rows import Block, Ragged
from ksatlab.base.types import Array
from ksatlab.protocols.columns import PAUSED, RUN_SCHEMA, ColumnOrigin, columns_from
from ksatlab.solvers.improvements import POINT, as_series, estimated_seconds
from ksatlab.solvers.interface import IMPROVEMENTS
from ksatlab.store.format.hdf5 import create
from ksatlab.store.format.run_files import Jobs, planned_columns, write_runs
from ksatlab.store.live.collect import PartMerged, collect
from ksatlab.store.live.folder import ResultsFolder
from ksatlab.store.live.index import NONE, StoreIndex
from ksatlab.store.live.integrity import StoreCheck
from ksatlab.store.live.measures import MeasureIndex
from ksatlab.store.live.stamps import gathering_inputs, holds
from ksatlab.store.live.under_way import partial_entries, read_snapshots, resumable_runs, write_paused
from ksatlab.store.live.versions import with_first_versions
from ksatlab.study.plan import ExperimentPlan, Plan
from ksatlab.study.runs import RunList


def gather(
    folder: ResultsFolder, plan: Plan, experiments: Iterable[ExperimentPlan], path: Path
) -> dict[str, str]:
    """Write the experiments' stored runs into one file, and return the `results_digest` of each.

    Jobs may be writing meanwhile.
    """
    experiments = tuple(experiments)
    while True:
        index = StoreIndex(folder)
        gatherer = Gatherer(index, MeasureIndex(index, experiments), path.parent)
        try:
            with create(path, "runs", plan.study) as file:
                file.attrs["plan"] = Plan(plan.name, plan.study, experiments, plugins=plan.plugins).to_json()
                write_runs(file, gatherer.blocks(experiments), gatherer.jobs)
                write_paused(file, gatherer.index, gatherer.unfinished(experiments))
            return gatherer.digests
        except PartMerged:
            continue


def results_digest(
    index: StoreIndex, measures: MeasureIndex, experiment: ExperimentPlan, runs: RunList, entries: Array
) -> str:
    """Return a digest of what gathering reads, given the entries of the results of the experiment's runs.

    It does not depend on which parts hold the rows, so that pruning or another experiment changes nothing.
    """
    values = [row.columns for row in measures.rows_of(experiment, entries)]
    is_unfinished = entries == NONE
    snapshots = read_snapshots(index.folder) if is_unfinished.any() else {}
    content = hashlib.sha256(repr([values, snapshots]).encode())
    entries = entries.copy()
    entries[is_unfinished] = partial_entries(index, runs.take(is_unfinished))
    stored = entries[entries != NONE]
    codes, which = distinct(index.read[stored])
    versions = np.array([digest(index.reads[code]) for code in codes], "S24")[which]
    for array in (
        is_unfinished,
        entries == NONE,
        index.extents.steps[stored],
        index.extents.cpu_seconds[stored],
    ):
        content.update(array.tobytes())
    content.update(versions.tobytes())
    return content.hexdigest()


def is_gathered(folder: ResultsFolder, plan: Plan) -> bool:
    """Return whether each experiment's runs.h5 holds what gathering would give now."""
    stamps = {each.name: folder.stamp("gather", each.name) for each in plan.experiments}
    if not all(path.exists() for path in stamps.values()):
        return False
    inputs = StoreCheck(folder).complete.get("gathered")
    if not inputs:
        index = StoreIndex(folder)
        measures = MeasureIndex(index, plan.experiments)
        inputs = {
            each.name: inputs_now(plan, each, each.runs(), index, measures) for each in plan.experiments
        }
    return all(holds(path, inputs[name]) for name, path in stamps.items())


def inputs_now(
    plan: Plan, experiment: ExperimentPlan, runs: RunList, index: StoreIndex, measures: MeasureIndex
) -> str:
    """Return the inputs that the step gather would have now. `runs` are all those of the experiment."""
    return gathering_inputs(
        plan, experiment, results_digest(index, measures, experiment, runs, index.results(runs))
    )


class Gatherer:
    """This reads experiments from the store. `jobs` holds the provenance of the runs that it has read."""

    def __init__(self, index: StoreIndex, measures: MeasureIndex, scratch: Path) -> None:
        self.index, self.jobs = index, Jobs()
        self._measures, self._scratch = measures, scratch
        self._unfinished: dict[str, RunList] = {}
        self.digests: dict[str, str] = {}

    def blocks(self, experiments: Iterable[ExperimentPlan], *, with_state: bool = False) -> Iterator[Block]:
        """Yield the rows of the finished and the failed runs."""
        for experiment in experiments:
            runs = experiment.runs()
            entries = self.index.results(runs)
            self.digests[experiment.name] = results_digest(
                self.index, self._measures, experiment, runs, entries
            )
            self._unfinished[experiment.name] = runs.take(entries == NONE)
            runs, entries = runs.take(entries != NONE), entries[entries != NONE]
            for part, block in collect(self.index, entries, self.jobs, self._scratch, with_state=with_state):
                measured = self._measures.columns(entries[part], experiment.measures)
                labelled = self._labelled(block, runs.take(part), experiment=experiment.name).with_columns(
                    measured
                )
                yield with_improvements(labelled) if experiment.max_seconds else labelled

    def checkpoints(self, experiments: Iterable[ExperimentPlan]) -> Iterator[Block]:
        """Yield the row from which each unfinished run would continue, as a checkpoint."""
        runs, entries = resumable_runs(self.index, experiments)
        for part, block in collect(self.index, entries, self.jobs, self._scratch, with_state=True):
            yield self._labelled(block, runs.take(part), status=PAUSED, reason=None, stop_code=None)

    def _labelled(self, block: Block, runs: RunList, **same: object) -> Block:
        whole = Block(planned_columns(runs) | block.columns, block.series)
        whole = whole.with_values(RUN_SCHEMA, **dict.fromkeys(columns_from(ColumnOrigin.GATHERING)) | same)
        return with_first_versions(whole, self.index.versions.first)

    def unfinished(self, experiments: Iterable[ExperimentPlan]) -> dict[str, RunList]:
        """Return the runs that `blocks` has found no row for, by experiment."""
        return {experiment.name: self._unfinished[experiment.name] for experiment in experiments}


def with_improvements(block: Block) -> Block:
    """Give the series `improvements` to runs that serve an experiment with `max_seconds` but were not timed.

    The points are estimated from each run's trace. Without a usable trace, only its result is known.
    """
    seconds, energy = block.columns["cpu_seconds"], block.columns["best_energy"]
    is_missing = (block.lengths(IMPROVEMENTS) == 0) & ~np.isnan(energy)
    if not is_missing.any():
        return block
    # Decimation takes an unknown share of the time, and no steps.
    is_traced = is_missing & (block.lengths("trace") > 0) & (block.lengths("decimation") == 0)
    rows = np.flatnonzero(is_missing & ~is_traced)
    parts = [(rows, seconds[rows], energy[rows])]
    if is_traced.any():
        offsets, trace = block.series["trace"]
        lengths = block.lengths("trace")[is_traced]
        rows, samples = np.flatnonzero(is_traced).repeat(lengths), ranges(offsets[:-1][is_traced], lengths)
        lasts, best = offsets[1:][rows] - 1, trace["best_energy"]
        falls = (samples == offsets[rows]) | (best[samples] < best[samples - 1])
        rows, samples, lasts = rows[falls], samples[falls], lasts[falls]
        moments = estimated_seconds(trace["step"][samples], trace["step"][lasts], seconds[rows])
        parts.append((rows, moments, np.where(best[samples] == best[lasts], energy[rows], best[samples])))
    if timed := block.series.get(IMPROVEMENTS):
        rows = np.arange(len(block)).repeat(block.lengths(IMPROVEMENTS))
        parts.append((rows, timed.arrays["seconds"], timed.arrays["best_energy"]))
    rows, *columns = map(np.concatenate, zip(*parts, strict=True))
    points = np.rec.fromarrays(columns, POINT)[np.argsort(rows, kind="stable")]
    series = Ragged.of(np.bincount(rows, minlength=len(block)), as_series(points))
    is_estimated = block.columns["times_estimated"] | (is_traced & (block.columns["steps"] > 0))
    return Block(block.columns | {"times_estimated": is_estimated}, block.series | {IMPROVEMENTS: series})
