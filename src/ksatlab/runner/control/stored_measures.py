"""Measures stored runs in the controller, so that adding a cheap measure needs no job."""

import secrets
import time
from itertools import takewhile

import numpy as np

from ksatlab.runner.control.job_assignment import MissingRuns
from ksatlab.runner.measuring import FolderReader, measured
from ksatlab.store.format.instance_files import covers
from ksatlab.store.live.folder import ResultsFolder
from ksatlab.store.live.measures import MeasureIndex, MeasureWriter
from ksatlab.study.plan import Plan, PluginFunction

# Whatever takes longer, or has a larger formula, goes to the ranks. The controller may be on a login node.
_MAX_SECONDS = 3.0
_MAX_LITERALS = 10**7


class Unmeasured:
    """The stored runs that lack a measure of their experiment."""

    def __init__(self, folder: ResultsFolder, plan: Plan, measures: MeasureIndex) -> None:
        self._folder, self._plan = folder, plan
        self._found = list(measures.unmeasured(retry=True))

    def runs(self) -> MissingRuns:
        return {
            each.name: runs.take(np.array(list(lacking))) for each, runs, lacking in self._found if lacking
        }

    def measures(self) -> set[PluginFunction]:
        return {
            each for _, _, lacking in self._found for _, measures in lacking.values() for each in measures
        }

    def measure_cheap_runs(self, session: str) -> bool:
        """Measure runs for a few seconds, and return whether there were any. The caller holds the lock."""
        if not self._found:
            return False
        folder, plan = self._folder, self._plan
        reader, limit = FolderReader(folder), time.monotonic() + _MAX_SECONDS
        writer = MeasureWriter(folder, f"{session}-{secrets.token_hex(3)}", session, plan.study)
        paths = {folder.ensemble(ensemble.name): ensemble for ensemble in plan.ensembles()}
        ready = {e.name for path, e in paths.items() if path.exists() and covers(path, e)}
        for _, runs, lacking in self._found:
            for number in takewhile(lambda _: time.monotonic() < limit, list(lacking)):
                if (run := runs[number]).ensemble in ready and run.instance.literal_count <= _MAX_LITERALS:
                    stored, measures = lacking.pop(number)
                    for row in measured(
                        reader.formula(run.ensemble, run.position), reader.row(stored), measures
                    ):
                        writer.add(row)
        writer.close()
        return True
