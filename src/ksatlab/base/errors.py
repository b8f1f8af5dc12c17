"""Errors whose message is meant for the user, and functions that help to write those messages."""

import difflib
import warnings
from collections.abc import Iterable


class KsatlabError(Exception):
    """The base class of ksatlab's errors.

    The message, `str(error)`, gives the location and the cause of the failure. The command line prints it
    without a traceback.
    """


class InputError(KsatlabError, ValueError):
    """A formula, assignment, study, plugin or argument cannot be used.

    This error is both a `KsatlabError` and a `ValueError`.
    """


class ParameterError(InputError):
    """The mistake lies in the parameter `name`."""

    def __init__(self, message: str, name: str = "") -> None:
        super().__init__(message)
        self.name = name


class MissingFilesError(InputError):
    """A pattern of the study matches no file."""


class Interrupted(KsatlabError):
    """A run was stopped from outside. It has no result, and does not count as failed."""


class InputWarning(UserWarning):
    """Input was accepted as written, but may not be what its author meant.

    It is issued through the `warnings` module, whose filters can silence it or turn it into an error.
    """


def warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=2)


def suggest(name: object, valid: Iterable[str]) -> str:
    """Return the end of a message about an unknown name: a valid name that it may be a slip for, or else all."""
    choices, typed = list(valid), str(name).lower()
    by_lower_case = {choice.lower(): choice for choice in reversed(choices)}
    for near in difflib.get_close_matches(typed, by_lower_case, n=5, cutoff=0.5):
        if _may_be_meant(typed, near):
            return f"did you mean '{by_lower_case[near]}'?"
    return f"choose from: {', '.join(choices)}" if choices else "there are none to choose from"


def _may_be_meant(typed: str, valid: str) -> bool:
    """Unrelated words often share an ending, so a fair likeness counts only if the names also begin alike."""
    likeness = difflib.SequenceMatcher(None, valid, typed).ratio()
    is_part = typed in valid.split("_") or valid in typed.split("_")
    return is_part or likeness >= (0.65 if typed[:1] == valid[:1] else 0.8)


def describe(error: BaseException) -> str:
    """Describe any exception in one line, preceded by the location that its notes give."""
    place = "".join(f"{note}: " for note in getattr(error, "__notes__", ()))
    if isinstance(error, KsatlabError):
        return f"{place}{error}"
    if isinstance(error, OSError) and error.strerror:
        return place + (f"{error.filename}: {error.strerror}" if error.filename else error.strerror)
    return f"{place}{type(error).__name__}: {error}"
