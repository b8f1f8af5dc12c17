"""The parameters of the solver `external`, and what of them enters the key of a run."""

import json
import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ksatlab.base.errors import InputError, ParameterError, suggest
from ksatlab.base.numbers import to_megabytes
from ksatlab.base.parameters import HASHES, KEY_ONLY_ENTRIES, KEYED_AS, SECONDS, Kind, Parameter, choice
from ksatlab.base.paths import path_from
from ksatlab.base.types import Code, Params
from ksatlab.solvers.external.command import files_in, locate_command, parse_command, shell_scripts
from ksatlab.solvers.external.named import hashes_beside_key, warn_of_unwatched
from ksatlab.solvers.external.placeholders import (
    BUILT_IN,
    MAX_SECONDS,
    MAX_STEPS,
    VALUE,
    check_placeholders,
    filled,
    names_in,
)
from ksatlab.solvers.inputs import INPUTS, content_hash, find_input

DEFAULT_TIME_LIMIT = 60.0
_LIMITS = ("time_limit", "memory_limit")


def _parse_block(value: Any, what: str) -> dict[str, str]:
    if isinstance(value, str) and value.lstrip().startswith("{"):
        value = json.loads(value)
    if not isinstance(value, dict) or not all(
        isinstance(word, str) for pair in value.items() for word in pair
    ):
        raise ValueError(f"must be a block of {what}")
    return value


def _parse_replacements(value: Any) -> dict[str, str]:
    return _parse_block(value, "words, each with the word that stands for it")


def _parse_patterns(value: Any) -> dict[str, str] | None:
    if isinstance(value, str) and (single := re.fullmatch(r"(\w+)=(.*)", value)):
        value = {single[1]: single[2]}
    patterns = _parse_block(
        value, r"columns, each with a regular expression, such as {steps: 'flips: (\d+)'}"
    )
    for name, pattern in patterns.items():
        try:
            groups = re.compile(pattern).groups
        except re.error as error:
            raise ValueError(f"{name}: {pattern} is no regular expression: {error}") from None
        if groups != 1:
            raise ValueError(
                f"{name}: {pattern} must have one group in parentheses around the value, not {groups}"
            )
    return patterns or None


def _parse_step_kind(value: Any) -> str:
    if not isinstance(value, str) or not value:
        raise ValueError(f"must be a word such as flip, not {value!r}")
    if value != "flip" and value.lower().removesuffix("s") == "flip":
        raise ValueError(f"cannot be {value!r}; did you mean 'flip'?")
    return value


PARAMETERS = (
    Parameter(
        "command",
        Kind("a list of words", parse_command, sweepable=False, is_text=True),
        None,
        "the program and its arguments, in which {file} stands for the formula, and optionally {seed} for the seed, "
        "{max_steps} and {max_seconds} for the cutoff, "
        "{result} for a file that it writes its answer to, and {NAME} for a "
        "parameter NAME of your own",
        required=True,
    ),
    Parameter("time_limit", SECONDS, DEFAULT_TIME_LIMIT, "the maximum wall time of each run"),
    Parameter(
        "memory_limit",
        Kind("megabytes, or a size such as 2G", to_megabytes),
        4096,
        "the maximum memory of all the program's processes together",
    ),
    Parameter(
        "wcnf", choice("2022", "old"), "2022", "the WCNF format in which the program gets weighted formulas"
    ),
    INPUTS,
    Parameter(
        "extract",
        Kind("a block of regular expressions", _parse_patterns, sweepable=False, is_text=True),
        None,
        "columns to read from the program's output, such as steps; the last match of each counts",
    ),
    Parameter(
        "step_kind",
        Kind("a word", _parse_step_kind, sweepable=False, is_text=True),
        None,
        "what the extracted steps are; with flip, they are compared with the steps of the built-in local searches",
    ),
    Parameter(
        "keyed_as",
        Kind("a block of words", _parse_replacements, sweepable=False, is_text=True),
        None,
        "replacements for words of the command in the run key; ksatlab fills this in for unquoted numbers",
    ),
)
_NAMES = [parameter.name for parameter in PARAMETERS]


def own_parameters(given: Mapping[str, Any]) -> tuple[Parameter, ...]:
    """Declare each given key that is not one of `PARAMETERS`. The command must name it."""
    names = [name for name in given if name not in _NAMES]
    try:
        named = names_in(parse_command(given.get("command")))
    except ValueError:  # That is reported when the command itself is checked.
        named = [name for name in names if "'command'" not in suggest(name, ["command"])]
        return tuple(Parameter(name, VALUE, None, "") for name in named)
    for name in names:
        if name in (*BUILT_IN, *KEY_ONLY_ENTRIES):
            raise ParameterError(
                f"external cannot have a parameter '{name}', since ksatlab fills that in itself", name
            )
        if name not in named:
            advice = suggest(name, [*_NAMES, *(each for each in named if each not in BUILT_IN)])
            raise ParameterError(
                f"external has no parameter '{name}', and its command has no {{{name}}}"
                + (f"; {advice}" if advice.startswith("did") else ""),
                name,
            )
    return tuple(Parameter(name, VALUE, None, "a parameter of the program", required=True) for name in names)


def placeholder_values(params: Params) -> Params:
    return {
        name: v for name, v in params.items() if name in _LIMITS or name not in (*_NAMES, *KEY_ONLY_ENTRIES)
    }


def command_of(params: Params, folder: Path) -> list[str]:
    """Return the command with the parameters filled in, and with absolute paths for its files."""
    return locate_command(filled(params["command"], placeholder_values(params)), folder)


def inputs_of(params: Params, folder: Path) -> list[Path]:
    return [find_input(text, folder) for text in dict.fromkeys(params.get(INPUTS.name) or ())]


def file_arguments(params: Params, folder: Path) -> tuple[str, ...]:
    """Return the command's arguments that are files, as the study gives them."""
    files = files_in(command_of(params, folder))[1:]
    words = filled(params["command"], placeholder_values(params))[1:]
    return tuple(word for word in words if folder.absolute() / word in files)


def declared_files(params: Params, file_arguments: Sequence[str]) -> dict[str, str]:
    """Map the program and each file in a stored key, by its name in the study, to its hash. The program is first."""
    program = filled(params["command"], placeholder_values(params))[0]
    inputs = dict.fromkeys(params.get(INPUTS.name) or ())
    return dict(zip([program, *file_arguments, *inputs], params[HASHES], strict=False))


def for_key(params: Params, k: int | None, folder: Path) -> Params:
    command = params["command"]
    check_placeholders(command, placeholder_values(params), shell_scripts(command))
    if params["step_kind"] and "steps" not in (params["extract"] or ()):
        raise InputError(r"external: step_kind needs the steps, as in extract: {steps: 'flips: (\d+)'}")
    located, inputs = command_of(params, folder), inputs_of(params, folder)
    if not inputs:
        warn_of_unwatched(located, folder.absolute())
    files = [*files_in(located), *inputs]
    kept = {name: value for name, value in params.items() if value is not None and name != "keyed_as"}
    keyed: Params = {}
    if replacements := params["keyed_as"]:
        keyed["command"] = [replacements.get(word, word) for word in command]
    if params["extract"]:
        keyed["step_kind"] = None  # It only tells the analyses what to compare.
    # A stored run without this mark got the placeholder as literal text.
    if marked := sorted({MAX_STEPS, MAX_SECONDS, *_LIMITS} & set(names_in(command))):
        keyed["filled in"] = marked
    return kept | ({KEYED_AS: keyed} if keyed else {}) | {HASHES: [content_hash(file) for file in files]}


def beside_key(params: Params, folder: Path) -> Code:
    inputs = [path_from(text, folder.absolute()) for text in params.get(INPUTS.name) or ()]
    return hashes_beside_key(command_of(params, folder), folder.absolute(), inputs)


def fit_limit(params: Params, given: Mapping[str, Any], seconds: float) -> tuple[Params, float]:
    """Raise an omitted `time_limit` to `seconds`. Its key stays that of the default, which a written 60 shares."""
    if params["time_limit"] != DEFAULT_TIME_LIMIT or seconds <= DEFAULT_TIME_LIMIT:
        return params, math.inf
    if "time_limit" in given:
        return params, DEFAULT_TIME_LIMIT
    keyed = params.get(KEYED_AS, {})
    if "time_limit" not in names_in(params["command"]):
        keyed = keyed | {"time_limit": DEFAULT_TIME_LIMIT}
    return params | {"time_limit": float(seconds), KEYED_AS: keyed}, math.inf


def step_kind_of(params: Params) -> str | None:
    if "steps" not in params.get("extract", ()):
        return None
    return params.get("step_kind") or f"step of {' '.join(params['command'])}"
