"""Removes the paths, host names and cluster settings of an archive's maker from what goes into the archive."""

import copy
import glob
import os
import re
from collections.abc import Iterable, Iterator
from dataclasses import fields, is_dataclass, replace
from pathlib import PurePath
from typing import Any

from ksatlab.base.rows import Block, mapped
from ksatlab.base.types import Params
from ksatlab.protocols.interface import Setting
from ksatlab.protocols.results import as_json_cell, from_json_cell
from ksatlab.study.ensembles import Ensemble, Instance
from ksatlab.study.fields import as_list, values_in
from ksatlab.study.plan import ExperimentPlan, Plan, PluginFiles, PluginFunction, Race
from ksatlab.study.runs import Entry
from ksatlab.study.schema import Study

_FOLDERS = re.compile(r"""(?<![\w.~/})*-])(?<!\w:(?=//))(?:/[^\s/'"`:,;()\[\]]+)+/(?=[^\s/])""")
_SYSTEM_FOLDER = re.compile(r"/(usr|s?bin|lib|etc|dev|proc|sys)/")


class PortableNames:
    """Replaces the paths of one plan by names that do not depend on where the study lay."""

    def __init__(self, plan: Plan) -> None:
        self._study = plan.study
        self._folders = sorted({e.setting.folder for each in plan.experiments for e in each.entries})
        self._renamed = _relative_names(set(_typed_paths(plan.study)), self._folders)
        self._plugins = {plugin.path: self.name(plugin.name) for plugin in plan.plugins}
        self.plan: Plan = replace(self._portable(plan), study=self._in_study(plan.study), source=None)

    def name(self, typed: str) -> str:
        """Return the archive's name for a path that the study gives."""
        return self._renamed.get(typed, typed)

    def message(self, text: str) -> str:
        """Return an error message in which each file is named without the folders that lead to it."""
        for folder in self._folders:
            if os.path.isabs(folder) and folder != "/":  # noqa: PTH117
                text = text.replace(f"{folder}/", "").replace(folder, ".")
        return without_folders(text)

    def runs(self, blocks: Iterable[Block]) -> Iterator[Block]:
        """Yield the runs without their hosts, and with `message` applied to their errors."""
        for block in blocks:
            changes = {"reason": self.message, "measure_errors": self._errors, "host": lambda _: None}
            yield block.with_columns(
                {name: mapped(block.columns[name], change) for name, change in changes.items()}
            )

    def _errors(self, text: str) -> str | None:
        return as_json_cell({name: self.message(error) for name, error in from_json_cell(text).items()})

    def _label(self, text: str) -> str:
        for typed in sorted(self._renamed, key=len, reverse=True):
            text = text.replace(typed, self._renamed[typed])
        return text

    def _plugin(self, path: str) -> str:
        return self._plugins.get(path) or PurePath(path).name

    def _portable(self, value: Any) -> Any:
        if isinstance(value, tuple):
            return tuple(map(self._portable, value))
        if not is_dataclass(value) or isinstance(value, type):
            return value
        inner = {field.name: self._portable(getattr(value, field.name)) for field in fields(value)}
        return replace(value, **inner | self._changes(value))

    def _changes(self, value: Any) -> dict[str, Any]:
        match value:
            case Setting() | PluginFunction():
                return {"folder": ".", "plugin": value.plugin and self._plugin(value.plugin)}
            case PluginFiles():
                return {"name": self.name(value.name), "path": self._plugin(value.path), "folder": "."}
            case Instance() if value.path:
                return {"path": value.name if value.seed is None else self._plugin(value.path)}
            case Race():
                return {
                    "family": self._label(value.family),
                    "failure": value.failure and self.message(value.failure),
                }
            case Ensemble() | Entry():
                return {"family": value.family and self._label(value.family)}
            case ExperimentPlan():
                if published := value.published_results:
                    typed = self._study["experiments"][value.name]["published_results"]
                    published = self.name(typed), published[1]
                return {"notes": tuple(map(self._label, value.notes)), "published_results": published}
        return {}

    def _in_study(self, study: Params) -> Params:
        study = {key: copy.deepcopy(value) for key, value in study.items() if key != "cluster"}
        for key, block, name in values_in(Study, study):
            if key.is_path or key.is_private:
                texts = [self.name(text) for text in as_list(block[name])]
                texts = list(map(without_folders, texts)) if key.is_private else texts
                block[name] = texts if isinstance(block[name], list) else texts[0]
        return study


def without_folders(text: str) -> str:
    """Cut each absolute path in the text down to its last part. Paths such as /dev/null are no one's, and stay."""
    return _FOLDERS.sub(lambda found: found[0] if _SYSTEM_FOLDER.match(found[0]) else "", text)


def paths_in_keys(plan: Plan) -> list[str]:
    """Return the solvers' parameters that hold an absolute path. They enter the keys, so an archive must keep them."""
    params = (entry.setting.params for experiment in plan.experiments for entry in experiment.entries)
    return list(
        dict.fromkeys(text for each in params for text in _texts(each) if without_folders(text) != text)
    )


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _texts(item)


def _typed_paths(study: Params) -> Iterator[str]:
    """Yield the texts of the study that may be paths, and that enter no run's key."""
    for key, block, name in values_in(Study, study):
        if key.is_path or key.is_private:
            yield from as_list(block[name])


def _relative_names(typed: set[str], folders: list[str]) -> dict[str, str]:
    """Name each absolute path from the study's folder if it lies there, and otherwise by its last parts.

    Different paths get different names, or two families of instances would be pooled.
    """
    names: dict[str, str] = {}
    for text in sorted(filter(os.path.isabs, typed)):
        path = PurePath(text)
        start = next(
            (i - 1 for i, part in enumerate(path.parts) if glob.has_magic(part)), len(path.parts) - 1
        )
        options = [str(path.relative_to(folder)) for folder in folders if path.is_relative_to(folder)]
        options += [str(PurePath(*path.parts[first:])) for first in range(start, max(start - 2, 0), -1)]
        options += [f"{number}/{path.name}" for number in range(2, len(typed) + 3)]
        names[text] = next(name for name in options if name not in typed and name not in names.values())
    return names
