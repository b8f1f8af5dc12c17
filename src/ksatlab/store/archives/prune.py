"""Finds and removes the data in a folder that its current study does not use."""

import json
import shutil
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ksatlab.base.arrays import grouped, stretch_bounds
from ksatlab.base.files import remove
from ksatlab.base.types import Array
from ksatlab.store.format.hdf5 import DamagedError, is_intact, open_file
from ksatlab.store.format.instance_files import instance_table, write_ensemble
from ksatlab.store.format.run_files import KINDS, copy_to_part, run_table
from ksatlab.store.live.folder import ResultsFolder
from ksatlab.store.live.index import NONE, StoreIndex
from ksatlab.store.live.measures import MeasureIndex
from ksatlab.study.ensembles import Ensemble, describe_size
from ksatlab.study.plan import Plan

_ROW_BYTES = 500  # the assumed size of a row's columns, for dividing a file's size among its rows


@dataclass
class Unused:
    """The totals of one kind of unused data."""

    count: int = 0
    size: float = 0
    cpu_seconds: float = 0  # the time that recomputing it would take


@dataclass
class Prunable:
    """What pruning would remove from a folder."""

    plan: Plan
    listed: dict[str, Unused] = field(default_factory=lambda: defaultdict(Unused))  # by description
    files: list[Path] = field(default_factory=list)  # files that are wholly unused
    parts: dict[Path, Array] = field(default_factory=dict)  # the rows to keep of partly used parts
    ensembles: list[Ensemble] = field(default_factory=list)  # those whose file holds spare instances

    def add(self, what: str, size: float, cpu_seconds: float = 0, count: int = 1) -> None:
        unused = self.listed[what]
        unused.count, unused.size = unused.count + count, unused.size + size
        unused.cpu_seconds += cpu_seconds


def find_prunable(folder: ResultsFolder) -> Prunable:
    """Find what the folder's study does not use. Nothing is changed."""
    prunable = Prunable(folder.read_plan())
    for path in folder.stored_files():
        if not is_intact(path):  # without its rows we cannot tell which others are needed
            raise DamagedError(f"{path} is damaged, so nothing was pruned; `ksatlab run` sets it aside")
    index = StoreIndex(folder)
    _find_unused_runs(index, prunable)
    _find_unused_instances(folder, prunable)
    measures = MeasureIndex(index, prunable.plan.experiments).used_files
    analysed = {folder.analysis_outputs(e.name) for e in prunable.plan.experiments if e.user_analyses}
    stray_files = {
        "files with values of other measures": sorted(set(folder.measures.glob("*.h5")) - measures),
        "outputs of other analyses": sorted(
            set(folder.analysis_outputs("any").parent.glob("*.h5")) - analysed
        ),
        "files of earlier studies, in _earlier": sorted(filter(Path.is_file, folder.earlier.rglob("*"))),
        "damaged files that were set aside": sorted(folder.store.rglob("*.damaged")),
        "temporary files that a killed process left": folder.unfinished_files(),
    }
    for what, paths in stray_files.items():
        for path in paths:
            prunable.files.append(path)
            prunable.add(what, path.stat().st_size)
    return prunable


def remove_prunable(folder: ResultsFolder, prunable: Prunable) -> None:
    """Remove what `find_prunable` found.

    Whole files are deleted first, to make room. A part is deleted only once its used rows are in a new one. A kill
    therefore leaves at worst some rows twice, and the next pruning removes those.
    """
    for path in prunable.files:
        remove(path)
    shutil.rmtree(folder.earlier, ignore_errors=True)  # Only empty folders are left there.
    for path in sorted(prunable.parts, key=lambda path: len(prunable.parts[path])):
        copy_to_part(path, prunable.parts[path], folder.new_part("pruned"))
        path.unlink()
    for ensemble in prunable.ensembles:
        write_ensemble(folder.ensemble(ensemble.name), ensemble, prunable.plan.study)


def _is_used(plan: Plan, index: StoreIndex) -> Array:
    """Mark the entries of each planned run's result, and of the state from which the run would resume."""
    is_used = np.zeros(len(index) + 1, bool)  # The last element stands for NONE.
    steps, is_final = (
        np.append(index.extents.steps, -1),
        np.append(index.extents.ended | index.has_state, False),
    )
    for experiment in (*plan.experiments, *plan.screening, *plan.training):
        answers = index.answers(runs := experiment.runs())
        with_state = index.choose(  # Among equal rows, one that has a state is preferred.
            runs,
            lambda m: m.answer() & index.has_state[m.entry] & (m.extent.steps == steps[answers[m.run]]),  # noqa: B023
            lambda m: (m.entry == answers[m.run],),  # noqa: B023
        )
        answers = np.where(with_state == NONE, answers, with_state)
        is_used[answers] = is_used[index.failures(runs.take(answers == NONE))] = True
        is_used[index.furthest(runs.take(~is_final[answers]))] = True
    return is_used[:-1]


def _find_unused_runs(index: StoreIndex, prunable: Prunable) -> None:
    is_used = _is_used(prunable.plan, index)
    is_beyond, lost_seconds = _losses(index, is_used)
    for file, entries in grouped(index.file):
        if (is_kept := is_used[entries]).all():
            continue
        path, unused = index.paths[file], entries[~is_kept]
        if is_kept.any():
            prunable.parts[path] = index.row[entries[is_kept]]
        else:
            prunable.files.append(path)
        share = path.stat().st_size / (index.size[entries] + _ROW_BYTES).sum()
        names, which = _descriptions(path)
        names.append("earlier stages and second copies of runs")
        for name, members in grouped(np.where(is_beyond[unused], which[index.row[unused]], len(names) - 1)):
            size = share * (index.size[unused[members]] + _ROW_BYTES).sum()
            prunable.add(names[name], float(size), float(lost_seconds[unused[members]].sum()), len(members))


def _losses(index: StoreIndex, is_used: Array) -> tuple[Array, Array]:
    """Return for each entry whether no row that is kept takes its run as far, and the CPU time that it would lose.

    A row's CPU time counts from the start of the run. Only the furthest row therefore loses any, namely the time
    by which it goes beyond the rows that are kept.
    """
    steps, seconds = index.extents.steps, index.extents.cpu_seconds
    # A run under another version of the user's files is another run.
    versions = index.first_entries().astype(np.int64) * len(index.reads) + index.read
    _, firsts, which = np.unique(versions, return_index=True, return_inverse=True)
    first = firsts[which]
    order = np.lexsort((seconds, steps))
    furthest, kept = np.full((2, len(index)), NONE, np.int32)
    furthest[first[order]] = order  # The last assignment to an element holds.
    kept[first[order[is_used[order]]]] = order[is_used[order]]
    kept = kept[first]
    is_beyond = (furthest[first] == np.arange(len(index))) & ((kept == NONE) | (steps > steps[kept]))
    return is_beyond, (seconds - np.where(kept == NONE, 0, seconds[kept])).clip(0) * is_beyond


def _descriptions(path: Path) -> tuple[list[str], Array]:
    """Return the headings under which the file's rows are listed, and the number of each row's."""
    names: dict[str, int] = {}
    numbers = []
    with open_file(path, *KINDS) as file:
        for block in run_table(file).blocks(None, (), ("solver", "setting", "k", "n")):
            bounds = stretch_bounds(*block.columns.values())
            for (columns, _), count in zip(
                block.take(bounds[:-1]).rows(), np.diff(bounds).tolist(), strict=True
            ):
                solver = columns["solver"] or json.loads(columns["setting"])["solver"]
                name = f"runs of {solver} at {describe_size(columns['k'], columns['n'])}"
                numbers.append((names.setdefault(name, len(names)), count))
    return list(names), np.repeat(*np.array(numbers).T)


def _find_unused_instances(folder: ResultsFolder, prunable: Prunable) -> None:
    wanted = {folder.ensemble(ensemble.name): ensemble for ensemble in prunable.plan.ensembles()}
    for path in sorted(folder.ensembles.glob("*.h5")):
        if path not in wanted:
            prunable.files.append(path)
            prunable.add("files of other instances", path.stat().st_size)
        elif is_intact(path):
            with open_file(path, "ensemble") as file:
                held = len(instance_table(file))
            if (spare := held - len(wanted[path])) > 0:
                prunable.ensembles.append(wanted[path])
                prunable.add(
                    "instances beyond the study's count", path.stat().st_size * spare / held, count=spare
                )
