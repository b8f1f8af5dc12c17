"""Paths as users type them."""

import os
import re
from collections.abc import Callable
from pathlib import Path

from ksatlab.base.errors import InputError

STANDARD_STREAM = Path("-")
_VARIABLE = re.compile(r"\$(?:\{(\w+)\}|([A-Za-z_]\w*))")


def expand(text: str, quote: Callable[[str], str] = str) -> str:
    """With ~ and $VARIABLES as a shell would fill them in, each passed through `quote`."""

    def value(match: re.Match[str]) -> str:
        if not (found := os.environ.get(name := match[1] or match[2])):
            raise InputError(f"'{text}' uses the variable ${name}, which is not set")
        return quote(found)

    first, slash, rest = text.partition("/")
    home = os.path.expanduser(first)  # noqa: PTH111 (Path.expanduser raises on "~name")
    return (
        (quote(home) if home != first else _VARIABLE.sub(value, first)) + slash + _VARIABLE.sub(value, rest)
    )


def locate(text: str, folder: Path) -> Path:
    """Relative to the folder. A file that has that very name comes before any expansion."""
    return folder / (text if os.path.lexists(folder / text) else expand(text))


def refuse_broken_link(path: Path) -> None:
    """The system would say only that there is no such file, or that there is one already."""
    for part in (path, *path.parents):
        if os.path.islink(part) and not os.path.exists(part):  # noqa: PTH110, PTH114 (these never raise)
            raise InputError(f"{part} is a link to {part.readlink()}, which is missing")


def is_standard_stream(path: Path) -> bool:
    return path == STANDARD_STREAM and not path.exists()
