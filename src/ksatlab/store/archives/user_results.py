"""Copies what is stored beside the runs into a results folder: tuned values, measures and analyses' outputs."""

import secrets
from collections.abc import Sequence
from pathlib import Path

from ksatlab.store.format.hdf5 import is_intact
from ksatlab.store.live.analysis_outputs import store_outputs, stored_outputs
from ksatlab.store.live.folder import ResultsFolder
from ksatlab.store.live.measures import MeasureWriter, read_measures
from ksatlab.store.live.races import keep_races
from ksatlab.store.results import read_plan
from ksatlab.study.schema import check_experiment_name


def copy_user_results(sources: Sequence[Path], folder: ResultsFolder) -> None:
    """Add what the folder lacks."""
    held = {
        (row["result"], row["version"], row["reads"])
        for path in _measure_files(folder.root)
        for row, _ in read_measures(path)
    }
    for source in sources:
        plan = read_plan(source)
        keep_races(folder, plan.races, only_further=True)
        writer = MeasureWriter(folder, f"00000000-merged-{secrets.token_hex(6)}", "", plan.study)
        for row in (row for path in _measure_files(source) for row in read_measures(path)):
            if (key := (row.columns["result"], row.columns["version"], row.columns["reads"])) not in held:
                held.add(key)
                writer.add(row)
        writer.close()
        for name in (experiment.name for experiment in plan.experiments if experiment.user_analyses):
            check_experiment_name(name)  # The name becomes a path, and an archive may come from anywhere.
            if not folder.analysis_outputs(name).exists() and (outputs := stored_outputs(source, name)):
                store_outputs(folder, name, outputs, plan.study)


def _measure_files(source: Path) -> list[Path]:
    if source.is_file():
        return [source]
    return list(filter(is_intact, sorted(ResultsFolder(source).measures.glob("*.h5"))))
