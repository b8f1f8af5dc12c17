"""Writes the BibTeX for a study's results."""

import codecs
import json
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from typing import TextIO

from pybtex.database import BibliographyData, Entry
from pybtex.database.output.bibtex import Writer

from ksatlab.base.references import Reference
from ksatlab.report.citations import citations, uncited
from ksatlab.report.contents import Contents
from ksatlab.store.live.folder import ResultsFolder
from ksatlab.store.live.outputs import section_of
from ksatlab.store.results import ResultFiles
from ksatlab.study.metadata import absent_keys

_SOFTWARE_AUTHOR = "The ksatlab project"
_SOFTWARE_TITLE = "ksatlab: benchmarking incomplete SAT and MaxSAT solvers on random K-SAT"
_VERBATIM = ("doi", "url", "eprint")
_VENUE_FIELDS = {
    "article": "journal",
    "book": "publisher",
    "incollection": "booktitle",
    "inproceedings": "booktitle",
    "mastersthesis": "school",
    "misc": "howpublished",
}
# pybtex takes its input for LaTeX, and so leaves these as they are. BibTeX counts even escaped braces.
_MARKUP = str.maketrans(
    {"\\": r"\textbackslash{}", "{": r"\textbraceleft{}", "}": r"\textbraceright{}", "$": r"\$"}
    | {"^": r"\textasciicircum{}", "<": r"\textless{}", ">": r"\textgreater{}", "∝": r"$\propto$"}
)
_MATHEMATICS = re.compile("[Α-ω∀-⋿]")  # pdfLaTeX has Greek letters and operators only as commands.


class _Writer(Writer):
    def _write_field(self, stream: TextIO, name: str, value: str) -> None:
        """Leave an address as it is, since an escaped _ would break the link."""
        if name in _VERBATIM:
            stream.write(f",\n    {name} = {self.quote(value)}")
        else:
            super()._write_field(stream, name, value)


def _analyses_of(results: ResultFiles) -> Iterator[str]:
    """Yield the analyses that the report shows. Unless the study names them, they depend on the runs."""
    folder = ResultsFolder(results.path)
    for experiment in results.plan.experiments:
        if experiment.analyses is not None:
            yield from experiment.analyses
        elif results.is_gathered and (section := section_of(folder, experiment.name)):
            yield from (each["name"] for each in section["analyses"])
        else:
            yield from (each.analysis.name for each in Contents(results, experiment.name).analysed)


def bibliography(results: ResultFiles) -> str:
    """Return BibTeX for the data set, for ksatlab, and for the works that the study uses."""
    plan, study = results.plan, results.plan.study
    records = [*results.jobs().values()] or [json.loads(file.attrs["provenance"]) for file in results.files]
    year = int(max(record["time"] for record in records)[:4])
    versions = ", ".join(sorted({record["ksatlab"] for record in records}))
    authors = [author["name"] for author in study.get("authors", ())]
    data_set = {
        "howpublished": "Data set",
        "year": year,
        "doi": study.get("doi"),
        "note": f"Licence: {study['license']}" if "license" in study else None,
    }
    software = {"howpublished": "Software", "year": year, "note": f"Version {versions}"}
    about = "The data set."
    if (done := results.run_count()) < (planned := plan.run_count()):
        about += f" It is unfinished, with {done:,} of {planned:,} runs."
    if lacking := absent_keys(study):
        about += f" Its study file gives no {', '.join(lacking)}."
    entries = [
        (about, _entry("misc", _data_set_key(plan.name, year), authors, plan.name, data_set)),
        ("The software.", _entry("misc", "ksatlab", [_SOFTWARE_AUTHOR], _SOFTWARE_TITLE, software)),
        *((each.reason, reference_entry(each.work)) for each in citations(plan, _analyses_of(results))),
    ]
    if unknown := uncited(plan):  # BibTeX would take an @ for the start of an entry, even in a comment.
        names = " ".join(", ".join(unknown).replace("@", " at ").split())
        entries.append((f"ksatlab knows no reference for {names}. Add any that they have.", ""))
    return "\n".join(f"% {comment}\n{entry}" for comment, entry in entries)


def _data_set_key(title: str, year: int) -> str:
    plain = unicodedata.normalize("NFKD", title).encode("ascii", "ignore").decode().lower()
    return "-".join(["data", *re.findall(r"[a-z0-9]+", plain)[:4], str(year)])


def reference_entry(work: Reference) -> str:
    fields = {
        _VENUE_FIELDS[work.type]: work.venue,
        "volume": work.volume,
        "pages": work.pages and work.pages.replace("-", "--"),
        "year": work.year,
        "doi": work.doi,
        "eprint": work.arxiv,
        "archivePrefix": work.arxiv and "arXiv",
        "url": work.url,
    }
    return _entry(work.type, work.key, work.authors, work.title, fields)


def _entry(kind: str, key: str, authors: Iterable[str], title: str, fields: Mapping[str, object]) -> str:
    """Return one entry. Empty fields are left out, and the title keeps its capitals in every style."""
    values = {"author": " and ".join(map(_name, authors)), "title": f"{{{_as_text(title)}}}"}
    for name, value in fields.items():
        text = "" if value is None else str(value)
        values[name] = re.sub(r"[\s{}\\]", "", text) if name in _VERBATIM else _as_text(text)
    entry = Entry(kind, {name: value for name, value in values.items() if value})
    return _Writer().to_string(BibliographyData({key: entry}))


def _as_text(text: str) -> str:
    plain = " ".join(text.split()).translate(_MARKUP)
    return _MATHEMATICS.sub(lambda match: str(codecs.encode(match[0], "ulatex", "keep")), plain)


def _name(name: str) -> str:
    """Braces keep BibTeX from taking apart what is not one person's name."""
    is_person = name.count(",") < 2 and not re.search(
        r"^(the\s|,)|\band\b|,$|\b(group|project|team)\b", name, re.I
    )
    return _as_text(name) if is_person else f"{{{_as_text(name)}}}"
