"""Ordinary inputs that were once misread or refused."""

import itertools

import pytest

import ksatlab
from ksatlab.formula.assignment import values_from_words
from ksatlab.study.planner import plan_study
from tests.support import command, experiment, write_files, write_study


def planned(folder, names, files, table=None):
    """Plan a study of different formulas with those names."""
    write_files(
        folder, {name: f"p wcnf 2 2\n1 1 2 0\n{weight} -1 0\n" for weight, name in enumerate(names, 2)}
    )
    block = experiment(instances={"files": files}, solvers=["walksat"])
    if table:
        write_files(folder, {"best.csv": table})
        block["best_known"] = "best.csv"
    return plan_study(str(write_study(folder, {"main": block}))).experiment("main")


def costs(plan):
    known = dict(plan.best_known)
    return {run.instance.name: known.get(run.instance.id) for run in plan.runs()}


def test_best_known_from_another_folder(tmp_path):
    table = "instance,cost\nunweighted/g1.wcnf,21\nunweighted/g2.wcnf,19\nweighted/g1.wcnf,\nweighted/g2.wcnf,95\n"
    with pytest.warns(ksatlab.InputWarning, match="gives no cost for g1.wcnf"):
        plan = planned(tmp_path, ["weighted/g1.wcnf", "weighted/g2.wcnf"], "weighted/*.wcnf", table)
    assert costs(plan) == {"g1.wcnf": None, "g2.wcnf": 95}


@pytest.mark.parametrize(
    "rows",
    [
        "unweighted/cut/a.wcnf,21",
        "weighted/cover/a.wcnf,21",
        "weighted/a.wcnf,21",
        "C:\\unweighted\\cut\\a.wcnf,21",
        "a.cnf,21",
        "a.wcnf,21\nweighted/cut/a.wcnf,n/a",
    ],
)
def test_a_row_that_contradicts_the_path_gives_no_cost(tmp_path, rows):
    names = ["weighted/cut/a.wcnf", "weighted/cut/b.wcnf"]
    with pytest.warns(ksatlab.InputWarning, match="gives no cost for cut/a.wcnf"):
        plan = planned(tmp_path, names, "weighted", f"instance,cost\n{rows}\nb,5")
    assert costs(plan) == {"cut/a.wcnf": None, "cut/b.wcnf": 5}


def test_a_table_of_namesakes_is_refused_with_both_paths(tmp_path):
    with pytest.raises(ksatlab.InputError, match=r"Line 2 has old/a.wcnf, but the instance is .*/new/a.wcnf"):
        planned(tmp_path, ["new/a.wcnf"], "new", "instance,cost\nold/a.wcnf,1")


@pytest.mark.parametrize(
    "name", ["a", "./cut/a.wcnf", "link\\cut\\A.wcnf.xz", "../weighted/cut/a", "{}/weighted/cut/a.wcnf"]
)
def test_any_end_of_the_path_names_the_file(tmp_path, name):
    (tmp_path / "link").symlink_to("weighted")
    plan = planned(tmp_path, ["weighted/cut/a.wcnf"], "link", f"instance,cost\n{name.format(tmp_path)},7")
    assert costs(plan) == {"cut/a.wcnf": 7}


def test_the_table_of_a_restored_archive_matches(tmp_path):
    names = ["a.wcnf", "A.wcnf", "sub/a.wcnf", "0/a.wcnf"]
    table = "instance,cost\n" + "".join(f"files-1f/{name},{cost}\n" for cost, name in enumerate(names))
    plan = planned(tmp_path, [f"_files/files-1f/{name}" for name in names], "_files/files-1f/**/*", table)
    assert costs(plan) == {"a.wcnf": 0, "A.wcnf": 1, "sub/a.wcnf": 2, "0/a.wcnf": 3}


@pytest.mark.parametrize("other", ["-1", "-7", "timeout", '"1,234"', "1.23457E+11"])
def test_the_costs_of_other_instances_are_not_read(tmp_path, other):
    table = (
        f"instance,cost,weighted\ncut-1.wcnf,100,TRUE\nseating-7.wcnf,{other},TRUE\ncover-2.wcnf,31,FALSE\n"
    )
    assert costs(planned(tmp_path, ["cut-1.wcnf"], "cut-1.wcnf", table)) == {"cut-1.wcnf": 100}


@pytest.mark.parametrize("unknown", ["-1", "-1.0"])
def test_minus_one_means_that_no_cost_is_known(tmp_path, unknown):
    with pytest.warns(ksatlab.InputWarning, match="gives no cost for a.wcnf"):
        assert costs(planned(tmp_path, ["a.wcnf"], "a.wcnf", f"instance,cost\na,{unknown}")) == {
            "a.wcnf": None
        }


@pytest.mark.parametrize("text", ["1 2 0\n1 -2 0\n", "1 2 0\n0\n1 -2 0\n0\n"])
def test_headerless_cnf(text):
    done = command("solve", "-", "--solver", "walksat", "--max-steps", 1000, input=text, status=1)
    assert "line 1" in done.stderr and "add the header" in done.stderr and not done.stdout


@pytest.mark.parametrize(
    ("patterns", "paths", "names"),
    [
        (["sat", "unsat"], ["sat/00000.cnf", "unsat/00000.cnf"], None),
        (["sat/*.cnf", "unsat/*.cnf"], ["sat/0.cnf", "sat/1.cnf", "unsat/0.cnf"], None),
        (["a/x", "b/x"], ["a/x/0.cnf", "b/x/0.cnf"], None),
        (["a/x", "a/y", "b/x"], ["a/x/0.cnf", "a/y/0.cnf", "b/x/0.cnf"], None),
        (["a/*/*.cnf", "b"], ["a/x/0.cnf", "b/x/0.cnf"], None),
        (["a/0.cnf", "b/0.cnf"], ["a/0.cnf", "b/0.cnf"], None),
        (["*.cnf", "sub"], ["0.cnf", "sub/0.cnf"], None),
        (["a", "a/../b", "b"], ["a/0.cnf", "b/0.cnf"], None),
        (["set/a/x/y", "set/b/x/y"], ["set/a/x/y/0.cnf", "set/b/x/y/0.cnf"], ["a/x/y/0.cnf", "b/x/y/0.cnf"]),
        (["a/sat", "b/unsat"], ["a/sat/0.cnf", "b/unsat/0.cnf"], ["sat/0.cnf", "unsat/0.cnf"]),
        (["sat", "unsat"], ["sat/0.cnf", "unsat/1.cnf"], ["0.cnf", "1.cnf"]),
    ],
)
def test_same_names_get_their_own_folders(tmp_path, patterns, paths, names):
    runs = list(planned(tmp_path / "one", paths, patterns).runs())
    assert [run.instance.name for run in runs] == (names or paths)
    renamed = planned(tmp_path / "other", [f"f{number}.cnf" for number in range(len(paths))], "*.cnf")
    assert [run.key for run in runs] == [run.key for run in renamed.runs()]


def test_spaced_bits_whiten(tmp_path):
    write_files(tmp_path, {"units.cnf": "p cnf 4 4\n1 0\n-2 0\n3 0\n4 0\n", "solution.txt": "v 1 0 1 1\n"})
    assert "core_fraction 1.0" in command("whiten", "units.cnf", "solution.txt", cwd=tmp_path).stdout


@pytest.mark.parametrize("may_be_partial", [False, True])
@pytest.mark.parametrize("n", range(1, 6))
def test_every_assignment_reads_as_bits_and_as_literals(n, may_be_partial):
    formula = ksatlab.Formula.from_clauses([list(range(1, n + 1))])
    for values in itertools.product([False, True], repeat=n):
        bits = [b"1" if value else b"0" for value in values]
        literals = [b"%d" % (variable if value else -variable) for variable, value in enumerate(values, 1)]
        wrapped = [b"".join(bits[first : first + 2]) for first in range(0, n, 2)]
        for words in (bits, [b"".join(bits)], wrapped, [*literals, b"0"]):
            assert tuple(values_from_words(words, formula, may_be_partial=may_be_partial)) == values


@pytest.mark.parametrize("true", [[], [1], [10], [1, 10, 11]])
def test_literals_that_have_only_the_digits_of_bits(true):
    words = [b"%d" % literal for literal in (*true, 0)]
    values = values_from_words(words, ksatlab.Formula.from_clauses([[1, 12]]), may_be_partial=True)
    assert (values.nonzero()[0] + 1).tolist() == true
