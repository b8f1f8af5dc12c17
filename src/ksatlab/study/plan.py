"""A plan is a study with everything resolved: its ensembles, its settings, and from them its runs.

Plans are stored with the results. They need neither the study file nor today's solvers to be read.
"""

import json
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import NamedTuple

from pydantic import TypeAdapter

from ksatlab.base.hashing import derive_seed, digest
from ksatlab.base.numbers import MAX_INTEGER
from ksatlab.base.types import Params
from ksatlab.protocols.interface import Setting


@dataclass(frozen=True, slots=True)
class Instance:
    id: str  # a digest of the recipe of a random instance, or of the clauses of a file
    name: str
    k: int | None
    n: int
    m: int
    alpha: float | None
    literal_count: int
    weighted: bool = False
    max_weight: int | None = None
    seed: int | None = None  # for a random instance
    path: str | None = None  # for a file


@dataclass(frozen=True)
class Ensemble:
    """A block of files, or `count` random instances like `model`."""

    name: str  # of its file
    store_clauses: bool
    files: tuple[Instance, ...] = ()
    model: Instance | None = None  # with the study's seed
    count: int = 0

    def __len__(self) -> int:
        return self.count or len(self.files)

    @property
    def kinds(self) -> tuple[Instance, ...]:
        """One instance of each shape, for what does not depend on the seed."""
        return (self.model,) if self.model else self.files

    def instances(self) -> Iterator[Instance]:
        yield from self.files
        if model := self.model:
            shape = (model.k, model.n, model.m, model.alpha, model.literal_count, model.weighted)
            for index in range(self.count):
                recipe = (model.k, model.n, model.m, model.max_weight)
                seed = derive_seed("instance", model.seed, *recipe, index)
                yield Instance(digest([*recipe, seed]), str(index), *shape, model.max_weight, seed)


@dataclass(frozen=True)
class Entry:
    """A setting as an experiment lists it: under a label, for clauses of one length."""

    label: str
    k: int | None
    setting: Setting
    step_kind: str | None = "flip"


class PlannedRun(NamedTuple):
    key: str
    seed: int
    max_steps: int
    ensemble: str
    position: int  # of the instance in its ensemble
    instance: Instance
    entry: Entry
    repeat: int


@dataclass(frozen=True)
class ExperimentPlan:
    name: str
    seed: int
    ensembles: tuple[Ensemble, ...]
    entries: tuple[Entry, ...]
    repeats: int
    max_steps: int | None
    max_steps_per_n: float | None
    analyses: tuple[str, ...] | None
    notes: tuple[str, ...] = ()

    def cutoff(self, n: int) -> int:
        if self.max_steps_per_n is None:
            return self.max_steps or 0
        return round(min(self.max_steps_per_n * n, MAX_INTEGER))

    def entries_at(self, k: int | None) -> list[Entry]:
        return [entry for entry in self.entries if entry.k == k]

    def runs(self) -> Iterator[PlannedRun]:
        """The cutoff is no part of a key: a run with a higher one is the same run, carried further."""
        digests = {
            k: [(entry, digest(entry.setting.key_fields())) for entry in self.entries_at(k)]
            for k in {entry.k for entry in self.entries}
        }
        for ensemble in self.ensembles:
            for position, instance in enumerate(ensemble.instances()):
                cutoff = self.cutoff(instance.n)
                for entry, setting in digests[instance.k]:
                    for repeat in range(self.repeats):
                        key = digest([instance.id, setting, self.seed, repeat])
                        seed = int(key[:16], 16) >> 1
                        yield PlannedRun(key, seed, cutoff, ensemble.name, position, instance, entry, repeat)

    def run_count(self) -> int:
        per_k = {k: len(self.entries_at(k)) for k in {entry.k for entry in self.entries}}
        kinds = ((kind, ensemble.count or 1) for ensemble in self.ensembles for kind in ensemble.kinds)
        return self.repeats * sum(per_k[kind.k] * count for kind, count in kinds)


@dataclass(frozen=True)
class Plan:
    name: str
    study: Params  # as checked, with defaults filled in
    experiments: tuple[ExperimentPlan, ...]

    def experiment(self, name: str) -> ExperimentPlan:
        return next(experiment for experiment in self.experiments if experiment.name == name)

    def run_count(self) -> int:
        return sum(experiment.run_count() for experiment in self.experiments)

    def ensembles(self) -> list[Ensemble]:
        """Each ensemble file once, with the most that any experiment asks of it."""
        merged: dict[str, Ensemble] = {}
        for ensemble in (ensemble for experiment in self.experiments for ensemble in experiment.ensembles):
            other = merged.get(ensemble.name, ensemble)
            store, count = ensemble.store_clauses or other.store_clauses, max(ensemble.count, other.count)
            merged[ensemble.name] = Ensemble(ensemble.name, store, ensemble.files, ensemble.model, count)
        return list(merged.values())

    def to_json(self) -> str:
        return json.dumps(asdict(self))

    @staticmethod
    def from_json(text: str) -> "Plan":
        return TypeAdapter(Plan).validate_python(json.loads(text))
