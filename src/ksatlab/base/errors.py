"""Errors whose message is meant for the user, and helpers to word them."""

import difflib
import warnings
from collections.abc import Iterable


class KsatlabError(Exception):
    """A failure whose message names the place and the cause. The command line shows it with no traceback."""


class InputError(KsatlabError, ValueError):
    """A formula, solution, study or argument that cannot be used."""


class Interrupted(KsatlabError):
    """A run that was ended from outside. It has no result, and has not failed."""


class InputWarning(UserWarning):
    """Input that is read as it stands, but may not be what its author meant."""


def warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=2)


def suggest(name: object, valid: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest valid one, or else all of them."""
    choices = list(valid)
    nearest = difflib.get_close_matches(str(name).lower(), choices, n=1, cutoff=0.5)
    if nearest:
        return f"did you mean '{nearest[0]}'?"
    return f"choose from: {', '.join(choices)}" if choices else "there are none to choose from"


def describe(error: BaseException) -> str:
    """One line on any exception, after the place that a note on it gives."""
    place = "".join(f"{note}: " for note in getattr(error, "__notes__", ()))
    if isinstance(error, KsatlabError):
        return f"{place}{error}"
    if isinstance(error, OSError) and error.strerror:
        return place + (f"{error.filename}: {error.strerror}" if error.filename else error.strerror)
    return f"{place}{type(error).__name__}: {error}"
