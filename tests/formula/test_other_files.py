"""Files that only resemble formulas, and formulas that come from standard input."""

import gzip
import io
import tarfile
import warnings

import pytest

import ksatlab
from tests.support import command

CNF = "p cnf 3 2\n1 -2 0\n2 3 0\n"
HEADERLESS = "1 2 0\n1 -2 0\n"


def tar(form):
    with tarfile.open(fileobj=(stream := io.BytesIO()), mode="w", format=form) as archive:
        archive.addfile(tarfile.TarInfo("f.cnf"))
    return stream.getvalue()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (gzip.compress(tar(tarfile.GNU_FORMAT), mtime=0), "a tar archive"),
        (tar(tarfile.PAX_FORMAT), "a tar archive"),
        (b"version https://git-lfs.github.com/spec/v1\n", "Git LFS pointer"),
        (b"<!DOCTYPE html>\n", "a web page"),
        (b"p cnf 3 1\n1 -2 0\nx1 2 3 0\n", "line 3.*XOR clauses are not supported"),
        (b"p cnf 3 1\nx 1 2 3 0\n", "line 2.*XOR clauses are not supported"),
        (b"p cnf 3 1\na 1 0\ne 2 3 0\n1 2 0\n", "line 2.*not supported"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_other_kinds_of_file_are_refused_by_name(tmp_path, content, message):
    (tmp_path / "f").write_bytes(content)
    with pytest.raises(ksatlab.InputError, match=message):
        ksatlab.read(tmp_path / "f")


@pytest.mark.parametrize("name", ["f.dimacs", "f.txt", "f"])
def test_a_headerless_file_that_may_be_a_cnf_is_refused(tmp_path, name):
    (tmp_path / name).write_text(HEADERLESS)
    with pytest.raises(ksatlab.InputError, match=r"line 1: .*add the header"):
        ksatlab.read(tmp_path / name)


@pytest.mark.parametrize(("name", "text"), [("f.wcnf", HEADERLESS), ("f", HEADERLESS + "h 2 0\n")])
def test_a_clearly_weighted_file_gives_no_warning(tmp_path, name, text):
    (tmp_path / name).write_text(text)
    with warnings.catch_warnings(action="error"):
        assert ksatlab.read(tmp_path / name).weights[0] == 1


def test_standard_input(tmp_path):
    solve = ("solve", "--solver", "walksat", "--max-steps", 100)
    solution = command(*solve, "-", input=CNF, status=10).stdout
    (tmp_path / "f.cnf").write_text(CNF)
    assert "awd" in command("whiten", tmp_path / "f.cnf", "-", "--json", input=solution).stdout
    assert "add the header" in command(*solve, "/dev/stdin", input=HEADERLESS, status=1).stderr
