"""Finds what a study's runs need beyond their results, and whether it is here. Nothing of it is executed."""

import importlib.util
import os
import shutil
import sys
from collections.abc import Callable, Iterator
from pathlib import Path, PurePath
from typing import NamedTuple

from ksatlab.base.errors import InputError
from ksatlab.base.paths import path_from, unset_variable
from ksatlab.solvers.external.command import find_program, is_file
from ksatlab.solvers.inputs import content_hash
from ksatlab.solvers.registry import built_in_names, find_solver
from ksatlab.solvers.user.isolation import imported_names
from ksatlab.solvers.user.loading import installed_names
from ksatlab.solvers.user.reads import ABSENT, PluginPlaces, version_of
from ksatlab.store.format.sources import Source
from ksatlab.store.live.plugin_sources import lacking_files, unstored_files
from ksatlab.study.plan import Plan
from ksatlab.study.runs import Entry

FOUND, MISSING, DIFFERENT, UNUSABLE = "found", "missing", "different", "unusable"
PROGRAM, FILE, PLUGIN, MODULE, SOLVER = "program", "file", "plugin", "Python module", "solver"
_STATES = {
    FOUND: "is here",
    MISSING: "is missing",
    DIFFERENT: "is here in another version",
    UNUSABLE: "is here, but cannot be executed",
}


class Need(NamedTuple):
    """Something that runs need, and that is not stored with them."""

    kind: str
    name: str  # as the study gives it
    needed_by: str
    state: str

    def __str__(self) -> str:
        return f"the {self.kind} {self.name}, which {self.needed_by} needs, {_STATES[self.state]}"

    def advice(self, folder: Path) -> str:
        """Say how to supply this to a study that lies in `folder`."""
        if self.state == UNUSABLE:
            return "Make it executable, and check the interpreter that its first line names"
        if self.state == DIFFERENT:
            return "With that version, the runs that used the other are computed again"
        if self.kind in (MODULE, SOLVER):
            return "Install it into the environment of ksatlab"
        if variable := unset_variable(self.name):
            return f"Set the environment variable {variable} so that this path leads to it"
        on_path = "on PATH, or " if self.kind == PROGRAM and "/" not in self.name else ""
        return f"Put it {on_path}at {path_from(self.name, folder)}"


def find_needs(plan: Plan, sources: list[Source], folder_of: Callable[[Entry], Path]) -> list[Need]:
    """Return all that the plan needs. `folder_of(entry)` is the folder from which an entry's paths start."""
    needs = [
        Need(FILE, file, f"the plugin {plugin}", MISSING)
        if file
        else Need(PLUGIN, plugin, "the study", MISSING)
        for plugin, file in lacking_files(plan, sources)
    ]
    needs += _modules(sources)
    for plugin in plan.plugins:
        folder = folder_of(plan.experiments[0].entries[0])
        places = PluginPlaces(folder / plugin.path.removeprefix(f"{plugin.folder}/"), folder)
        for name, wanted in unstored_files(plugin).items():
            now = version_of(path := places.path_of(name))
            state = FOUND if now == wanted else MISSING if now == ABSENT else DIFFERENT
            needs.append(
                Need(FILE, os.path.relpath(path, folder.resolve()), f"the plugin {plugin.name}", state)
            )
    for experiment in plan.experiments:
        for entry in experiment.entries:
            needs += _solvers(entry)
            needs += files_needed(entry, folder_of(entry))
        if name := plan.study["experiments"][experiment.name].get("published_results"):
            is_here = any(path_from(name, folder_of(entry)).is_dir() for entry in experiment.entries[:1])
            needs.append(Need(FILE, name, f"the experiment {experiment.name}", FOUND if is_here else MISSING))
    return list(dict.fromkeys(needs))


def study_folder(entry: Entry, results: Path) -> Path:
    """Return the folder from which an entry's paths start. A study that is gone has moved with its results."""
    beside = results.absolute() if results.is_dir() else results.absolute().parent
    folder = beside / entry.setting.folder
    return (folder if folder.is_dir() else beside.parent).resolve()


def files_needed(entry: Entry, folder: Path) -> list[Need]:
    """Return the programs and files that an entry's runs use, with their state as seen from `folder`."""
    params, by = entry.setting.params, f"the solver {entry.label}"
    if not entry.is_external:
        return [
            Need(FILE, name, by, _state(path_from(name, folder), wanted))
            for name, wanted in entry.files().items()
        ]
    (program, wanted), *files = entry.files().items()
    try:
        state = _state(find_program(program, folder), wanted)
        behind = find_solver("external").code(params, folder)
    except InputError:
        state, behind = UNUSABLE if is_file(path_from(program, folder)) else MISSING, {}
    needs = [Need(PROGRAM, program, by, state)]
    needs += [Need(FILE, name, by, _state(path_from(name, folder), wanted)) for name, wanted in files]
    for name, wanted in entry.setting.code.items():  # The command names these, but the key lacks them.
        path = path_from(name, folder)
        if name in behind:
            state = FOUND if behind[name] == wanted else DIFFERENT
        else:
            state = _state(Path(shutil.which(name) or path), wanted)
        is_path = "/" in name or path.is_dir() or any(word.endswith(f"={name}") for word in params["command"])
        needs.append(Need(FILE if is_path and not shutil.which(name) else PROGRAM, name, by, state))
    return needs


def _state(path: Path, wanted: str) -> str:
    try:
        return FOUND if content_hash(path).startswith(wanted) else DIFFERENT
    except InputError:
        return MISSING


def _solvers(entry: Entry) -> Iterator[Need]:
    """Yield a solver that an installed package defines, or a built-in one that this release has in another revision."""
    setting = entry.setting
    if setting.solver in built_in_names():
        if find_solver(setting.solver).revision != setting.revision:
            yield Need(SOLVER, f"{setting.solver} (revision {setting.revision})", "the study", DIFFERENT)
    elif not setting.plugin:
        yield Need(
            SOLVER, setting.solver, "the study", FOUND if setting.solver in installed_names() else MISSING
        )


def _modules(sources: list[Source]) -> Iterator[Need]:
    """Yield the modules that the plugins import, other than their own, ksatlab and Python's."""
    own = {part.partition(".")[0] for source in sources for part in PurePath(source.file).parts}
    for source in sources:
        names = imported_names(source.content, optional=False)
        for name in sorted(names - own - sys.stdlib_module_names - {"ksatlab", "__main__", ""}):
            state = FOUND if importlib.util.find_spec(name) else MISSING
            yield Need(MODULE, name, f"the plugin {source.plugin}", state)
