"""This module finds the files of a study that other rules of a user's workflow make, before any of them exists."""

import glob
import os
import re
from collections.abc import Iterator, Sequence
from fnmatch import fnmatchcase
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

from ksatlab.base.errors import InputError
from ksatlab.base.paths import locate
from ksatlab.runner.snakemake_adapter.other_rules import OtherRules
from ksatlab.solvers.inputs import INPUTS
from ksatlab.study.bundled import locate_study
from ksatlab.study.fields import as_list, sections_in, values_in
from ksatlab.study.schema import Study
from ksatlab.study.studyfile import at_scale
from ksatlab.study.sweeps import SolverSweep
from ksatlab.study.yamlfile import read_yaml

STAGES = ("study", "inputs")


class _Mention(NamedTuple):
    """This is a text in the study that may be a path."""

    text: str
    may_be_many: bool = False  # It may be a folder or a glob pattern.


class StudyInputs:
    """The study file must exist before the files that it names can be listed, so they are made in two stages."""

    def __init__(self, study: str | None, scale: str | None, declared: object, rules: OtherRules) -> None:
        self._study, self._scale, self._declared, self._rules = study, scale or "laptop", declared, rules
        self._made: dict[str, list[str]] = {}

    def made(self, stage: str) -> list[str]:
        """Return the files of this stage, as the rules that make them spell them."""
        if stage not in self._made:
            self._made[stage] = self._study_file() if stage == STAGES[0] else self._other_files()
        return self._made[stage]

    def _study_file(self) -> list[str]:
        return _made_for_path(_absolute(Path(self._study)), self._rules) if self._study else []

    def _other_files(self) -> list[str]:
        declared = list(self._declared) if isinstance(self._declared, list | tuple) else [self._declared]
        declared = [] if self._declared is None else declared
        if not all(isinstance(each, str | Path) for each in declared):
            raise InputError(
                f"`inputs` in the module's config must be a list of paths, not {self._declared!r}"
            )
        named = _made_for_study(locate_study(self._study), self._scale, self._rules)
        return list(dict.fromkeys([*map(str, declared), *named]))


def _absolute(path: Path) -> Path:
    return Path(os.path.abspath(path))  # noqa: PTH100 (removes "..", but follows no link)


def _made_for_study(study: Path, scale: str, rules: OtherRules) -> list[str]:
    document = read_yaml(study)
    made: list[str] = []
    for text, may_be_many in dict.fromkeys(_mentions(at_scale(document.raw, document.lines, scale)[0])):
        try:
            path = _absolute(locate(text, study.parent))
        except InputError:  # A word of a command may hold a variable that is not set.
            continue
        if may_be_many and glob.has_magic(text):
            made += _made_for_pattern(path, _absolute(study.parent), rules)
        elif "{" not in text:
            made += _made_for_path(path, rules)
            made += _made_for_pattern(path / "**" / "*", path, rules) if may_be_many else ()
    return made


def _made_for_path(path: Path, rules: OtherRules) -> list[str]:
    """Return the output that is this file, or a folder that holds it."""
    outputs = (rules.output(each, must_be_folder=each != path) for each in (path, *path.parents))
    return list(filter(None, outputs))


def _made_for_pattern(pattern: Path, base: Path, rules: OtherRules) -> Iterator[str]:
    """A rule with wildcards does not say which files it makes, so try those that exist or that any rule names."""
    found = glob.glob(os.path.relpath(pattern, base), root_dir=base, recursive=True)  # noqa: PTH207
    fixed = (folder for folder in pattern.parents if not glob.has_magic(os.path.relpath(folder, base)))
    for path in sorted({*(_absolute(base / name) for name in found), *fixed, *rules.named_files}):
        if _matches(path.parts, pattern.parts):
            yield from filter(None, [rules.output(path)])
        elif any(_matches(path.parts, folder.parts) for folder in pattern.parents):
            yield from filter(None, [rules.output(path, must_be_folder=True)])


def _matches(parts: Sequence[str], pattern: Sequence[str]) -> bool:
    if not pattern:
        return not parts
    if pattern[0] == "**":
        return any(_matches(parts[skipped:], pattern[1:]) for skipped in range(len(parts) + 1))
    is_same = bool(parts) and (parts[0] == pattern[0] or fnmatchcase(parts[0], pattern[0]))
    return is_same and _matches(parts[1:], pattern[1:])


def _mentions(study: Any) -> Iterator[_Mention]:
    """Anything malformed is left for planning to report."""
    for key, block, name in values_in(Study, study):
        if key.is_path:
            yield from (_Mention(text, key.may_be_many) for text in _texts(block[name]))
    for model, _, block in sections_in(Study, study):
        if model is SolverSweep:
            yield from _mentions_of_solver(block)


def _mentions_of_solver(block: dict[str, Any]) -> Iterator[_Mention]:
    """Any parameter may be a path, since the plugin that declares it may itself have to be made first."""
    for name, value in block.items():
        if name in (*SolverSweep.model_fields, "extract"):
            continue
        for inner in as_list(value):
            if isinstance(inner, dict):  # It is a finisher, or has a value for each K.
                yield from _mentions_of_solver(inner)
        for text in _texts(value):
            if name != "command":
                yield _Mention(text, name == INPUTS.name)
                continue
            for word in _filled(text, block):  # It may be a whole command line, or a shell's script.
                yield from map(_Mention, filter(None, [word, *re.split(r"""[\s"'=;&|()<>]+""", word)]))


def _texts(value: Any) -> list[str]:
    return [each for each in as_list(value) if isinstance(each, str) and each]


def _filled(word: str, solver: dict[str, Any]) -> Iterator[str]:
    """Yield the word with each combination of the values of its placeholders, as in `bin/{variant}`."""
    names = [name for name in solver if f"{{{name}}}" in word]
    for values in product(*(as_list(solver[name]) for name in names)):
        text = word
        for name, value in zip(names, values, strict=True):
            text = text.replace(f"{{{name}}}", str(value))
        yield text
