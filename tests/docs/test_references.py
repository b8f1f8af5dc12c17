"""The list of references, its page and CITATION.cff. Run as a script, this file regenerates the page."""

import re
from itertools import groupby
from pathlib import Path

import yaml

import ksatlab
from ksatlab.base import references
from ksatlab.base.references import format_reference, load_references

ROOT = Path(__file__).resolve().parents[2]
PAGE = ROOT / "docs" / "references.md"
REGENERATE = "python tests/docs/test_references.py"
INTRODUCTION = f"""\
# References

These are the works that the manual, the code and the bundled studies name. ksatlab is built from the five source
papers, and reproduces their experiments. Each other entry credits the origin of a solver, an ensemble, a method or
a published result that we compare with. An entry has a DOI or an arXiv id where we could confirm one. The heading of
an entry is its key, by which other pages link to it.

To cite ksatlab itself, use [CITATION.cff](../CITATION.cff).

This page is generated. To change it, edit `references.yaml` in the package and run `{REGENERATE}`."""
ID_FORMS = {
    "doi": r"10\.\d{4,9}/\S+",
    "arxiv": r"\d{4}\.\d{4,5}|[a-z-]+/\d{7}",
    "url": r"https?://\S+",
    "volume": r"\d+",
    "pages": r"P?\d+(-\d+)?",
}


def rendered_page():
    blocks = [INTRODUCTION]
    for topic, entries in groupby(load_references().values(), lambda entry: entry.topic):
        blocks.append(f"## {topic}")
        for entry in entries:
            lines = [format_reference(entry)]
            if entry.links:
                lines.append(", ".join(markdown_link(*link) for link in entry.links.items()) + ".")
            blocks += [f"### {entry.key}", "\n".join([*lines, f"Cited for {entry.used_for}."])]
    return "\n\n".join(blocks) + "\n"


def markdown_link(text, address):
    """A parenthesis in a DOI would end the link early."""
    return f"[{text}]({address.replace('(', '%28').replace(')', '%29')})"


def test_the_page_is_the_rendered_list():
    assert PAGE.read_text(encoding="utf-8") == rendered_page(), f"regenerate the page with `{REGENERATE}`"


def test_each_entry_is_well_formed():
    for key, entry in load_references().items():
        assert re.fullmatch(rf"[a-z]+{entry.year}", key)
        assert entry.type in ("article", "book", "incollection", "inproceedings", "mastersthesis", "misc"), (
            key
        )
        assert entry.authors and entry.title and entry.venue and entry.used_for, key
        for field, form in ID_FORMS.items():
            value = getattr(entry, field)
            assert value is None or (isinstance(value, str) and re.fullmatch(form, value)), (key, field)


def test_no_key_or_id_is_repeated():
    """YAML would silently keep the later of two entries with one key."""
    text = Path(references.__file__).with_suffix(".yaml").read_text(encoding="utf-8")
    assert re.findall(r"^  (\w+):$", text, re.MULTILINE) == list(load_references())
    links = [link for entry in load_references().values() for link in entry.links]
    assert len(links) == len(set(links))


def test_each_link_to_the_page_names_an_entry():
    cited = [
        (page.name, key)
        for page in [ROOT / "README.md", *(ROOT / "docs").rglob("*.md")]
        for key in re.findall(r"references\.md#([^)\s]*)", page.read_text(encoding="utf-8"))
    ]
    assert [(page, key) for page, key in cited if key not in load_references()] == []


def test_a_citation_and_its_links():
    entry = load_references()["braunstein2005"]
    assert format_reference(entry) == (
        "A. Braunstein, M. Mézard and R. Zecchina (2005). Survey propagation: an algorithm for satisfiability. "
        "Random Structures & Algorithms 27, 201-226."
    )
    assert entry.links == {
        "doi:10.1002/rsa.20057": "https://doi.org/10.1002/rsa.20057",
        "arXiv:cs/0212002": "https://arxiv.org/abs/cs/0212002",
    }
    assert format_reference(load_references()["student1908"]).startswith("Student (1908). ")


def test_the_citation_file_has_the_version_of_the_package():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text(encoding="utf-8"))
    assert citation["version"] == ksatlab.__version__


if __name__ == "__main__":
    PAGE.write_text(rendered_page(), encoding="utf-8")
