"""Reading YAML the way people expect: 1e-4 is a number, 4:00:00 and `no` are text, keys are unique."""

import re
from pathlib import Path
from typing import Any, ClassVar

import yaml

from ksatlab.base.errors import InputError
from ksatlab.formula.textfile import read_blocks

Place = tuple[str | int, ...]
_MAX_BYTES = 1 << 22
_MAX_NODES = 200_000  # aliases can make a few lines expand without end
_TAG = "tag:yaml.org,2002:"


class _Loader(yaml.SafeLoader):
    yaml_implicit_resolvers: ClassVar[dict[Any, Any]] = {}  # type: ignore[misc]


for _kind, _pattern in {
    "null": r"~|null|Null|NULL|",
    "bool": r"true|True|TRUE|false|False|FALSE",
    "int": r"[-+]?\d[\d_]{0,99}",
    "float": r"[-+]?(\d[\d_]*\.?\d*|\.\d+)([eE][-+]?\d+)?",
    "merge": r"<<",
}.items():
    _Loader.add_implicit_resolver(_TAG + _kind, re.compile(rf"(?:{_pattern})\Z", re.ASCII), None)
_Loader.add_constructor(_TAG + "int", lambda _, node: int(node.value.replace("_", "")))


def read_yaml(path: Path) -> tuple[Any, dict[Place, int]]:
    """The content, and the line of each place in it."""
    text = _read_text(path)
    lines: dict[Place, int] = {}
    try:
        loader = _Loader(text)
        if (root := loader.get_single_node()) is None:
            raise InputError(f"{path}: the file is empty")
        _index(path, root, (), lines)
        return loader.construct_document(root), lines
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        cause = "a tab; indent with spaces" if "'\\t'" in str(error.problem) else error.problem
        context = f" ({error.context}, line {error.context_mark.line + 1})" if error.context_mark else ""
        raise InputError(f"{path}, line {line}: not valid YAML: {cause}{context}") from None
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"{path}: not valid YAML: {error}") from None


def _read_text(path: Path) -> str:
    content = b""
    for block in read_blocks(path):
        content += block
        if len(content) > _MAX_BYTES:
            raise InputError(f"{path}: too large to be a study file")
    lines = content.rstrip(b"\x1a\n").split(b"\n")
    for number, line in enumerate(lines, 1):
        try:
            line.decode()
        except UnicodeDecodeError as error:
            comment = re.search(rb"(^|\s)#", line[: error.start])
            if not comment:
                raise InputError(f"{path}, line {number}: the text is not UTF-8; save it as UTF-8") from None
            lines[number - 1] = line[: comment.start()]
    return "".join(line.decode().rstrip(" \t") + "\n" for line in lines)


def _index(path: Path, node: yaml.Node, place: Place, lines: dict[Place, int]) -> None:
    lines.setdefault(place, node.start_mark.line + 1)
    if len(lines) > _MAX_NODES:
        raise InputError(f"{path}: more than {_MAX_NODES:,} values; too large to be a study file")
    if isinstance(node, yaml.SequenceNode):
        for position, item in enumerate(node.value):
            _index(path, item, (*place, position), lines)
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
            _index(path, value, inner, lines)
