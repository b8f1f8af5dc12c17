"""Commas and points within numbers, which YAML reads as something else without a word."""

import re
from itertools import pairwise
from pathlib import Path

import yaml

from ksatlab.base.errors import InputError, warn

_ADVICE = "write decimals with a point, thousands with no separator, and a space after each comma of a list"
_WORDS = ("command", "sbatch", "files", "inputs")


def check_separators(path: Path, node: yaml.Node, key: str = "") -> None:
    if isinstance(node, yaml.MappingNode):
        for (_, value), (following, its_value) in pairwise(node.value):
            if _is_split(value, following) and its_value.value == "":
                raise InputError(
                    f"{_place(path, value)}: {value.value},{following.value} is no number; {_ADVICE}"
                )
        for name, value in node.value:
            check_separators(path, value, name.value)
    elif isinstance(node, yaml.SequenceNode) and key not in _WORDS:
        if all(_is_number(item) for item in node.value):
            _check_list(_place(path, node), node.value, key)
        for item in node.value:
            check_separators(path, item, key)
    elif key.startswith("max_steps_per_n") and re.fullmatch(r"[1-9]\d{0,2}\.(?!000)\d{3}", str(node.value)):
        warn(f"{_place(path, node)}: {key} is read as {float(node.value):g}; for thousands, write no point")


def _check_list(place: str, items: list[yaml.Node], key: str) -> None:
    values = [float(item.value.replace("_", "")) for item in items]
    repeated = next((value for index, value in enumerate(values) if value in values[:index]), None)
    splits = [(first, second) for first, second in pairwise(items) if _is_split(first, second)]
    is_uneven = 0 < len(splits) < len(items) - 1 and not any(
        _touch(first, second) and not _is_split(first, second) for first, second in pairwise(items)
    )
    read = f"{place}: the list is read as the values {', '.join(item.value for item in items)}"
    if (is_uneven and repeated is not None) or any(
        re.fullmatch(r"0\d\d", second.value) for _, second in splits
    ):
        raise InputError(f"{read}; {_ADVICE}")
    if is_uneven or (splits and key == "alpha" and values != sorted(values)):
        warn(f"{read}; {_ADVICE}")
    elif repeated is not None:
        warn(f"{read}, of which {repeated:g} is repeated and counts once")


def _is_number(node: yaml.Node) -> bool:
    return node.tag.endswith((":int", ":float"))


def _touch(first: yaml.Node, second: yaml.Node) -> bool:
    return second.start_mark.index == first.end_mark.index + 1


def _is_split(first: yaml.Node, second: yaml.Node) -> bool:
    """Whether they are whole numbers with only a comma between them."""
    is_whole = first.tag.endswith(":int") and str(second.value).isdigit()
    return is_whole and _touch(first, second)


def _place(path: Path, node: yaml.Node) -> str:
    return f"{path}, line {node.start_mark.line + 1}"
