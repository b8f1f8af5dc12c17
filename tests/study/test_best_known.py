"""The table of best known costs, as people save it."""

import json

import pytest

from ksatlab.base.errors import InputError
from ksatlab.study.plan import Plan
from ksatlab.study.planner import plan_study
from tests.support import experiment, write_files, write_study

PLAIN = "instance,cost\ncafé.wcnf,1234567\nb.wcnf,12.5\n"
SAVED = {
    "plain": PLAIN.encode(),
    "Excel's UTF-8": PLAIN.replace("\n", "\r\n").encode("utf-8-sig"),
    "Unicode text": PLAIN.replace(",", "\t").encode("utf-16"),
    "German Excel": "sep=;\nInstance;Cost;\ncafé.wcnf;1.234.567;\nb.wcnf;12,5;\n;;\n".encode("cp1252"),
    "a title and comments": 'Best cost per instance\n\ninstance,cost\n# "new\ncafé.wcnf,1234567\nb.wcnf,12.5'.encode(),
    "other columns": ',Cost,by,Instance\n0,"1,234,567",x,café.wcnf\n1,1.25e1,,b.wcnf\n2,n/a,,c\n'.encode(),
    "Swiss thousands": "instance,cost\ncafé.wcnf,1'234'567\nb.wcnf,12.5".encode(),
    "a comma in a heading": "instance;cost;time, s\ncafé.wcnf;1234567;0,5\nb.wcnf;12,50;1".encode(),
    "a quoted semicolon": 'instance,cost,"by; when"\ncafé.wcnf,1234567,x\nb.wcnf,12.500,y'.encode(),
    "UTF-16 with no mark": PLAIN.encode("utf-16-be"),
    "UTF-8 that looks odd": (PLAIN + "×a.wcnf,1\n" * 300).encode(),
    "aligned": "instance   cost\ncafé.wcnf  1234567.0\nb.wcnf     12.5\n".encode(),
    "padded": '"instance", "cost"\n"café.wcnf", 1 234 567\ninstance,cost\nb.wcnf , 12.5\n'.encode(),
}


@pytest.mark.parametrize("form", SAVED)
def test_each_way_of_saving_gives_the_same_costs(tmp_path, form):
    (tmp_path / "saved.csv").write_bytes(SAVED[form])
    plan = planned(tmp_path, "", ["café.wcnf", "b.wcnf"], best_known="saved.csv")
    assert by_name(plan) == {"café.wcnf": 1234567, "b.wcnf": 12.5}


def planned(folder, table, files=("x/a.wcnf", "y/a.wcnf", "x/b.wcnf"), **changes):
    write_files(folder, {f"w/{name}": f"h 1 2 0\n{weight} -1 0\n" for weight, name in enumerate(files, 2)})
    write_files(folder, {"costs.csv": table})
    block = (
        experiment(instances={"files": "w/**/*.wcnf"}, solvers=["walksat"], best_known="costs.csv") | changes
    )
    return Plan.from_content(
        json.loads(plan_study(str(write_study(folder, {"main": block}))).to_json())
    ).experiment("main")


def by_name(plan):
    names = {each.id: each.name for ensemble in plan.ensembles for each in ensemble.instances()}
    return {names[id_]: cost for id_, cost in plan.best_known}


def test_rows_find_their_files_and_stay_exact(tmp_path):
    table = f"instance,cost\n..\\w\\x\\a.wcnf.xz,{2**63 - 1}\ny/a,0\nb,0.5\nother.wcnf,3\n"
    assert by_name(planned(tmp_path, table)) == {"x/a.wcnf": 2**63 - 1, "y/a.wcnf": 0, "x/b.wcnf": 0.5}


def test_a_row_for_a_namesake_in_another_folder_is_ignored(tmp_path):
    table = "instance,cost\nw/z/b.wcnf,1\nw/x/b.wcnf,2\n"
    assert by_name(planned(tmp_path, table, ["x/b.wcnf"])) == {"x/b.wcnf": 2}


def test_random_instances_go_by_their_numbers(tmp_path):
    instances = {"k": 3, "n": 20, "alpha": 9, "count": 2}
    assert by_name(planned(tmp_path, "instance,cost\n1,4\n0,5\n", instances=instances)) == {"0": 5, "1": 4}


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ("", "is empty"),
        ("b.wcnf,5", "line 1: a header must name the columns instance and cost"),
        ("file,best\nb,5", "line 1: a header must name the columns instance and cost"),
        ("instance,cost,Cost\nb,1,2", "line 1: two columns are called cost"),
        ("instance,cost\n", "gives no cost"),
        ("instance,cost\n\nb,many", "line 3: the cost 'many' is not a number"),
        ("instance,cost\nb,-2", "line 2: the cost -2 is negative"),
        ("instance,cost\nb,1,234", "line 2: the row has 3 cells"),
        ("instance,cost\nb;1", "line 2: the row 'b;1' has too few cells"),
        ('instance,cost\nb,"1,234"', "line 2: the cost 1,234 has two readings"),
        ("instance;cost\nb;1.234", "line 2: the cost 1.234 has two readings"),
        ("instance\tcost\nb\t1.234", "line 2: the cost 1.234 has two readings; write 1234 or 1.2340"),
        ("instance;cost\nb;1.23.4", "line 2: the cost '1.23.4' is not a number"),
        ("instance,cost\n,4", "line 2: the cost 4 has no instance"),
        ("instance,cost\nb,1.23457E+11", "line 2: a spreadsheet seems to have rounded"),
        ('instance,cost\n"b,1\nc,2', "line 2: a quotation mark"),
        ("instance,cost\nb,1\nb.wcnf,2", "line 3: b.wcnf has the cost 2, but line 2 gives 1"),
        ("instance,cost\na.wcnf,1", "line 2: a.wcnf may be x/a.wcnf or y/a.wcnf"),
        ("instance,cost\nc.wcnf,1", "names none of the experiment's instances: line 2 has c.wcnf"),
    ],
)
def test_a_mistake_is_named_with_its_line(tmp_path, table, cause):
    with pytest.raises(InputError, match=f"best_known: .*costs.csv.*{cause}"):
        planned(tmp_path, table)


def test_a_missing_table_is_named(tmp_path):
    with pytest.raises(InputError, match=r"best_known: .*absent\.csv"):
        planned(tmp_path, "", best_known="absent.csv")


@pytest.mark.parametrize("rows", ["b,1\nb.wcnf,2", "b.wcnf,1\nb,2"])
def test_two_spellings_of_a_name_must_agree(tmp_path, rows):
    with pytest.raises(InputError, match=r"line 3: .* has the cost 2, but line 2 gives 1"):
        planned(tmp_path, f"instance,cost\n{rows}", files=["b.wcnf"])
