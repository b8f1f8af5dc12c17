"""Keeps a value as it was typed where the study expects text, such as the account 0123, or 1e6 in a command."""

import contextlib
import functools
import operator
from typing import Any

from ksatlab.base.errors import InputError
from ksatlab.base.numbers import ROUND_THOUSANDS
from ksatlab.solvers.registry import find_solver
from ksatlab.study.fields import sections_in
from ksatlab.study.schema import Study
from ksatlab.study.sweeps import SolverSweep
from ksatlab.study.yamlfile import Place


def as_typed(content: Any, raw: Any) -> Any:
    """Return `content` with its text values taken from `raw`, the same document with nothing converted."""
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
