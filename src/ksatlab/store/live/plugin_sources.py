"""Stores the source of a study's plugins with its results. Nothing in this module executes that source."""

import contextlib
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path, PurePosixPath

from ksatlab.base.errors import InputError
from ksatlab.base.files import replacing
from ksatlab.base.hashing import short_sha256
from ksatlab.base.paths import path_from
from ksatlab.base.types import Code
from ksatlab.protocols.interface import Setting
from ksatlab.solvers.user.reads import ABSENT, PluginPlaces
from ksatlab.store.format.hdf5 import create
from ksatlab.store.format.sources import Source, read_stored_sources, write_sources
from ksatlab.store.live.folder import ResultsFolder
from ksatlab.study.plan import Plan, PluginFiles


def keep_plugins(folder: ResultsFolder, plan: Plan) -> None:
    """Store the plugins when a study is run, since they may be edited or gone by the time it is archived."""
    if plan.plugins:
        store_sources(folder, plan, sources_of(folder, plan))


def store_sources(folder: ResultsFolder, plan: Plan, sources: list[Source]) -> None:
    """Write the sources into the folder, unless it holds them already."""
    if sources != read_stored_sources(folder.plugins):
        with create(folder.plugins, "plugins", plan.study) as file:
            write_sources(file, sources)


def sources_of(folder: ResultsFolder, plan: Plan) -> list[Source]:
    """Return the code of the plan's plugins, each before its modules. A file on disk serves if it is unchanged."""
    stored, sources = read_stored_sources(folder.plugins), []
    for plugin in plan.plugins:
        candidates = [*(source for source in stored if source.plugin == plugin.name), *_on_disk(plugin)]
        if plugin.files:
            versions = {(each.file, short_sha256(each.content)): each for each in candidates}
            found = [versions[file] for file in plugin.files.items() if file in versions]
        else:  # The plan says only which revision ran.
            found = list({each.file: each for each in reversed(candidates)}.values())[::-1]
            found.sort(key=lambda each: not each.is_plugin)
            revisions = [owner for owner, path in plan.owners().items() if path == plugin.path]
            found = found if found and revisions in ([], [str(found[0].revision)]) else []
        sources += found if found and found[0].is_plugin else []
    return sources


def lacking_files(plan: Plan, sources: list[Source]) -> list[tuple[str, str | None]]:
    """Return each plugin, with None, and each plugin's module that the sources lack in the version that ran."""
    held = {(source.plugin, source.file, short_sha256(source.content)) for source in sources}
    plugins = {source.plugin for source in sources if source.is_plugin}
    lacking: list[tuple[str, str | None]] = [
        (n, None) for n in plan.study.get("plugins", []) if n not in plugins
    ]
    for plugin in (plugin for plugin in plan.plugins if plugin.name in plugins):
        lacking += [
            (plugin.name, name)
            for name, version in plugin.files.items()
            if _is_stored(name) and version != ABSENT and (plugin.name, name, version) not in held
        ]
    return lacking


def path_under(folder: Path, source: Source, subfolder: str = "") -> Path:
    """Return where to write a source, and refuse a path outside `folder`: an archive's names are not trusted."""
    name = PurePosixPath(source.file or "")
    path = folder / subfolder / name
    if not name.parts or ".." in name.parts or not path.resolve().is_relative_to(folder.resolve()):
        raise InputError(f"the archive's plugin file {source.file!r} would be written outside {folder}")
    return path


@contextlib.contextmanager
def with_stored_plugin(setting: Setting, plan: Plan, sources: list[Source]) -> Iterator[Setting]:
    """Yield the setting, pointed at a temporary copy of its stored plugin unless that is on disk unchanged."""
    names = [plugin.name for plugin in plan.plugins if plugin.path == setting.plugin]
    found = [
        s
        for s in sources
        if s.is_plugin and setting.plugin and (s.plugin in names or s.revision == setting.revision)
    ]
    files = [source for source in sources if found and source.plugin == found[0].plugin]
    # An identical copy in the study's folder also has the data files that the plugin may look for beside itself.
    for name in [setting.plugin, *(source.plugin for source in found[:1])]:
        path = name and str(path_from(name, setting.folder))
        if all(_content(Path(path or ""), source.file) == source.content for source in files):
            yield replace(setting, plugin=path)
            return
    with tempfile.TemporaryDirectory(prefix="ksatlab-") as folder:
        for source in files:
            write_source(path_under(Path(folder), source), source)
        yield replace(setting, plugin=str(path_under(Path(folder), found[0])))


def write_source(path: Path, source: Source) -> None:
    with replacing(path) as temporary:
        temporary.write_bytes(source.content)


def _content(plugin: Path, name: str) -> bytes | None:
    """Return the file of that name that belongs to a plugin, as it is on disk, or None if it cannot be read."""
    with contextlib.suppress(OSError):
        return (plugin if name == plugin.name else PluginPlaces(plugin, None).path_of(name)).read_bytes()
    return None


def _on_disk(plugin: PluginFiles) -> Iterator[Source]:
    own = Path(plugin.path).name
    for name in dict.fromkeys([own, *filter(_is_stored, plugin.files)]):
        if (content := _content(Path(plugin.path), name)) is not None:
            yield Source(plugin.name, name, content)


def _is_stored(name: str) -> bool:
    """Only code in the plugin's folder is stored. Data may be large, or private."""
    return (name.endswith(".py") or ".so" in Path(name).suffixes) and not name.startswith(("./", "/"))


def unstored_files(plugin: PluginFiles) -> Code:
    """Return the files that the plugin has read, and that its results need although they do not hold them."""
    files = {name: version for name, version in plugin.files.items() if name != Path(plugin.path).name}
    return {name: version for name, version in files.items() if version != ABSENT and not _is_stored(name)}
