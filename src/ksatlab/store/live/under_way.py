"""A run that is under way is a row of the table of runs with the status `paused`, whoever tells of it.

A checkpoint holds such a row with the solver's state. A job's *snapshot* is one with the solver's own claims, which
nobody has recounted. It stays true after the job has ended, because a run is a pure function of its key. The table
`paused` of a runs.h5 or an archive has one for each unfinished run that has begun.
"""

import bisect
import contextlib
import json
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path

import h5py
import numpy as np

from ksatlab.base.arrays import grouped, slices
from ksatlab.base.files import WriteError, write_text
from ksatlab.base.numbers import NO_LIMIT
from ksatlab.base.rows import Block, Row, repeated
from ksatlab.base.types import Array
from ksatlab.formula.formula import Formula
from ksatlab.protocols.columns import PAUSED, RUN_SCHEMA, STATE
from ksatlab.store.format.hdf5 import open_file
from ksatlab.store.format.instance_files import formula_of, instance_table
from ksatlab.store.format.run_files import KINDS, planned_columns, run_table
from ksatlab.store.format.table import write_table
from ksatlab.store.format.upgrade import pending_blocks, with_trace_of_state
from ksatlab.store.live.collect import PartMerged
from ksatlab.store.live.folder import ResultsFolder
from ksatlab.store.live.index import NONE, StoreIndex
from ksatlab.study.keys import KeyIndex, keys_from_hex, keys_of
from ksatlab.study.plan import ExperimentPlan
from ksatlab.study.runs import PlannedRun, RunList

PENDING = "pending"  # This is the status of a planned run of which no more is known than how far it must go.


def publish_snapshots(folder: ResultsFolder, job: str, snapshots: Iterable[Row]) -> None:
    with contextlib.suppress(WriteError):
        write_text(
            _snapshot_file(folder, job), json.dumps(list(snapshots), default=np.ndarray.tolist), sync=False
        )


def read_snapshots(folder: ResultsFolder) -> dict[str, list[Row]]:
    """Return the last snapshots of each job of the current round, whether or not the job has ended."""
    found, pattern = {}, _snapshot_file(folder, "*")
    for path in sorted(pattern.parent.glob(pattern.name)):
        with contextlib.suppress(OSError, ValueError, AttributeError):
            found[path.stem] = [
                Row(
                    columns,
                    {name: {key: np.array(v) for key, v in each.items()} for name, each in series.items()},
                )
                for columns, series in json.loads(path.read_text())
            ]
    return found


def _snapshot_file(folder: ResultsFolder, job: str) -> Path:
    return folder.work / "progress" / f"{job}.running"


def partial_entries(index: StoreIndex, runs: RunList) -> Array:
    """Return for each unfinished run the entry that takes it furthest within its cutoff."""
    return index.choose(
        runs,
        lambda m: (m.extent.status != "failed") & m.extent.is_within(m.cutoff),
        lambda m: (m.extent.steps, m.extent.cpu_seconds),
    )


def resumable_runs(index: StoreIndex, experiments: Iterable[ExperimentPlan]) -> tuple[RunList, Array]:
    """Return the unfinished runs that have a stored state, and the entry that each would continue from."""
    runs = RunList.joined([experiment.runs() for experiment in experiments])
    runs = runs.take(index.results(runs) == NONE)
    entries = partial_entries(index, runs)
    (having,) = (entries != NONE).nonzero()
    having = having[index.has_state[entries[having]]]
    having = having[np.unique(entries[having], return_index=True)[1]]  # Experiments may share a run.
    return runs.take(having), entries[having]


def under_way(
    index: StoreIndex, runs: RunList, snapshots: Sequence[Row], *, latest: bool = False
) -> Iterator[tuple[Array, Block]]:
    """Yield a row without its state for each unfinished run that has begun, with the indices of the runs.

    A checkpoint is preferred to a later snapshot, since it is recounted, unless `latest` is true.
    """
    entries, watched = partial_entries(index, runs), {}
    numbers, which = KeyIndex(keys_of(each.columns["run"] for each in snapshots)).pairs(runs.keys)
    for number, snapshot in zip(numbers.tolist(), (snapshots[i] for i in which), strict=True):
        entry = entries[number]
        # A solver without checkpoints begins again at a higher cutoff, and in time passes its stored result.
        is_later = entry != NONE and snapshot.columns["cpu_seconds"] > index.extents.cpu_seconds[entry]
        if entry == NONE or (is_later and (latest or not index.has_state[entry])):
            entries[number], watched[number] = NONE, snapshot
    yield from _stored_rows(index, runs, entries)
    if watched:
        yield np.array(list(watched)), Block.of(list(watched.values()), RUN_SCHEMA)


def _stored_rows(index: StoreIndex, runs: RunList, entries: Array) -> Iterator[tuple[Array, Block]]:
    (having,) = (entries != NONE).nonzero()
    having = having[np.argsort(entries[having], kind="stable")]
    for number, members in grouped(index.file[entries[having]]):
        path, numbers = index.paths[number], having[members]
        try:
            with open_file(path, *KINDS) as file:
                table, rows = run_table(file), index.row[entries[numbers]]
                for block in table.blocks(rows, set(table.series_names) - {STATE}):
                    own, numbers = np.split(numbers, [len(block)])
                    if path.parent == index.folder.checkpoints and np.isnan(block.columns["best_energy"][0]):
                        row = with_trace_of_state(table.row(0), partial(_formula, index.folder, runs[own[0]]))
                        block = Block.of([row] * len(own), RUN_SCHEMA)
                    yield own, block
        except FileNotFoundError:
            if path.parent != index.folder.checkpoints:  # Otherwise the run has just finished.
                raise PartMerged from None


def _formula(folder: ResultsFolder, run: PlannedRun) -> Formula:
    with open_file(path := folder.ensemble(run.ensemble), "ensemble") as file:
        return formula_of(instance_table(file).row(run.position), path)


def write_paused(
    file: h5py.File,
    index: StoreIndex,
    unfinished: Mapping[str, RunList],
    edit: Callable[[Iterator[Block]], Iterator[Block]] = iter,
) -> None:
    """Record how far each experiment's unfinished runs have got, and what they have found."""
    if any(map(len, unfinished.values())):
        snapshots = [each for listed in read_snapshots(index.folder).values() for each in listed]
        blocks = (
            b for name, runs in unfinished.items() for b in _paused_blocks(index, name, runs, snapshots)
        )
        write_table(file.create_group(PAUSED), RUN_SCHEMA, edit(blocks))


def _paused_blocks(
    index: StoreIndex, experiment: str, runs: RunList, snapshots: list[Row]
) -> Iterator[Block]:
    for numbers, block in under_way(index, runs, snapshots):
        planned = planned_columns(runs.take(numbers))
        labelled = block.with_columns(
            planned | {"m": np.where(block.columns["m"] < 0, planned["m"], block.columns["m"])}
        )
        yield labelled.with_values(
            RUN_SCHEMA, experiment=experiment, status=PAUSED, reason=None, stop_code=None
        )
    # A run that has gone beyond this cutoff says only that it was unsolved up to there.
    entries = index.choose(
        runs, lambda m: (m.extent.steps > 0) & ~m.extent.is_within(m.cutoff), lambda m: (m.extent.steps,)
    )
    if len(beyond := runs.take(entries != NONE)):
        reached, cutoff = index.extents.take(entries[entries != NONE]), beyond.cutoffs()
        share = np.minimum(cutoff.steps / reached.steps, cutoff.seconds / reached.cpu_seconds.clip(1e-9))
        steps = np.minimum(np.rint(reached.steps * share).astype(np.int64), cutoff.steps)
        yield _pending(experiment, beyond, steps, reached.cpu_seconds * share)


def _pending(experiment: str, runs: RunList, steps: Array, seconds: Array) -> Block:
    same = {"experiment": experiment, "status": PENDING}
    blank = {name: repeated(same.get(name), kind, len(runs)) for name, kind in RUN_SCHEMA.items()}
    return Block(blank | planned_columns(runs) | {"steps": steps, "cpu_seconds": seconds})


def pending_runs(files: Iterable[h5py.File], experiment: ExperimentPlan) -> Iterator[Block]:
    """Yield the runs of the experiment that the files do not hold, with how far each is known to have got."""
    runs = experiment.runs()
    planned, max_steps = KeyIndex(runs.keys), runs.cutoffs().steps
    is_pending, steps, seconds = np.ones(len(runs), bool), np.zeros(len(runs), np.int64), np.zeros(len(runs))

    def matches(columns: dict[str, Array]) -> tuple[Array, Array]:
        row, run = planned.pairs(keys_from_hex(columns["run"]))
        is_same = np.where(columns["max_steps"] < 0, NO_LIMIT, columns["max_steps"])[row] == max_steps[run]
        if "experiment" in columns:
            is_same &= columns["experiment"][row] == experiment.name.encode()
        return row[is_same], run[is_same]

    for file in files:
        for block in run_table(file).blocks(None, (), ("experiment", "run", "max_steps")):
            is_pending[matches(block.columns)[1]] = False
        for block in (*pending_blocks(file), *_checked_progress(file)):
            row, run = matches(block.columns)
            np.maximum.at(steps, run, block.columns["steps"][row])
            np.fmax.at(seconds, run, block.columns["cpu_seconds"][row])
    pending = is_pending.nonzero()[0]
    for chosen in (pending[part] for part in slices(len(pending), 1 << 14)):
        yield _pending(experiment.name, runs.take(chosen), steps[chosen], seconds[chosen])


def _checked_progress(file: h5py.File) -> Iterator[Block]:
    """Yield the rows of the table `paused` but for the snapshots, which name no job and may give wall times."""
    names = ("experiment", "run", "max_steps", "steps", "cpu_seconds", "status", "job")
    for block in run_table(file, PAUSED).blocks(None, (), names) if PAUSED in file else ():
        is_checked = (block.columns["job"] != b"") | (block.columns["status"] == PENDING.encode())
        yield block.take(np.flatnonzero(is_checked & (block.columns["steps"] > 0)))


def history_of(series: Mapping[str, Mapping[str, Array]]) -> list[list[float]]:
    """Return the points of a row's trace, or else of its improvements, at which the best energy fell."""
    for name, along in (("trace", "step"), ("improvements", "seconds")):
        if name in series:
            moments, best = series[name][along], series[name]["best_energy"]
            (falls,) = np.append(True, best[1:] < best[:-1]).nonzero()
            return [list(point) for point in zip(moments[falls].tolist(), best[falls].tolist(), strict=True)]
    return []


def energy_at_half(row: Row) -> float | None:
    """Return the last best energy that was recorded within the first half of a run, or None if there is none."""
    steps, history = row.columns["steps"], history_of(row.series)
    end = row.columns["cpu_seconds"] if steps is None else steps
    count = bisect.bisect_right(history, end / 2, key=lambda point: point[0])
    return history[count - 1][1] if count else None


def describe_trend(falling: int, runs: str) -> str:
    """Say in how many of the runs the best energy is below that at half, and what chance alone would give."""
    text = f"{falling:,} of {runs} the best energy has fallen since the run was half as long"
    # The lowest point of a stationary series is as likely to lie in its second half as in its first.
    return f"{text} (on a plateau, that happens in up to half of all runs)" if falling else text
