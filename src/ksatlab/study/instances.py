"""From an experiment's blocks of instances to its ensembles."""

from collections import defaultdict
from dataclasses import replace

from ksatlab.base.errors import InputError, warn
from ksatlab.base.hashing import digest
from ksatlab.formula.ensembles.uniform import clause_count
from ksatlab.study.densities import nominal_densities
from ksatlab.study.ensembles import UNIFORM, Ensemble, Instance, distinct
from ksatlab.study.plan import family_of_files
from ksatlab.study.schema import Instances
from ksatlab.study.studyfile import StudyFile
from ksatlab.study.userfiles import FileCatalogue

_MOST_STORED_BYTES = 10**9


def plan_ensembles(source: StudyFile, name: str, catalogue: FileCatalogue) -> tuple[Ensemble, ...]:
    ensembles: list[Ensemble] = []
    unstated = []  # the places of those files that have no nominal density
    densities: dict[tuple[str, str], float | None] = {}
    for index, block in enumerate(source.study.experiments[name].instances):
        place = ("experiments", name, "instances", index)
        try:
            found = _file_ensembles(block, source, catalogue) or _random_ensembles(block, source.study.seed)
        except InputError as error:
            raise source.fault((*place, "files"), error) from None
        for ensemble, model in ((ensemble, ensemble.model) for ensemble in found if ensemble.model):
            if (first := densities.setdefault((ensemble.name, ensemble.family), model.alpha)) != model.alpha:
                cause = f"at N = {model.n:,}, {model.alpha:g} gives the same clauses as {first:g}, so it is left out"
                warn(str(source.fault((*place, "alpha"), cause)))
        unstated += [len(ensembles)] * bool(block.files and not block.alpha)
        ensembles += found
    _share_densities(ensembles, unstated)
    return distinct(ensembles)


def _share_densities(ensembles: list[Ensemble], places: list[int]) -> None:
    shapes = defaultdict(set)
    for ensemble in (ensembles[place] for place in places):
        for file in (file for file in ensemble.files if file.k):
            shapes[ensemble.family, file.k].add((file.n, file.m))
    densities = {kind: nominal_densities(found) for kind, found in shapes.items()}
    for place in places:
        ensemble = ensembles[place]
        files = (
            replace(f, alpha=densities[ensemble.family, f.k][f.n, f.m]) if f.k else f for f in ensemble.files
        )
        ensembles[place] = replace(ensemble, files=tuple(files))


def _file_ensembles(block: Instances, source: StudyFile, catalogue: FileCatalogue) -> list[Ensemble]:
    if not block.files:
        return []
    found = {file.path: file for text in block.files for file in catalogue.find(text, source.path.parent)}
    names = [file.name for file in found.values()]
    if len(set(names)) < len(names):  # the same name in two folders: the paths tell them apart
        folders = {path: index for index, path in enumerate(dict.fromkeys(_root(f) for f in found.values()))}
        found = {path: replace(f, name=f"{folders[_root(f)]}/{f.name}") for path, f in found.items()}
    files = tuple(replace(file, alpha=block.alpha[0]) if block.alpha else file for file in found.values())
    name = f"files-{digest([(file.id, file.name) for file in files])}"
    return [Ensemble(name, True, files, family=block.family or family_of_files(block.files))]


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
        ensembles.append(Ensemble(name, store, model=model, count=count, family=block.family or UNIFORM))
    return ensembles
