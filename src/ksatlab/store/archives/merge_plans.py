"""Gives a new folder the union of the plans that were merged into it, so that it can be read, archived and pruned."""

import copy
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ksatlab.base.errors import InputError
from ksatlab.store.format.hdf5 import open_file
from ksatlab.store.format.instance_files import FormulaSource, covers, instance_table, write_ensemble
from ksatlab.store.format.run_files import KINDS
from ksatlab.store.format.sources import Source, archived_sources
from ksatlab.store.live.folder import ResultsFolder
from ksatlab.store.live.plugin_sources import sources_of, store_sources
from ksatlab.store.results import read_plan
from ksatlab.study.ensembles import distinct
from ksatlab.study.plan import ExperimentPlan, Plan
from ksatlab.study.schema import STEP_CUTOFFS


def merge_plans(sources: Sequence[Path], folder: ResultsFolder) -> None:
    """Write the sources' plugins, instances and joined plan into the folder.

    The plan is written last, so a merge that was killed before then does all of this again when it is repeated.
    """
    plans = [read_plan(source) for source in sources]
    plan = join_plans(plans)
    plugins: dict[str, list[Source]] = {}
    for path, its_plan in reversed(list(zip(sources, plans, strict=True))):  # so that the first source wins
        files = sources_of(ResultsFolder(path), its_plan) if path.is_dir() else archived_sources(path)
        plugins |= {file.plugin: [each for each in files if each.plugin == file.plugin] for file in files}
    if plugins:
        store_sources(folder, plan, [file for files in plugins.values() for file in files])
    copy_instances(sources, folder, plan)
    folder.write_plan(plan)


def copy_instances(sources: Sequence[Path], folder: ResultsFolder, plan: Plan) -> None:
    """Write the plan's ensemble files.

    Built-in ensembles are generated again, but a user's files and ensembles can only be copied from the sources.
    """
    for ensemble in plan.ensembles():
        path = folder.ensemble(ensemble.name)
        if (
            path.parent != folder.ensembles
        ):  # The name comes from a plan, and an archive may come from anywhere.
            raise InputError(f"the ensemble name {ensemble.name!r} leads out of the results folder")
        if path.exists() and covers(path, ensemble):
            continue
        places = [
            ResultsFolder(source).ensemble(ensemble.name) if source.is_dir() else source for source in sources
        ]
        files = [
            open_file(place, "ensemble", *KINDS)
            for place in places
            if place.exists() and not ensemble.can_be_redrawn
        ]
        formulas = FormulaSource(instance_table(file) for file in files if "instances" in file)
        if ensemble.can_be_redrawn or all(instance.id in formulas for instance in ensemble.instances()):
            write_ensemble(path, ensemble, plan.study, formulas)


def join_plans(plans: Sequence[Plan]) -> Plan:
    """Return the union of the plans. A study has one seed, so plans whose seed differs from the first are left out.

    Two experiments of one name become one if they differ only in their instances, or only in their solvers.
    """
    first = plans[0]
    study = copy.deepcopy(first.study)
    same_seed = [plan for plan in plans if plan.study["seed"] == study["seed"]]
    experiments = {experiment.name: experiment for experiment in first.experiments}
    blocks = study["experiments"]
    for plan in same_seed[1:]:
        if plugins := [*study.get("plugins", []), *plan.study.get("plugins", [])]:
            study["plugins"] = list(dict.fromkeys(plugins))
        _join_metadata(study, plan.study)
        for experiment in plan.experiments:
            block = plan.study["experiments"][experiment.name]
            for name in _numbered_names(experiment.name):
                if name not in experiments:
                    experiments[name], blocks[name] = replace(experiment, name=name), block
                    break
                if union := _union(experiments[name], blocks[name], experiment, block):
                    experiments[name], blocks[name] = union
                    break
    screening = tuple(each for plan in same_seed for each in plan.screening)
    files = {plugin.name: plugin for plan in reversed(same_seed) for plugin in plan.plugins}
    return replace(
        first,
        study=study,
        experiments=tuple(experiments.values()),
        screening=screening,
        source=None,
        plugins=tuple(files.values()),
    )


def _join_metadata(study: dict[str, Any], other: dict[str, Any]) -> None:
    """Credit the authors of both studies. A licence or a DOI that only one of them has does not cover the union."""
    names = {author["name"] for author in study.get("authors", ())}
    if added := [author for author in other.get("authors", ()) if author["name"] not in names]:
        study["authors"] = [*study.get("authors", ()), *added]
    for key in ("license", "doi"):
        if study.get(key) != other.get(key):
            study.pop(key, None)


def _numbered_names(name: str) -> Iterator[str]:
    yield name
    for number in itertools.count(2):
        yield f"{name} ({number})"


def _union(
    first: ExperimentPlan, first_block: dict[str, Any], second: ExperimentPlan, second_block: dict[str, Any]
) -> tuple[ExperimentPlan, dict[str, Any]] | None:
    """Return two experiments as one, with its block of the study, or None if they differ too much."""
    decisive = (
        "instances",
        "solvers",
        "protocol",
        "probes",
        "tuning",
        "repeats",
        *STEP_CUTOFFS,
        "max_seconds",
    )
    differing = [key for key in decisive if first_block.get(key) != second_block.get(key)]
    if differing not in ([], ["instances"], ["solvers"]):
        return None
    if differing == ["instances"] and (
        first.races or second.races
    ):  # Each was tuned on instances like its own.
        return None
    furthest_last = sorted(
        (*second.races, *first.races), key=lambda race: (bool(race.chosen), len(race.rounds))
    )
    furthest = {race.id: race for race in furthest_last}
    races = tuple(furthest[key] for key in dict.fromkeys(race.id for race in (*second.races, *first.races)))
    entries: dict[str, Any] = {}
    for entry in (*first.entries, *second.entries):
        # Until its race is over, a tuned entry has stand-in values.
        setting = entry.race or entry.setting.key_fields()
        entries.setdefault(repr((entry.label, entry.k, entry.family, setting)), entry)
    block = dict(first_block)
    for key in differing:
        block[key] = first_block[key] + [item for item in second_block[key] if item not in first_block[key]]
    ensembles = distinct([*first.ensembles, *second.ensembles])
    return replace(first, ensembles=ensembles, entries=tuple(entries.values()), races=races), block
