"""Short names for settings, as reports and `ksatlab status` show them."""

from collections.abc import Sequence
from typing import Any

from ksatlab.base.parameters import KEY_ONLY_ENTRIES
from ksatlab.base.types import Params


def varying_parameters(settings: Sequence[Params]) -> list[str]:
    """Return the parameters that take several values among those settings of one solver."""
    names = dict.fromkeys(name for setting in settings for name in setting if name not in KEY_ONLY_ENTRIES)
    return [name for name in names if any(other.get(name) != settings[0].get(name) for other in settings)]


def setting_label(solver: str, values: dict[str, Any], shown: list[str]) -> str:
    """Name a setting by its solver and the parameters in `shown`, as in "fms eta=0.3"."""
    return " ".join([solver, *format_parameters({name: values.get(name) for name in shown})])


def format_parameters(values: dict[str, Any], equals: str = "=") -> list[str]:
    return [f"{name}{equals}{format_value(value, equals)}" for name, value in values.items()]


def format_value(value: Any, equals: str = "=") -> str:
    if isinstance(value, dict) and "name" in value:  # The value describes a finisher.
        given = {name: each for name, each in value.get("params", {}).items() if each is not None}
        return f"{value['name']}({', '.join(format_parameters(given, equals))})"
    if isinstance(value, list):
        return " ".join(format_value(each, equals) for each in value)
    return f"{value:g}" if isinstance(value, float) and float(f"{value:g}") == value else str(value)
