import bz2
import gzip
import lzma
from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pysat.formula import WCNF

import ksatlab
from ksatlab import Formula, InputError
from ksatlab.formula import textfile
from tests.formulas import mixed
from tests.support import shared

CLEAN = "p cnf 5 3\n1 -2 0\n2 3 -4 0\n-1 0\n"
CLAUSES = [[1, -2], [2, 3, -4], [-1]]
QUIRKS = {
    "satlib trailer": CLEAN + "%\n0\n\n",
    "stray zero": CLEAN + "0\n",
    "split over lines": "p cnf 5 3\n1\n-2\n0\n2 3\n -4 0\n-1\n0\n",
    "sharing a line": "p cnf 5 3\n1 -2 0 2 3 -4 0 -1 0\n",
    "tabs": CLEAN.replace(" ", "\t"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no final newline": CLEAN.strip(),
    "dos end mark": CLEAN + "\x1a",
    "plus signs": CLEAN.replace(" 3 -", " +3 -"),
    "typographic": CLEAN.replace("-", "\u2212").replace(" 0", "\u00a00"),
    "comments anywhere": "c a\ncomment\np cnf 5 3 c b\n1 -2 0 c 7 0\n2 3\nc p cnf 1 1\n-4 0\n-1 0\nc end",
    "repeated literals": "p cnf 5 3\n1 1 -2 1 0\n2 3 -4 0\n-1 -1 0\n",
    "tautology": "p cnf 5 4\n1 -2 0\n5 2 -5 0\n2 3 -4 0\n-1 0\n",
    "latin-1 comment": "c café \x85\n".encode("latin-1") + CLEAN.encode(),
    "shift-jis comment": "c 表示\n".encode("shift_jis") + CLEAN.encode(),
    **{
        name: ("c é\n" + CLEAN).encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32")
    },
    "long utf-16": ("c é\r\n" * 500 + CLEAN).encode("utf-16"),
    **{module.__name__: module.compress(CLEAN.encode()) for module in (gzip, bz2, lzma)},
}
FAULTS = {
    "p cnf 3 2\n1 2 0\n": "line 2: the file ends after 1 of 2",
    "p cnf 3 2\n1 2 0\n%\n0\n": "ends after 1 of 2",
    "p cnf 3 2\n1 2 0\n3 -1": "line 3: the file ends inside clause 2",
    "p cnf 3 1\n1 2 0\n3 0\n": "line 3: there are more clauses than the 1",
    "p cnf 3 1\r\n\r\n1 x2 0\r\n": "line 3: expected a literal or 0, but found 'x2'",
    "p cnf 3 1\n1 2.5 0\n": "line 2: expected a literal",
    "p cnf 3 1\n1 - 2 0\n": "line 2: expected a literal",
    "p cnf 3 1\n1 \0\0 2 0\n": "line 2: expected a literal",
    "p cnf 3 1\n1 4 0\n": "line 2: variable 4 is beyond the 3",
    "p cnf 3 1\n1 18446744073709551617 0\n": "line 2: variable 18446744073709551617",
    "c\np cnf 3\n": "line 2: the header must read",
    "p cnf -3 1\n": "the header must read",
    "p cnf 3 1\np cnf 3 1\n": "line 2: a header after",
    "p cnf 99999999999 1\n1 0\n": "line 1: 99,999,999,999 variables is beyond the limit",
    "p cnf 3 99999999999\n1 0\n": "clauses is beyond the limit",
    "1 2 0\n": "line 1: expected the header",
    "c nothing\n": "no formula",
    "": "no formula",
    "p wcnf 3 1\n-1 2 0\n": "line 2: the weight '-1' is negative",
    "p wcnf 3 1\nnan 2 0\n": "line 2: expected a weight",
    "p wcnf 3 1\n9223372036854775808 2 0\n": "beyond the limit of 2^63",
    "h 1 0\nh 3000000000 0\n": "line 2: 3,000,000,000 variables is beyond",
    "h 1 0\n5": "line 2: the file ends inside clause 2",
}


def read(tmp_path, content, name="f.cnf"):
    (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return ksatlab.read(tmp_path / name)


@pytest.mark.parametrize("block", [5, textfile.BLOCK])
@pytest.mark.parametrize("quirk", QUIRKS)
def test_quirks_give_the_clean_formula(tmp_path, monkeypatch, quirk, block):
    monkeypatch.setattr(textfile, "BLOCK", block)
    formula = read(tmp_path, QUIRKS[quirk])
    assert (formula.n, list(formula.clauses()), formula.weights) == (5, CLAUSES, None)


@pytest.mark.parametrize("content", FAULTS)
def test_faults_name_the_file_line_and_cause(tmp_path, content):
    with pytest.raises(InputError, match=r"f\.cnf, line") as caught:
        read(tmp_path, content)
    assert FAULTS[content] in str(caught.value)


@pytest.mark.parametrize("module", [gzip, bz2, lzma])
def test_truncated_compressed_files(tmp_path, module):
    with pytest.raises(InputError, match="truncated or damaged"):
        read(tmp_path, module.compress(CLEAN.encode())[:-9])


@pytest.mark.parametrize(
    ("content", "weights"),
    [
        ("p wcnf 2 3 10\n10 1 0\n11 2 0\n0 -1 0\n", [-1, -1, 0]),
        ("h 1 0\n3 2 0\n0\n", [-1, 3]),
        ("p wcnf 2 2\n9223372036854775807 1 0\n9223372036854775806 2 0\n0\n", [2**63 - 1, 2**63 - 2]),
        ("p wcnf 2 2 18446744073709551615\n18446744073709551615 1 0\n5 2 0\n", [-1, 5]),
        ("p wcnf 2 3 7.5\n7.5 1 0\n0.25 2 0\n8 1 2 0\n", [-1, 0.25, -1]),
        ("2.0 1 0\n1e3 2 0\n", [2, 1000]),
    ],
)
def test_weights(tmp_path, content, weights):
    assert read(tmp_path, content, "f.wcnf").weights.tolist() == weights


@given(st.integers(0, 999), st.sampled_from([None, [1, 5, None], [0.1, 3, None], [2**63 - 1, 0, None]]))
def test_what_is_written_reads_back(tmp_path, seed, weights):
    formula = mixed(seed, weights=weights, lengths=(0, 1, 3, 12))
    path = tmp_path / ("f.cnf" + ["", ".gz", ".bz2", ".xz"][seed % 4])
    ksatlab.write(formula, path)
    assert ksatlab.read(path) == formula


@pytest.mark.filterwarnings("ignore::ksatlab.InputWarning")
@given(
    st.lists(
        st.sampled_from(["p cnf 3 2", "p wcnf 3 2 9", "1", "-2", "0", "h", "c", "%", "\n", "9.5", "-", "é"])
    )
)
def test_any_text_is_read_or_refused_cleanly(tmp_path, words):
    try:
        formula = read(tmp_path, " ".join(words), "f.txt")
    except InputError as error:
        assert "f.txt, line" in str(error)
    else:
        assert all(0 < abs(literal) <= formula.n for clause in formula.clauses() for literal in clause)


def test_public_files_agree_with_python_sat_or_a_plain_split():
    paths = sorted(shared("files").glob("*cnf"))
    assert len(paths) > 10
    for path in paths:
        formula = ksatlab.read(path)
        if path.suffix == ".wcnf":
            other = WCNF(from_file=str(path))
            expected = Formula.from_clauses(
                other.hard + other.soft, weights=[None] * len(other.hard) + other.wght
            )
            ours, theirs = (
                Counter(zip(map(tuple, f.clauses()), f.weights.tolist(), strict=True))
                for f in (formula, expected)
            )
            assert ours == theirs, path
        else:
            lines = path.read_text().split("\n%")[0].splitlines()
            words = " ".join(line for line in lines if line[:1] not in "cp").split()
            assert [literal for clause in formula.clauses() for literal in (*clause, 0)] == list(
                map(int, words)
            ), path
