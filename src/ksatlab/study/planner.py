"""From a study file to its plan. Whatever could stop a study later is found here."""

from dataclasses import replace
from pathlib import Path

from ksatlab.base.errors import InputError
from ksatlab.base.hashing import canonical, digest
from ksatlab.formula.ensemble import clause_count
from ksatlab.protocols.interface import Setting
from ksatlab.protocols.registry import find_protocol
from ksatlab.solvers.parameters import resolve, unpublished_defaults
from ksatlab.solvers.registry import find_solver
from ksatlab.study.bundled import locate_study
from ksatlab.study.plan import Ensemble, Entry, ExperimentPlan, Instance, Plan
from ksatlab.study.schema import DEFAULT_STEPS_PER_N, MAX_RUNS, MAX_SETTINGS, Experiment, Instances
from ksatlab.study.studyfile import StudyFile, load_study
from ksatlab.study.userfiles import FileCatalogue

_MOST_STORED_BYTES = 10**9


def plan_study(study: str | None, scale: str | None = None, catalogue: FileCatalogue | None = None) -> Plan:
    """From what the user names. Nothing is written."""
    return make_plan(load_study(locate_study(study), scale or "laptop"), catalogue or FileCatalogue())


def make_plan(source: StudyFile, catalogue: FileCatalogue) -> Plan:
    experiments = tuple(_plan_experiment(source, name, catalogue) for name in source.study.experiments)
    if (runs := sum(experiment.run_count() for experiment in experiments)) > MAX_RUNS:
        raise source.fault(("experiments",), f"{runs:,} runs is beyond the limit of {MAX_RUNS:,} for a study")
    study = source.study.model_dump(exclude_none=True)
    return Plan(source.study.title or source.path.stem, study, experiments)


def _plan_experiment(source: StudyFile, name: str, catalogue: FileCatalogue) -> ExperimentPlan:
    experiment, place = source.study.experiments[name], ("experiments", name)
    ensembles: dict[str, Ensemble] = {}
    for index, block in enumerate(experiment.instances):
        try:
            found = _file_ensembles(block, source, catalogue) or _random_ensembles(block, source.study.seed)
        except InputError as error:
            raise source.fault((*place, "instances", index, "files"), error) from None
        for ensemble in found:  # where blocks overlap, the larger count holds
            ensembles[ensemble.name] = max(ensembles.get(ensemble.name, ensemble), ensemble, key=len)
    folder = source.path.parent.absolute()
    kinds = [kind for ensemble in ensembles.values() for kind in ensemble.kinds]
    entries: dict[str, Entry] = {}
    notes = dict.fromkeys(source.notes.get(name, []))
    for index, sweep in enumerate(experiment.solvers):
        try:
            solver = find_solver(sweep.name)
            find_protocol(experiment.protocol.name).check_solver(solver)
            for point in sweep.points():
                solver.check_weights(
                    any(kind.weighted for kind in kinds), solver.resolve(point, None, folder)
                )
            for k in dict.fromkeys(kind.k for kind in kinds):
                entries |= {repr(entry): entry for entry in _entries(experiment, index, k, folder)}
                notes |= dict.fromkeys(_default_notes(experiment, index, k))
        except InputError as error:
            raise source.fault((*place, "solvers", index), error) from None
    per_n = experiment.max_steps_per_n or (DEFAULT_STEPS_PER_N if experiment.max_steps is None else None)
    return ExperimentPlan(
        name=name,
        seed=source.study.seed,
        ensembles=tuple(ensembles.values()),
        entries=tuple(entries.values()),
        repeats=experiment.repeats,
        max_steps=experiment.max_steps,
        max_steps_per_n=per_n,
        analyses=None if experiment.analyses is None else tuple(experiment.analyses),
        notes=tuple(notes),
    )


def _file_ensembles(block: Instances, source: StudyFile, catalogue: FileCatalogue) -> list[Ensemble]:
    found = {
        file.path: file for text in block.files or [] for file in catalogue.find(text, source.path.parent)
    }
    names = [file.name for file in found.values()]
    if len(set(names)) < len(names):  # the same name in two folders: the paths tell them apart
        folders = {path: index for index, path in enumerate(dict.fromkeys(_root(f) for f in found.values()))}
        found = {path: replace(f, name=f"{folders[_root(f)]}/{f.name}") for path, f in found.items()}
    files = tuple(found.values())
    return [Ensemble(f"files-{digest([(f.id, f.name) for f in files])}", True, files)] if files else []


def _root(file: Instance) -> str:
    return (file.path or "").removesuffix(file.name)


def _random_ensembles(block: Instances, seed: int) -> list[Ensemble]:
    ensembles, count = [], block.count or 1
    for k, n, alpha, max_weight in block.ensembles():
        m = clause_count(n, alpha)
        name = f"k{k}-n{n}-m{m}{f'-w{max_weight}' if max_weight else ''}-seed{seed}"
        model = Instance("", "", k, n, m, alpha, k * m, (max_weight or 1) > 1, max_weight, seed)
        is_small = count * m * (4 * k + (8 if max_weight else 0)) <= _MOST_STORED_BYTES
        store = is_small if block.store_clauses is None else block.store_clauses
        ensembles.append(Ensemble(name, store, model=model, count=count))
    return ensembles


def _entries(experiment: Experiment, index: int, k: int | None, folder: Path) -> list[Entry]:
    sweep = experiment.solvers[index]
    solver, protocol = find_solver(sweep.name), find_protocol(experiment.protocol.name)
    points = [solver.resolve(point, k, folder) for point in sweep.points()]
    given = (resolve(protocol.name, protocol.parameters, point, k) for point in experiment.protocol.points())
    stages = [stage for params in given for stage in protocol.expand(params)]
    if len(points) * len(stages) > MAX_SETTINGS:
        raise InputError(f"sweeps more than the limit of {MAX_SETTINGS:,} settings")
    probes = tuple(sorted(set(experiment.probes or ())))
    if probes and (solver.family != "local" or protocol.name != "solve"):
        raise InputError("probes need a local search, and the protocol solve")
    return [
        Entry(
            sweep.label or solver.name,
            k,
            Setting(
                solver.name,
                solver.revision,
                params,
                protocol.name,
                protocol.revision,
                stage,
                probes,
                str(folder),
                solver.file,
            ),
            solver.step_kind,
            protocol.reference_steps_per_n(stage) if protocol.reference_steps_per_n else None,
        )
        for params in points
        for stage in stages
    ]


def _default_notes(experiment: Experiment, index: int, k: int | None) -> list[str]:
    sweep = experiment.solvers[index]
    where = f"K = {k}" if k else "mixed clause lengths"
    return [
        f"{sweep.name}: no value of {name} is published for {where}, so the default {canonical(value)} is used."
        for name, value in unpublished_defaults(sweep.declared(), sweep.model_extra or {}, k).items()
    ]
