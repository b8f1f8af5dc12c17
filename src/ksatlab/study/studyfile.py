"""Loads a study file, and says where in it an error lies."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import yaml
from pydantic import ValidationError

from ksatlab.base.errors import InputError, MissingFilesError, suggest
from ksatlab.base.paths import locate
from ksatlab.base.types import Params
from ksatlab.formula.ensembles.interface import Distribution
from ksatlab.solvers.interface import Solver
from ksatlab.study.fields import NestedErrors, as_list
from ksatlab.study.plugins import StudyPlugins
from ksatlab.study.scales import SCALES, at_scale, scale_notes
from ksatlab.study.schema import DEFAULT_CHECKPOINT_EVERY, Cluster, Study
from ksatlab.study.verbatim import as_typed
from ksatlab.study.yamlfile import Place, read_yaml

_CAUSES = {
    "missing": "is required",
    "too_short": "must not be empty",
    "model_type": "must be a block of keys and values",
    "dict_type": "must be a block of keys and values",
    "string_pattern_mismatch": "may hold only letters, digits and _ . , @ : + -",
}
_MAX_ERRORS_SHOWN = 20
# A study that ksatlab has kept names its original file under this key, and its paths start from there.
KEPT_FROM = "x-kept-from"


@dataclass(frozen=True)
class StudyFile:
    """A validated study, with the file and the line numbers that it came from."""

    path: Path
    study: Study
    lines: dict[Place, int]
    plugins: StudyPlugins
    # For each experiment, the notes on how the laptop scale differs from the paper scale.
    notes: dict[str, list[str]] = field(default_factory=dict)

    def error_at(self, place: Place, cause: object) -> InputError:
        """Return an error that names the file, line and key of a place in the study."""
        kind = MissingFilesError if isinstance(cause, MissingFilesError) else InputError
        return kind(_error_message(self.path, self.lines, place, cause))


def load_study(path: Path, scale: str = "laptop") -> StudyFile:
    """Read a study file, load its plugins, and validate it at the given scale."""
    content, lines, raw = read_yaml(path)
    if isinstance(content, dict) and KEPT_FROM in content:
        path, lines = Path(str(content[KEPT_FROM])), {}
    plugins = _load_plugins(path, raw if isinstance(content, dict) and content.get("plugins") else {}, lines)
    return _at_scale(scale, path, as_typed(content, raw), lines, plugins)


def study_from(content: Any, scale: str = "laptop") -> StudyFile:
    """Validate a study that is given as Python data. Its paths are relative to the working directory."""
    return _at_scale(scale, Path("study"), content, {}, _load_plugins(Path("study"), content, {}))


def _at_scale(
    scale: str, path: Path, content: Any, lines: dict[Place, int], plugins: StudyPlugins
) -> StudyFile:
    """Validate both scales, and return the one that is asked for."""
    if scale not in SCALES:
        raise InputError(f"there is no scale '{scale}'; {suggest(scale, SCALES)}")
    if isinstance(content, dict):  # keys that start with x- only hold YAML anchors
        content = {key: value for key, value in content.items() if not str(key).startswith("x-")}
    laptop = _validated(path, *at_scale(content, lines, "laptop"), plugins)
    paper = _validated(path, *at_scale(content, lines, "paper"), plugins)
    notes = scale_notes(laptop.study, paper.study)
    if scale == "laptop":
        return replace(laptop, notes=notes)
    if not notes:
        raise InputError(f"{path}: no experiment has a 'paper' block, so the study has only one scale")
    return paper


def _load_plugins(path: Path, content: Any, lines: dict[Place, int]) -> StudyPlugins:
    """Load the plugins, which must precede validation since they add solvers.

    Anything malformed is left for the schema to report.
    """
    plugins = StudyPlugins(path.parent)
    for index, name in enumerate(as_list(content.get("plugins")) if isinstance(content, dict) else ()):
        try:
            if isinstance(name, str):
                plugins.load(name)
        except InputError as error:
            raise InputError(_error_message(path, lines, ("plugins", index), error)) from None
    return plugins


def check_is_listed(defined: Solver | Distribution, source: StudyFile) -> None:
    """Refuse a solver or ensemble from a plugin that the study does not list, or that two of its plugins define.

    This process may have loaded an unlisted one earlier, but the archive and the next run would lack it.
    """
    source.plugins.check_is_unambiguous("solver" if isinstance(defined, Solver) else "ensemble", defined.name)
    listed = [locate(name, source.path.parent).absolute() for name in source.study.plugins or ()]
    if defined.file and Path(defined.file) not in listed:
        raise InputError(f"{defined.name} is defined in {defined.file}; list that file under plugins")


def _validated(path: Path, content: Any, lines: dict[Place, int], plugins: StudyPlugins) -> StudyFile:
    try:
        return StudyFile(path, Study.model_validate(content), lines, plugins)
    except ValidationError as error:
        errors = [
            _error_message(path, lines, place, cause)
            for entry in error.errors()
            for place, cause in _causes(entry)
        ]
        raise InputError("\n".join(errors[:_MAX_ERRORS_SHOWN])) from None


def _causes(entry: Any) -> Iterator[tuple[Place, str]]:
    raised = entry.get("ctx", {}).get("error")
    if isinstance(raised, NestedErrors):
        yield from (((*entry["loc"], *rest), cause) for rest, cause in raised.errors)
    elif raised or entry["type"] in _CAUSES:
        yield entry["loc"], str(raised or _CAUSES[entry["type"]])
    else:
        yield entry["loc"], f"{entry['msg'].replace('Input should', 'must')}, not {entry['input']!r:.60}"


def _error_message(path: Path, lines: dict[Place, int], place: Place, cause: object) -> str:
    written: Place = ()
    line = lines.get(())
    for part in place:
        if lines and isinstance(part, int) and (*written, part) not in lines:
            continue  # a single value that stands for a list of one
        written = (*written, part)
        line = lines.get(written, line)
    name = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in written).lstrip(".")
    message = f"{name or 'the study'}: {cause}"
    return f"{path}, line {line}: {message}" if line else message


def as_yaml(study: Params, *, insists_on_checkpoints: bool) -> str:
    """Return a study file that means the same as a validated study."""
    study = dict(study)
    if not insists_on_checkpoints and study.get("checkpoint_every") == DEFAULT_CHECKPOINT_EVERY:
        del study["checkpoint_every"]  # To write it would be to insist on it.
    if study.get("cluster") == Cluster().model_dump(exclude_none=True):
        del study["cluster"]
    return yaml.safe_dump(study, sort_keys=False, allow_unicode=True, default_flow_style=None)
