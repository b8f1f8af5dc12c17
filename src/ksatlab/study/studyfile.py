"""Loads a study file at one of its two scales, and says where in it an error lies."""

import contextlib
import functools
import operator
import os
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import yaml
from pydantic import ValidationError

from ksatlab.base.errors import InputError, MissingFilesError, suggest
from ksatlab.base.numbers import ROUND_THOUSANDS
from ksatlab.base.paths import locate
from ksatlab.base.types import Params
from ksatlab.formula.ensembles.interface import Distribution
from ksatlab.solvers.interface import Solver
from ksatlab.solvers.registry import find_solver
from ksatlab.study.fields import NestedErrors, as_list, sections_in
from ksatlab.study.plugins import StudyPlugins
from ksatlab.study.schema import DEFAULT_CHECKPOINT_EVERY, STEP_CUTOFFS, Cluster, Study
from ksatlab.study.sweeps import SolverSweep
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
SCALES = ("laptop", "paper")
_CUTOFFS = set(STEP_CUTOFFS)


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

    @contextlib.contextmanager
    def errors_at(self, *place: str | int) -> Iterator[None]:
        """Attribute any InputError to that place."""
        try:
            yield
        except InputError as error:
            raise self.error_at(place, error) from None


def load_study(path: Path, scale: str = "laptop") -> StudyFile:
    """Read a study file, load its plugins, and validate it at the given scale."""
    content, lines, raw = read_yaml(path)
    if isinstance(content, dict) and KEPT_FROM in content:
        path, lines = Path(os.path.normpath(path.parent.resolve() / str(content[KEPT_FROM]))), {}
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
    source.plugins.definers("solver" if isinstance(defined, Solver) else "ensemble", defined.name)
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
        yield from (((*entry["loc"], key), cause) for key, cause in raised.causes.items())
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


def as_typed(content: Any, raw: Any) -> Any:
    """Return `content` with its text values taken from `raw`, the same document with nothing converted.

    That keeps the account 0123, or 1e6 in a command, as it was typed.
    """
    typed = _with_thousands_as_text(content, raw)
    for model, place, block in sections_in(Study, typed):
        texts = _at(raw, place)
        names = {name for name, key in model.declared_keys().items() if key.is_text or key.is_path}
        if model is SolverSweep:
            names |= _text_parameters(block)
        block.update({name: texts[name] for name in names if block.get(name) is not None})
        is_program = model is SolverSweep and block.get("name") == "external"
        if is_program and (words := _normalised_words(_at(content, place), texts)):
            block.setdefault("keyed_as", words)
    return typed


def _at(document: Any, place: Place) -> Any:
    return functools.reduce(operator.getitem, place, document)


def _with_thousands_as_text(content: Any, raw: Any) -> Any:
    """Return a copy in which a number such as 10.000 is text, which only a key that takes fractions accepts."""
    if isinstance(content, list):
        return [_with_thousands_as_text(item, text) for item, text in zip(content, raw, strict=True)]
    if isinstance(content, dict):
        return {name: _with_thousands_as_text(value, raw[name]) for name, value in content.items()}
    return raw if isinstance(raw, str) and ROUND_THOUSANDS.fullmatch(raw) else content


def _text_parameters(block: dict[str, Any]) -> set[str]:
    with contextlib.suppress(InputError):  # the schema reports it
        return {p.name for p in find_solver(str(block.get("name"))).parameters if p.kind.is_text}
    return set()


def _normalised_words(block: dict[str, Any], raw: dict[str, Any]) -> dict[str, str]:
    """Map each word of a command to its form in run keys, where that differs: an unquoted 0.50 is keyed as 0.5."""
    words = block.get("command")
    pairs = zip(words, raw["command"], strict=True) if isinstance(words, list) else ()
    return {text: str(word) for word, text in pairs if isinstance(word, float | bool) and str(word) != text}


def at_scale(content: Any, lines: dict[Place, int], scale: str) -> tuple[Any, dict[Place, int]]:
    """Return the study and its line numbers as if it were written for that scale alone.

    Anything malformed is left for the schema to report.
    """
    experiments = content.get("experiments") if isinstance(content, dict) else None
    if not isinstance(experiments, dict):
        return content, lines
    experiments, lines = dict(experiments), dict(lines)
    for name, experiment in experiments.items():
        if isinstance(experiment, dict) and isinstance(experiment.get("paper"), dict):
            changes = experiment["paper"] if scale == "paper" else {}
            dropped = {"paper", *changes}
            if _CUTOFFS & set(changes):  # any step cutoff replaces any other
                dropped |= _CUTOFFS
            kept = {key: value for key, value in experiment.items() if key not in dropped}
            experiments[name] = kept | changes
            if changes:
                lines = _with_paper_lines(lines, ("experiments", name), dropped)
    return content | {"experiments": experiments}, lines


def _with_paper_lines(lines: dict[Place, int], experiment: Place, dropped: set[str]) -> dict[Place, int]:
    """Return the line numbers with those of the `paper` block in place of those of the dropped keys."""
    paper = (*experiment, "paper")
    replaced = {(*experiment, key) for key in dropped}
    depth = len(paper)
    kept = {place: line for place, line in lines.items() if place[:depth] not in replaced}
    moved = {(*experiment, *place[depth:]): line for place, line in lines.items() if place[:depth] == paper}
    return kept | moved


def scale_notes(laptop: Study, paper: Study) -> dict[str, list[str]]:
    """Return for each experiment a note on each key that differs between the two scales."""
    notes: dict[str, list[str]] = {}
    for name, experiment in laptop.experiments.items():
        small, large = (e.model_dump(exclude_none=True) for e in (experiment, paper.experiments[name]))
        for key in small | large:
            if small.get(key) != large.get(key):
                at_laptop, at_paper = _inline_yaml(small.get(key)), _inline_yaml(large.get(key))
                note = f"Laptop scale: {key} is {at_laptop}; at paper scale {at_paper}."
                notes.setdefault(name, []).append(note)
    return notes


def _inline_yaml(value: Any) -> str:
    text = yaml.safe_dump([_unwrapped(value)], default_flow_style=True, sort_keys=False, width=10**6)
    return "not set" if value is None else text.strip()[1:-1]


def _unwrapped(value: Any) -> Any:
    if isinstance(value, list):
        return _unwrapped(value[0]) if len(value) == 1 else [_unwrapped(item) for item in value]
    if isinstance(value, float) and value.is_integer():
        return int(value)
    return {key: _unwrapped(item) for key, item in value.items()} if isinstance(value, dict) else value
