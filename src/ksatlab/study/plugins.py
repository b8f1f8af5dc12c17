"""The plugins of one study: loading them, and finding what they define."""

from collections.abc import Iterator
from pathlib import Path

from ksatlab.analysis.registry import ANALYSES
from ksatlab.base.errors import InputError, describe, suggest
from ksatlab.base.hashing import digest, short_sha256
from ksatlab.base.paths import locate
from ksatlab.base.types import Code
from ksatlab.solvers.registry import load_plugin
from ksatlab.solvers.user.loading import LoadedPlugin, Marked
from ksatlab.study.plan import PluginFiles, PluginFunction


class StudyPlugins:
    def __init__(self, folder: Path) -> None:
        self._given_folder, self._folder = folder, folder.absolute()
        self._loaded: dict[str, LoadedPlugin] = {}

    def load(self, name: str) -> None:
        """Load the plugin that the study lists under that name."""
        plugin = self._loaded[name] = load_plugin(locate(name, self._given_folder), self._folder)
        for kind, function in plugin.defined:
            if kind == "analysis" and function in (*ANALYSES, "measures", "tuning"):
                raise InputError(
                    f"{name}: '{function}' is the name of a built-in analysis; rename the function"
                )

    def definers(self, kind: str, name: str) -> list[LoadedPlugin]:
        """Return the plugins that define the name, or raise InputError if they mean different functions by it."""
        found = {listed: plugin for listed, plugin in self._loaded.items() if (kind, name) in plugin.defined}
        values = (plugin.defined[kind, name] for plugin in found.values())
        files = {(value if isinstance(value, Marked) else Marked(value)).file.resolve() for value in values}
        if len(files) > 1:
            raise InputError(
                f"{' and '.join(found)} each define a {kind} '{name}'; rename one of the functions"
            )
        return list(found.values())

    def function(self, kind: str, name: str) -> PluginFunction:
        """Return the measure or analysis of that name, or raise InputError."""
        if not (plugins := self.definers(kind, name)):
            defined = (each for plugin in self._loaded.values() for each in plugin.defined)
            known = [function for its_kind, function in defined if its_kind == kind]
            known += ANALYSES if kind == "analysis" else ()
            advice = f"mark a function with @{kind}, and list its file under plugins"
            raise InputError(f"there is no {kind} '{name}'; {suggest(name, known) if known else advice}")
        return PluginFunction(
            name, str(plugins[-1].project.file), str(self._folder), _version(plugins[-1], name)
        )

    def files(self) -> Iterator[PluginFiles]:
        for name, plugin in self._loaded.items():
            project = plugin.project
            own = {project.file.name: short_sha256(project.source)}
            yield PluginFiles(name, str(project.file), own | project.code_at_start, str(self._folder))

    def code_of(self, file: str | None) -> Code:
        """Return the files that the plugin at that path reads when it is executed."""
        projects = (plugin.project for plugin in self._loaded.values())
        return next((project.code_at_start for project in projects if str(project.file) == file), {})


def _version(plugin: LoadedPlugin, name: str) -> str:
    return digest(
        {"name": name, "source": short_sha256(plugin.project.source), "read": plugin.project.code_at_start}
    )


def loaded_for(function: PluginFunction) -> LoadedPlugin:
    plugin = load_plugin(Path(function.plugin), Path(function.folder), function.version)
    if _version(plugin, function.name) != function.version:
        raise InputError(f"{function.plugin} or a file that it reads has changed since the study was planned")
    return plugin


def call(plugin: LoadedPlugin, kind: str, name: str, *arguments: object) -> object:
    """Call a measure or an analysis. What it raises becomes an InputError that gives the user's line."""
    project = plugin.project
    try:
        with project.running(project.folder):
            return plugin.defined[kind, name](*arguments)
    except (Exception, SystemExit) as error:
        place, line = project.place_of(error) or project.file, project.line_of(error)
        raise InputError(f"{place}: {describe(error)}" + (f"\n    {line}" if line else "")) from None
