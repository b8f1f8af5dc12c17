"""Keeps apart results that rest on different versions of a user's files, where their keys do not.

A key holds the hash of a plugin file, a program and their declared inputs. Whatever else a run, an ensemble, a measure
or an analysis has read is stored beside it, as `Reads`. It counts only while each of those files is as it was.

A result of an earlier format may rest on files that it does not list. It counts as a result of the version of each
that its results folder saw first.
"""

import contextlib
import json
from collections.abc import Collection
from dataclasses import replace
from functools import cached_property

from ksatlab.base.files import write_text
from ksatlab.base.hashing import canonical, differing, digest, short_sha256
from ksatlab.base.rows import Block, mapped
from ksatlab.base.types import Code, Reads
from ksatlab.solvers.user.reads import version_of
from ksatlab.store.format.sources import Source, read_stored_sources
from ksatlab.store.format.upgrade import UNLISTED
from ksatlab.store.live.folder import ResultsFolder
from ksatlab.study.plan import Plan, PluginFiles
from ksatlab.study.runs import RunKind, joined_reads

_TRIAL = "trial "


def _trial_name(use: str) -> str:
    """It stands among the owners of the first versions."""
    return _TRIAL + digest(use)


def is_unlisted(reads: Reads) -> bool:
    return UNLISTED.keys() <= reads.keys()


def are_one_version(first: Reads, second: Reads) -> bool:
    """Return whether two results with one key must be equal."""
    if not (is_unlisted(first) or is_unlisted(second)):
        return first == second
    return joined_reads(first, second) == joined_reads(second, first)


def versions_in(sources: list[Source]) -> Reads:
    """Return the hashes of the modules that are stored with each plugin."""
    return {
        str(plugin.revision): {
            s.file: short_sha256(s.content) for s in sources if s.plugin == plugin.plugin and not s.is_plugin
        }
        for plugin in sources
        if plugin.is_plugin
    }


def with_first_versions(block: Block, first: Reads) -> Block:
    """List in each row the versions that it counts as, for a store that has seen others first."""

    def filled(text: str) -> str:
        reads = json.loads(text or "{}")
        return (
            canonical({o: first.get(o, {}) | code for o, code in reads.items()})
            if is_unlisted(reads)
            else text
        )

    return block.with_columns({"reads": mapped(block.columns["reads"], filled)}) if first else block


class Versions:
    """The versions of the user's files that count in a results folder.

    Planning gives its plan, and the files are then looked up on disk. All other readers go by the folder's plan, so
    they need none of the files.
    """

    def __init__(self, folder: ResultsFolder, planned: Plan | None = None) -> None:
        self._folder, self._planned = folder, planned
        self._now: dict[str, Code] = {}  # by the path of a plugin

    @cached_property
    def _plan(self) -> Plan | None:
        return self._planned or self._folder.last_plan()

    @cached_property
    def _plugins(self) -> dict[str, PluginFiles]:
        """This has the plugin of each owner."""
        by_path = {plugin.path: plugin for plugin in self._plan.plugins} if self._plan else {}
        return (
            {owner: by_path[path] for owner, path in self._plan.owners().items() if path in by_path}
            if self._plan
            else {}
        )

    @cached_property
    def first(self) -> Reads:
        """This is the version of each file that the folder saw first."""
        recorded = {}
        with contextlib.suppress(FileNotFoundError, ValueError):
            recorded = json.loads(self._folder.first_versions.read_text())
        return joined_reads(versions_in(read_stored_sources(self._folder.plugins)), recorded)

    def meet(self, reads: Reads) -> None:
        """Take note of what a stored result has read, before it is judged. The oldest results come first."""
        for owner, code in reads.items():
            if code:
                self.first[owner] = code | self.first.get(owner, {})
            if plugin := self._plugins.get(owner):
                now = self._now.setdefault(plugin.path, dict(plugin.files))
                for name in code.keys() | self.first.get(owner, {}).keys():
                    if name not in now:
                        recorded = code.get(name) or self.first[owner][name]
                        now[name] = version_of(plugin.places.path_of(name)) if self._planned else recorded

    def is_tried(self, use: str) -> bool:
        return _trial_name(use) in self.first

    def note_trial(self, use: str, reads: Reads) -> None:
        """Take note of what a plugin's solver or ensemble has read when it was tried in that use."""
        self.meet(reads)
        self.first[_trial_name(use)] = {
            name: version for code in reads.values() for name, version in code.items()
        }

    def _read_only_by_others(self, uses: Collection[str]) -> set[str]:
        own = {name for use in uses for name in self.first.get(_trial_name(use), ())}
        tried = {name for owner, code in self.first.items() if owner.startswith(_TRIAL) for name in code}
        return tried - own if uses and all(map(self.is_tried, uses)) else set()

    def changed(self, reads: Reads, planned: Reads, uses: Collection[str] = ()) -> list[str]:
        """Return the files that keep a stored result from counting. It must have read all that is `planned`.

        `uses` are those of the plugins' functions on which it rests.
        """
        names = []
        for owner, needed in planned.items():
            recorded = reads.get(owner, {})
            if is_unlisted(reads):
                self.meet({owner: needed})
                foreign = self._read_only_by_others(uses) - needed.keys()
                recorded = {
                    name: v for name, v in self.first.get(owner, {}).items() if name not in foreign
                } | recorded
            plugin = self._plugins.get(owner)
            now = (self._now.get(plugin.path, plugin.files) if plugin else {}) | needed
            names += [name for name in needed if name not in recorded]
            names += differing(now, recorded)
        return names

    def completed(self, plan: Plan) -> Plan:
        """Return the plan with all files that its plugins are known to read, in the versions that count."""
        plugins = (
            replace(each, files=each.files | dict(sorted(self._now.get(each.path, {}).items())))
            for each in plan.plugins
        )
        return replace(plan, plugins=tuple(plugins))

    def save(self) -> None:
        """Call this before the stored plugins are replaced."""
        text, path = (
            canonical(
                {owner: code for owner, code in self.first.items() if code or owner.startswith(_TRIAL)}
            ),
            self._folder.first_versions,
        )
        if text != (path.read_text() if path.exists() else "{}"):
            write_text(path, text)


def edited_files(plugin: PluginFiles) -> list[str]:
    """Return the files of a stored plan's plugin that differ on disk."""
    places = plugin.places
    return [name for name, version in plugin.files.items() if version_of(places.path_of(name)) != version]


def plugin_uses(kind: RunKind) -> list[str]:
    uses = [kind.entry.setting.plugin_use] if kind.entry.setting.plugin else []
    return [*uses, str(kind.instance.recipe)] if kind.ensemble_reads else uses
