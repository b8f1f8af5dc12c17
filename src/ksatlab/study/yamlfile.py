"""Reads YAML as people expect it to be read: 1e-4 is a number, 4:00:00 and `no` are text, and keys are unique."""

import re
from collections import Counter
from itertools import pairwise
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

import yaml

from ksatlab.base.errors import InputError, warn
from ksatlab.formula.textfile import read_text

Place = tuple[str | int, ...]  # the keys and list indices that lead to a value
_MAX_BYTES = 1 << 22
_MAX_NODES = 200_000  # aliases can make a few lines expand without end
_TAG = "tag:yaml.org,2002:"
_NUMBER_TAGS = (_TAG + "int", _TAG + "float")
_TEXT_LISTS = ("command", "sbatch", "files", "inputs")
_ADVICE = "write decimals with a point, thousands with no separator, and a space after each comma of a list"
# Tabs that separate words, or stand before a comment. PyYAML refuses them, though YAML does not.
_SPACING_TAB = re.compile(r"^[ \t]+(?=#)|(?<=\S)[ \t]+", re.MULTILINE)
_SYNTAX_ADVICE = "indent with spaces, and quote a pattern or any text that holds ': ', brackets or braces"


class Document(NamedTuple):
    """A parsed YAML file."""

    content: Any
    lines: dict[Place, int]  # the line number of each value
    raw: Any  # the same content, with every value as the text that was typed


class _Loader(yaml.SafeLoader):
    """Reads every scalar as text, and accepts tabs between words."""

    yaml_implicit_resolvers: ClassVar[dict[Any, Any]] = {}  # type: ignore[misc]

    def __init__(self, text: str) -> None:
        self._spaced = _SPACING_TAB.sub(lambda match: " " * len(match[0]), text) + "\0"
        super().__init__(text)

    def peek(self, index: int = 0) -> str:
        """Show the scanner spaces in place of tabs.

        Values are cut from the original text, so they keep their tabs.
        """
        return self._spaced[self.pointer + index]


_Loader.add_implicit_resolver(_TAG + "merge", re.compile(r"<<\Z"), None)


class _TypingLoader(_Loader):
    """Also recognises null, booleans and numbers, by the patterns below."""


for _kind, _pattern in {
    "null": r"~|null|Null|NULL|",
    "bool": r"true|True|TRUE|false|False|FALSE",
    "int": r"[-+]?\d[\d_]{0,99}",
    "float": r"[-+]?(\d[\d_]*\.?\d*|\.\d+)([eE][-+]?\d+)?",
}.items():
    _TypingLoader.add_implicit_resolver(_TAG + _kind, re.compile(rf"(?:{_pattern})\Z", re.ASCII), None)
_TypingLoader.add_constructor(_TAG + "int", lambda _, node: int(node.value.replace("_", "")))


def read_yaml(path: Path) -> Document:
    """Parse a YAML file. Any mistake in it raises an InputError, with the line where that is known."""
    text = _read_text(path)
    lines: dict[Place, int] = {}
    try:
        loader = _TypingLoader(text)
        if (root := loader.get_single_node()) is None:
            raise InputError(f"{path}: the file is empty")
        _record_lines(path, root, (), lines)
        _check_separators(path, root)
        return Document(loader.construct_document(root), lines, _Loader(text).get_single_data())
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        context = f" ({error.context}, line {error.context_mark.line + 1})" if error.context_mark else ""
        raise InputError(
            f"{path}, line {line}: not valid YAML: {error.problem}{context}; {_SYNTAX_ADVICE}"
        ) from None
    except yaml.reader.ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        raise InputError(
            f"{path}, line {line}: the control character {chr(error.character)!r} is not allowed in YAML"
        ) from None
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"{path}: not valid YAML: {error}") from None


def _read_text(path: Path) -> str:
    lines, encoding = read_text(path, _MAX_BYTES)
    for number, line in enumerate(lines, 1):
        if encoding == "cp1252" and not line.partition("#")[0].isascii():
            warn(f"{path}, line {number} is not UTF-8, and is read as Windows-1252: {line.strip():.80}")
    return "".join(line.rstrip(" \t") + "\n" for line in lines)


def _check_separators(path: Path, node: yaml.Node, key: str = "") -> None:
    """Refuse or point out a decimal comma or a thousands separator, which YAML would read as something else."""
    place = f"{path}, line {node.start_mark.line + 1}"
    if isinstance(node, yaml.MappingNode):
        for (_, value), (following, its_value) in pairwise(node.value):
            if _are_joined(value, following) and its_value.value == "":
                raise InputError(f"{place}: {value.value},{following.value} is not a number; {_ADVICE}")
        for name, value in node.value:
            _check_separators(path, value, name.value)
    elif isinstance(node, yaml.SequenceNode) and key not in _TEXT_LISTS:
        _check_list(place, node.value, key)
        for item in node.value:
            _check_separators(path, item, key)
    elif key.startswith("max_steps_per_n") and re.fullmatch(r"[1-9]\d{0,2}\.(?!000)\d{3}", str(node.value)):
        warn(f"{place}: {key} is read as {float(node.value):g}; for thousands, write no point")


def _check_list(place: str, items: list[yaml.Node], key: str) -> None:
    """A word such as 4,2 may be one number. Alone in its list it gets a warning, and beside others it is refused."""
    numbers = [item for item in items if item.tag in _NUMBER_TAGS]
    words = [item.value for item in numbers[:1]]
    for previous, item in pairwise(numbers):
        words.append(f"{words.pop()},{item.value}" if _are_joined(previous, item) else item.value)
    one_number = r"\d{1,3},\d{3}" if key in ("k", "n") else r"[-+]?\d+,\d+([eE].*)?"
    is_ambiguous = any(re.fullmatch(one_number, word) for word in words)
    read = f"{place}: the list is read as the values {', '.join(item.value for item in numbers)}"
    if (is_ambiguous and len(items) > 2) or any(re.search(r",0\d", word) for word in words):
        raise InputError(f"{read}; {_ADVICE}")
    may_be_pairs = key not in ("k", "n") and any(re.fullmatch(r"(\d+,\d+,)+", f"{word},") for word in words)
    if is_ambiguous or may_be_pairs:
        warn(f"{read}; {_ADVICE}")
    for value, count in Counter(float(item.value.replace("_", "")) for item in numbers).items():
        if count > 1:
            warn(f"{read}, of which {value:g} is repeated and counts once")


def _are_joined(first: yaml.Node, second: yaml.Node) -> bool:
    """Return whether a comma and nothing else stands between a number and the digits that follow it."""
    is_adjacent = second.start_mark.index == first.end_mark.index + 1
    return is_adjacent and first.tag in _NUMBER_TAGS and str(second.value)[:1].isdigit()


def _record_lines(path: Path, node: yaml.Node, place: Place, lines: dict[Place, int]) -> None:
    """Record the line of the node and of all below it, refuse duplicate keys, and mark all keys as text."""
    lines.setdefault(place, node.start_mark.line + 1)
    if len(lines) > _MAX_NODES:
        raise InputError(f"{path}: more than {_MAX_NODES:,} values; too large to be a study file")
    if isinstance(node, yaml.SequenceNode):
        for position, item in enumerate(node.value):
            _record_lines(path, item, (*place, position), lines)
    elif isinstance(node, yaml.MappingNode):
        for key, value in node.value:
            line = key.start_mark.line + 1
            if not isinstance(key, yaml.ScalarNode):
                raise InputError(f"{path}, line {line}: a key must be plain text")
            if (inner := (*place, key.value)) in lines:
                raise InputError(
                    f"{path}, line {line}: duplicate key '{key.value}' (first on line {lines[inner]})"
                )
            if key.tag != _TAG + "merge":
                key.tag = _TAG + "str"  # an experiment may be called 2026
            lines[inner] = line
            _record_lines(path, value, inner, lines)
