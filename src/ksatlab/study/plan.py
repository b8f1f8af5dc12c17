"""A plan is a study with everything resolved: its ensembles, its settings, and from them its runs.

Plans are stored with the results. They need neither the study file nor today's solvers to be read.
"""

import json
import math
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from typing import NamedTuple

from pydantic import TypeAdapter

from ksatlab.base.hashing import digest
from ksatlab.base.numbers import MAX_INTEGER, NO_LIMIT
from ksatlab.base.types import Params
from ksatlab.protocols.interface import Setting
from ksatlab.study.ensembles import Ensemble, Instance


@dataclass(frozen=True)
class Entry:
    """A setting as an experiment lists it: under a label, for clauses of one length."""

    label: str
    k: int | None
    setting: Setting
    step_kind: str | None = "flip"
    reference_steps_per_n: float | None = None  # the cutoff of the plain run that its runs start from


class Cutoff(NamedTuple):
    steps: int = NO_LIMIT
    seconds: float = math.inf  # of CPU time

    @staticmethod
    def of(max_steps: int | None, max_seconds: float | None) -> "Cutoff":
        """From the columns, which are empty where there is no limit."""
        return Cutoff(NO_LIMIT if max_steps is None else max_steps, max_seconds or math.inf)


class PlannedRun(NamedTuple):
    key: str
    seed: int
    cutoff: Cutoff
    ensemble: str
    family: str
    position: int  # of the instance in its ensemble
    instance: Instance
    entry: Entry
    repeat: int
    reference: "PlannedRun | None" = None

    @property
    def max_steps(self) -> int:
        return self.cutoff.steps

    @property
    def max_seconds(self) -> float | None:
        return self.cutoff.seconds if self.cutoff.seconds < math.inf else None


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
    max_steps_per_n2: float | None = None
    max_seconds: float | None = None
    published_results: tuple[str, str] | None = None  # a folder, and a hash of its files

    @property
    def is_screening(self) -> bool:
        return any(ensemble.screen and not ensemble.screen.is_settled for ensemble in self.ensembles)

    def cutoff(self, n: int) -> Cutoff:
        steps = self.max_steps
        if self.max_steps_per_n is not None:
            steps = _steps(self.max_steps_per_n, n)
        elif self.max_steps_per_n2 is not None:
            steps = _steps(self.max_steps_per_n2, n * n)
        return Cutoff.of(steps, self.max_seconds)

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
            for position, instance in ensemble.searched():
                place = ensemble.name, ensemble.family, position, instance
                needed = {}
                for name, (entry, setting, per_n) in references[instance.k].items():
                    needed[name] = self._run(
                        place, entry, setting, setting, 0, Cutoff(_steps(per_n, instance.n))
                    )
                yield from needed.values()
                cutoff = self.cutoff(instance.n)
                for entry, *settings in digests[instance.k]:
                    reference = needed[_reference_name(entry)] if entry.reference_steps_per_n else None
                    for repeat in range(self.repeats):
                        yield self._run(place, entry, settings[0], settings[1], repeat, cutoff, reference)

    def _run(
        self,
        place: tuple[str, str, int, Instance],
        entry: Entry,
        setting: str,
        course: str,
        repeat: int,
        cutoff: Cutoff,
        reference: PlannedRun | None = None,
    ) -> PlannedRun:
        """Probes change the key, but not the seed."""
        key = digest([place[-1].id, setting, self.seed, repeat])
        unprobed = key if course == setting else digest([place[-1].id, course, self.seed, repeat])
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
        kinds = (
            (kind, ensemble.searched_of_a_kind) for ensemble in self.ensembles for kind in ensemble.kinds
        )
        return sum(per_k[kind.k] * count for kind, count in kinds)


@dataclass(frozen=True)
class Plan:
    name: str
    study: Params  # as checked, with defaults filled in
    experiments: tuple[ExperimentPlan, ...]
    # The complete solver on the candidates of `satisfiable`. Its runs are stored like any other, but not gathered.
    screening: tuple[ExperimentPlan, ...] = ()

    @property
    def is_screening(self) -> bool:
        return any(experiment.is_screening for experiment in self.experiments)

    @property
    def due(self) -> tuple[ExperimentPlan, ...]:
        """What is to be computed next."""
        return self.screening if self.screening and self.is_screening else self.experiments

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
            merged[ensemble.name] = replace(ensemble, store_clauses=store, count=count, screen=None)
        return list(merged.values())

    def to_json(self) -> str:
        return json.dumps(asdict(self))

    @staticmethod
    def from_json(text: str) -> "Plan":
        content = json.loads(text)
        for experiment in content["experiments"]:
            _name_families(experiment["ensembles"], content["study"]["experiments"][experiment["name"]])
        return TypeAdapter(Plan).validate_python(content)


def family_of_files(patterns: list[str]) -> str:
    return (
        ", ".join(patterns)
        if len(patterns) <= 3
        else f"{patterns[0]} and {len(patterns) - 1} more ({digest(patterns)[:4]})"
    )


def _name_families(ensembles: list[Params], described: Params) -> None:
    """Format version 1 has none. It has an ensemble for each block of files, bar those that repeat another."""
    unnamed = [ensemble for ensemble in ensembles if ensemble["files"] and "family" not in ensemble]
    blocks = [block["files"] for block in described["instances"] if "files" in block]
    for ensemble, patterns in zip(unnamed, blocks, strict=False):
        ensemble["family"] = family_of_files(patterns) if len(blocks) == len(unnamed) else ensemble["name"]
