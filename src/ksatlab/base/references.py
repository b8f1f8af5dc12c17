"""The works that ksatlab cites. The list itself is in references.yaml, beside this file."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from types import MappingProxyType
from typing import Any

import yaml


@dataclass(frozen=True)
class Reference:
    """One published work. `type` is a BibTeX entry type, and each author is written "Family, Initials"."""

    key: str
    topic: str
    type: str
    authors: tuple[str, ...]
    title: str
    venue: str
    year: int
    used_for: str
    credits: tuple[str, ...] = ()  # A study that uses one of these, such as "solver fms", cites the work.
    volume: str | None = None
    pages: str | None = None
    doi: str | None = None
    arxiv: str | None = None
    url: str | None = None

    @property
    def links(self) -> dict[str, str]:
        """The addresses of the work, by the text to show for each."""
        links = {}
        if self.doi:
            links[f"doi:{self.doi}"] = f"https://doi.org/{self.doi}"
        if self.arxiv:
            links[f"arXiv:{self.arxiv}"] = f"https://arxiv.org/abs/{self.arxiv}"
        if self.url:
            links[self.url] = self.url
        return links


@cache
def load_references() -> Mapping[str, Reference]:
    """Return every reference by its key, in the order of the file."""
    topics = yaml.safe_load(Path(__file__).with_suffix(".yaml").read_text(encoding="utf-8"))
    return MappingProxyType(
        {
            key: Reference(key=key, topic=topic, **{name: _frozen(value) for name, value in fields.items()})
            for topic, entries in topics.items()
            for key, fields in entries.items()
        }
    )


def _frozen(value: Any) -> Any:
    return tuple(value) if isinstance(value, list) else value


def format_reference(reference: Reference) -> str:
    """Return the full citation as plain text, without its links."""
    *others, last = (" ".join(reversed(author.split(", "))) for author in reference.authors)
    authors = f"{', '.join(others)} and {last}" if others else last
    venue = f"{reference.venue} {reference.volume}" if reference.volume else reference.venue
    if reference.pages:
        venue += f", {reference.pages}"
    return f"{authors} ({reference.year}). {reference.title}. {venue}."
