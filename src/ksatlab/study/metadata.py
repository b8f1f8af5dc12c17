"""Defines the keys of a study that describe its results as a data set: authors, licence and DOI."""

import re
from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator

from ksatlab.base.errors import warn
from ksatlab.study.fields import WORDING, OneOrMore, Section


def _one_line(text: str) -> str:
    if not text.strip():
        raise ValueError("must not be empty")
    return " ".join(text.split())


def _orcid(text: str) -> str:
    found = re.fullmatch(
        r"(?:(?:https?://)?orcid\.org/)?(\d{4})-?(\d{4})-?(\d{4})-?(\d{3}[\dX])/?", text, re.I
    )
    if not found:
        raise ValueError(f"must be an ORCID iD such as 0000-0002-1825-0097, not {text!r}")
    *digits, last = list("".join(found.groups()).upper())
    total = 0
    for digit in digits:  # This is the check digit of ISO 7064, MOD 11-2.
        total = (total + int(digit)) * 2
    if last != "0123456789X"[(12 - total) % 11]:
        warn(f"the ORCID iD {text} has a wrong check digit, so it is probably mistyped")
    return "-".join(found.groups()).upper()


def _doi(text: str) -> str:
    found = re.fullmatch(r"(?:doi: ?|(?:https?://)?(?:dx\.)?doi\.org/)?(10\.[\d.]+/[^\s{}\\]+)", text, re.I)
    if not found:
        raise ValueError(f"must be a DOI such as 10.1000/182, not {text!r}")
    return found[1]


def _name_or_block(value: Any) -> Any:
    if isinstance(value, list):
        raise ValueError("must be a name, or a block with name and orcid")
    return value if isinstance(value, dict) else {"name": value}


Line = Annotated[str, AfterValidator(_one_line)]
Doi = Annotated[Line, AfterValidator(_doi)]


class Author(Section):
    name: Annotated[Line, WORDING]
    orcid: Annotated[Annotated[Line, AfterValidator(_orcid)] | None, WORDING] = None


def _warn_of_commas(given: Any) -> Any:
    """Point out a list that lacks its brackets, and names that a comma has split."""
    if isinstance(given, str) and re.search(r"\w \w[^,;]*([,;]| and ) ?\S+ \w", given):
        warn(
            f"authors: {given!r} counts as one name; several go in a list, as in [FIRST AUTHOR, SECOND AUTHOR]"
        )
    elif isinstance(given, list) and len(given) > 1 and all(len(str(name).split()) == 1 for name in given):
        warn(f"authors: this list has {len(given)} names of one word each; put a name with a comma in quotes")
    return given


Authors = Annotated[
    OneOrMore[Annotated[Author, BeforeValidator(_name_or_block)]], BeforeValidator(_warn_of_commas)
]


def absent_keys(study: Mapping[str, Any]) -> list[str]:
    """Return the keys that a deposited data set should have, and that a stored study does not give."""
    return [key for key in ("title", "authors", "license", "doi") if key not in study]
