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
    reference_steps_per_n: float | None = None  # the cutoff of the plain run that its runs start from


class PlannedRun(NamedTuple):
    key: str
    seed: int
    max_steps: int
    ensemble: str
    position: int  # of the instance in its ensemble
    instance: Instance
    entry: Entry
    repeat: int
    reference: "PlannedRun | None" = None


def _steps(per_n: float, n: int) -> int:
    return round(min(per_n * n, MAX_INTEGER))


def _reference_name(entry: Entry) -> str:
    return f"{entry.label} {entry.setting.solver} {entry.setting.params} {entry.reference_steps_per_n}"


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
        return _steps(self.max_steps_per_n, n)

    def entries_at(self, k: int | None) -> list[Entry]:
        return [entry for entry in self.entries if entry.k == k]

    def runs(self) -> Iterator[PlannedRun]:
        """The cutoff is no part of a key: a run with a higher one is the same run, carried further."""
        digests = {
            k: [
                (e, digest(e.setting.key_fields()), digest(e.setting.course_fields()))
                for e in self.entries_at(k)
            ]
            for k in {entry.k for entry in self.entries}
        }
        references = {k: self._references_at(k) for k in digests}
        for ensemble in self.ensembles:
            for position, instance in enumerate(ensemble.instances()):
                place = ensemble.name, position, instance
                needed = {}
                for name, (entry, setting, per_n) in references[instance.k].items():
                    needed[name] = self._run(place, entry, setting, setting, 0, _steps(per_n, instance.n))
                yield from needed.values()
                cutoff = self.cutoff(instance.n)
                for entry, *settings in digests[instance.k]:
                    reference = needed[_reference_name(entry)] if entry.reference_steps_per_n else None
                    for repeat in range(self.repeats):
                        yield self._run(place, entry, settings[0], settings[1], repeat, cutoff, reference)

    def _run(
        self,
        place: tuple[str, int, Instance],
        entry: Entry,
        setting: str,
        course: str,
        repeat: int,
        cutoff: int,
        reference: PlannedRun | None = None,
    ) -> PlannedRun:
        """Probes change the key, but not the seed."""
        key = digest([place[2].id, setting, self.seed, repeat])
        unprobed = key if course == setting else digest([place[2].id, course, self.seed, repeat])
        return PlannedRun(key, int(unprobed[:16], 16) >> 1, cutoff, *place, entry, repeat, reference)

    def _references_at(self, k: int | None) -> dict[str, tuple[Entry, str, float]]:
        """The plain runs that others start from: each one's entry, the digest of its setting, and its cutoff."""
        found = {}
        for entry in self.entries_at(k):
            if entry.reference_steps_per_n:
                plain = Entry(entry.label, k, entry.setting.plain(), entry.step_kind)
                found[_reference_name(entry)] = (
                    plain,
                    digest(plain.setting.key_fields()),
                    entry.reference_steps_per_n,
                )
        return found

    def run_count(self) -> int:
        per_k = {
            k: self.repeats * len(self.entries_at(k)) + len(self._references_at(k))
            for k in {e.k for e in self.entries}
        }
        kinds = ((kind, ensemble.count or 1) for ensemble in self.ensembles for kind in ensemble.kinds)
        return sum(per_k[kind.k] * count for kind, count in kinds)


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
