"""A program finds only what its study declares, and a change to any of that is noticed."""

import os
import shutil
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

import pytest

import ksatlab
from ksatlab.solvers.external.parameters import declared_files
from ksatlab.solvers.inputs import content_hash
from ksatlab.store.archives.needs import files_needed
from ksatlab.study.planner import plan_study
from tests.support import command, experiment, exported, installed, run_here, write_files, write_study

NET = """
    import argparse, pathlib
    parser = argparse.ArgumentParser()
    parser.add_argument("--model", type=pathlib.Path)
    model = parser.parse_known_args()[0].model
    print("c version", (model / "w.txt" if model.is_dir() else model).read_text()[0])
    print("s UNKNOWN")
"""
LARGE = "1" * 2_000_000


def study_of(folder, words, count=1, **more):
    solver = {
        "name": "external",
        "command": [*map(str, words), "{file}"],
        "extract": {"version": r"version (\d)"},
    }
    instances = {"k": 3, "n": 9, "alpha": 2, "count": count}
    return write_study(folder, {"main": experiment(instances=instances, solvers=[solver | more])})


def only_run(study, out):
    run_here(study, out)
    (row,) = exported(out)
    return row


def entry_of(study):
    return plan_study(str(study)).experiments[0].entries[0]


def assert_follows(study, out, file, text="{}"):
    """An edit to the file recomputes the run, and undoing it brings the first run back."""
    for version, computed in ((1, 1), (2, 1), (2, 0), (1, 0)):
        write_files(file.parent, {file.name: text.format(version)})
        assert len(run_here(study, out)) == computed
        runs = ksatlab.load(out).runs
        assert runs["status"].tolist() == ["cutoff"], runs["reason"][0]
        assert runs["version"].tolist() == [version]


ANSWER = "c version {}\ns UNKNOWN\n"
PROGRAM = "#!/bin/sh\necho c version {}\n"
# Each has the command, its script, and the neighbour that the script needs, with its text.
NEIGHBOURS = {
    "data": (["./run"], '#!/bin/sh\ncat "$(dirname "$0")/a.txt"', "a.txt", ANSWER),
    "data through a pipe": (["./run"], '#!/bin/sh\ncat "${0%/*}/a b.txt" | cat', "a b.txt", ANSWER),
    "data before an answer": (["sh", "run"], 'cat "${0%/*}/a.txt"; echo s UNKNOWN', "a.txt", ANSWER),
    "complaint on stdout": (["sh", "run"], 'cat "${0%/*}/a.txt" 2>&1; echo s UNKNOWN', "a.txt", ANSWER),
    "complaint in German": (
        ["sh", "run"],
        'cat "${0%/*}/a.txt" 2>/dev/null || echo "cat: ${0%/*}/a.txt: nicht gefunden" >&2; echo c',
        "a.txt",
        ANSWER,
    ),
    "resolved link": (["./run"], '#!/bin/sh\ncat "$(dirname "$(readlink -f "$0")")/a.txt"', "a.txt", ANSWER),
    "after cd": (["bin/run"], '#!/bin/sh\ncd "${0%/*}"; cat a.txt; echo c', "bin/a.txt", ANSWER),
    "one folder up": (["bin/run"], '#!/bin/sh\n. "${0%/*}/../lib/x.sh"', "lib/x.sh", "echo c version {}"),
    "above the study": (["./run"], '#!/bin/sh\ncat "${0%/*}/../lib/a"; true', "../lib/a", ANSWER),
    "outside the study": (["../tool/run"], '#!/bin/sh\ncat "${0%/*}/a"; true', "../tool/a", ANSWER),
    "program": (["timeout", "50", "./run"], '#!/bin/sh\nexec "${0%/*}/inner"', "inner", PROGRAM),
    "module": ([sys.executable, "run"], "import search", "search.py", "print('c version {}')"),
}


@pytest.mark.parametrize("is_absolute", [False, True], ids=["relative", "absolute"])
@pytest.mark.parametrize("kind", NEIGHBOURS)
def test_an_undeclared_neighbour_fails_the_first_run_and_a_declared_one_is_followed(
    tmp_path, kind, is_absolute
):
    (*before, script), source, neighbour, text = NEIGHBOURS[kind]
    home = tmp_path / "my study"
    home.mkdir()
    write_files(home, {script: source, neighbour: text.format(1)})
    words = [*before, home / script if is_absolute else script]
    row = only_run(study_of(home, words), tmp_path / "out")
    assert row["status"] == "failed" and f"did not find {neighbour}; list that under inputs" in row["reason"]
    assert_follows(study_of(home, words, inputs=[neighbour]), tmp_path / "out", home / neighbour, text)


@pytest.mark.parametrize("script", ['cat "${0%/*}"/parts/*; true', "test -f a.txt || exit 1"])
def test_a_failure_that_names_no_file_still_points_to_inputs(tmp_path, script):
    write_files(tmp_path, {"run": script, "parts/a": "s UNKNOWN", "a.txt": ""})
    row = only_run(study_of(tmp_path, ["sh", "run"]), tmp_path / "out")
    assert row["status"] == "failed" and "under inputs" in row["reason"] and "ksatlab-" not in row["reason"]


def test_a_complaint_about_no_neighbour_fails_nothing(tmp_path):
    write_files(tmp_path, {"run": "cat /etc/absent.conf absent.conf; echo c tired"})
    assert only_run(study_of(tmp_path, ["sh", "run"]), tmp_path / "out")["outcome"] == "unknown"


def test_a_package_is_declared_as_a_folder_and_its_bytecode_counts_for_nothing(tmp_path, monkeypatch):
    monkeypatch.delenv("PYTHONDONTWRITEBYTECODE", raising=False)
    write_files(tmp_path, {"cli.py": "import pack.search", "pack/__pycache__/junk": "1"})
    study = study_of(tmp_path, [sys.executable, "cli.py"], inputs="pack")
    assert_follows(study, tmp_path / "out", tmp_path / "pack/search.py", "print('c version {}')")
    assert [path.name for path in tmp_path.rglob("*.pyc")] == []
    write_files(tmp_path, {"pack/__pycache__/junk": "2"})
    assert run_here(study, tmp_path / "out") == []


def test_a_module_is_compiled_only_for_the_first_run(tmp_path, monkeypatch):
    monkeypatch.delenv("PYTHONDONTWRITEBYTECODE", raising=False)
    source = "import os; print('c version', int(os.path.exists('__pycache__'))); import search"
    write_files(tmp_path, {"cli.py": source, "search.py": ""})
    run_here(study_of(tmp_path, [sys.executable, "cli.py"], count=3, inputs="search.py"), tmp_path / "out")
    assert sorted(ksatlab.load(tmp_path / "out").runs["version"]) == [0, 1, 1]


def test_a_script_behind_a_link_finds_what_is_declared_beside_its_target(tmp_path):
    write_files(tmp_path, {"tool/cli.py": "import search", "home/notes": ""})
    (tmp_path / "home/cli.py").symlink_to(tmp_path / "tool/cli.py")
    study = study_of(tmp_path / "home", [sys.executable, "cli.py"], inputs=["../tool/search.py"])
    assert_follows(study, tmp_path / "out", tmp_path / "tool/search.py", "print('c version {}')")


@pytest.mark.parametrize(
    ("words", "file"),
    [
        (["--model", "w.txt"], "w.txt"),
        (["--model=w.txt"], "w.txt"),
        (["--model=HERE/w.txt"], "w.txt"),
        (["--model=epoch=3.txt"], "epoch=3.txt"),
        (["--model", "ckpt"], "ckpt/w.txt"),
        (["--model", "HERE/ckpt"], "ckpt/w.txt"),
        (["--model=HERE/ckpt/"], "ckpt/w.txt"),
    ],
)
def test_a_model_is_followed_however_the_command_names_it(tmp_path, words, file):
    write_files(tmp_path, {"net.py": NET})
    words = [sys.executable, "net.py", *(word.replace("HERE", str(tmp_path)) for word in words)]
    assert_follows(study_of(tmp_path, words), tmp_path / "out", tmp_path / file)


@pytest.mark.parametrize(
    "words",
    [
        ["env", "A=1", "mysolver"],
        ["timeout", "-k", "1", "50", "nice", "mysolver"],
        ["sh", "-c", 'ulimit -c 0; mysolver "$1" | cat', "sh"],
        ["sh", "-c", 'exec "$@"', "sh", "mysolver"],
        ["sh", "-c", 'bin/mysolver "$0"'],
        ["sh", "-c", '"$SOLVERS/mysolver"'],
        ["env", "PATH=HERE/bin:/nowhere", "mysolver"],
    ],
)
def test_a_program_that_the_command_names_is_followed_by_its_name(tmp_path, monkeypatch, words):
    if not words[1].startswith("PATH="):
        monkeypatch.setenv("PATH", f"{tmp_path}/bin:{os.environ['PATH']}")
    monkeypatch.setenv("SOLVERS", str(tmp_path / "bin"))
    study = study_of(tmp_path, [word.replace("HERE", str(tmp_path)) for word in words])
    assert_follows(study, tmp_path / "out", tmp_path / "bin/mysolver", PROGRAM)
    assert entry_of(study).setting.code == {"mysolver": content_hash(tmp_path / "bin/mysolver")[:16]}


def test_what_is_newly_followed_is_beside_the_key_under_names_that_move_with_the_study(tmp_path):
    home = write_files(tmp_path / "home", {"net.py": NET, "w.txt": "1", "ckpt/w.txt": "1", "lib/a": ""})
    entry = entry_of(study_of(home, ["sh", "net.py", "--w=w.txt", "./ckpt"], inputs=["lib"]))
    declared = declared_files(entry.setting.params, entry.file_arguments)
    assert (
        list(declared) == ["sh", "net.py", "lib"]
        and list(declared.values()) == entry.setting.params["sha256"]
    )
    assert list(entry.setting.code) == ["w.txt", "./ckpt"]
    moved = home.rename(tmp_path / "moved")
    assert entry_of(moved / "study.yaml").setting.code == entry.setting.code
    (moved / "w.txt").unlink()
    write_files(moved, {"ckpt/w.txt": "2"})
    needs = [(need.kind, need.name, need.state) for need in files_needed(entry, moved)]
    assert needs[3:] == [("file", "w.txt", "missing"), ("file", "./ckpt", "different")]


WRITER = ["sh", "-c", 'mktemp -p "${0#*=}" >&2; echo s UNKNOWN']


@pytest.mark.filterwarnings("ignore:.*recomputes nothing")
@pytest.mark.parametrize("word", [".", "HERE", "HERE/out", "--to=HERE/out/logs", "HERE/scratch", "logs"])
def test_a_folder_for_output_recomputes_nothing(tmp_path, word):
    for name in ("out/logs", "scratch", "logs"):
        (tmp_path / name).mkdir(parents=True)
    (tmp_path / "scratch").chmod(0o1777)
    study = study_of(tmp_path, [*WRITER, word.replace("HERE", str(tmp_path))], count=2)
    assert [len(run_here(study, tmp_path / "out")) for _ in range(2)] == [2, 0]
    assert len(list(tmp_path.rglob("tmp.*"))) == (2 if "HERE" in word else 0)


def test_output_that_would_vanish_with_the_copy_fails_the_run(tmp_path):
    (tmp_path / "proofs").mkdir()
    study = study_of(tmp_path, [*WRITER, tmp_path / "proofs"])
    assert "mark it with chmod +t" in only_run(study, tmp_path / "out")["reason"]
    (tmp_path / "proofs").chmod(0o1755)
    assert only_run(study, tmp_path / "out")["status"] == "cutoff"
    assert len(list(tmp_path.glob("proofs/*"))) == 1


@pytest.mark.parametrize(("word", "cause"), [("HERE", "holds the study"), ("many", "more than 1,000 files")])
def test_a_folder_that_is_not_followed_is_warned_of(tmp_path, word, cause):
    write_files(tmp_path, {f"many/{number}": "" for number in range(1001)})
    with pytest.warns(ksatlab.InputWarning, match=f"recomputes nothing, since it .*{cause}.*under inputs"):
        assert entry_of(study_of(tmp_path, ["cat", word.replace("HERE", str(tmp_path))])).setting.code == {}


@pytest.mark.parametrize("text", ["1", LARGE], ids=["small", "large"])
@pytest.mark.parametrize("word", ["w.txt", "--w=w.txt", "--w=HERE/w.txt", "./run"])
def test_no_run_changes_the_users_files_or_sees_what_another_left(tmp_path, word, text):
    script = (
        '#!/bin/sh\nf=${1#*=}; test -e left || echo c version $(head -c 1 "$f"); echo 7 > "$f"; mkdir left'
    )
    write_files(tmp_path, {"run": script, "w.txt": text})
    words = ["./run", "w.txt", word] if word == "./run" else ["./run", word.replace("HERE", str(tmp_path))]
    run_here(study_of(tmp_path, words, count=3), tmp_path / "out")
    assert ksatlab.load(tmp_path / "out").runs["version"].tolist() == [1, 1, 1]
    assert (tmp_path / "w.txt").read_text() == text and not (tmp_path / "left").exists()


def test_tidying_a_copy_follows_no_link_that_the_program_made(tmp_path):
    write_files(tmp_path, {"run": f"rm -r lib; ln -s {tmp_path}/mine lib", "lib/a": "", "mine/notes": ""})
    run_here(study_of(tmp_path, ["sh", "run"], count=2, inputs="lib"), tmp_path / "out")
    assert (tmp_path / "mine/notes").exists()


def test_a_model_is_copied_once_and_a_large_input_never(tmp_path, monkeypatch):
    copied, copyfile = [], shutil.copyfile
    monkeypatch.setattr(
        shutil, "copyfile", lambda *files: copied.append(Path(files[0]).name) or copyfile(*files)
    )
    write_files(tmp_path, {"net.py": NET, "named.txt": LARGE, "data/listed.txt": LARGE})
    words = [sys.executable, "net.py", "named.txt", "--model=data/listed.txt"]
    run_here(study_of(tmp_path, words, count=3, inputs="data"), tmp_path / "out")
    assert ksatlab.load(tmp_path / "out").runs["version"].tolist() == [1, 1, 1]
    assert sorted(copied) == ["named.txt", "net.py"]


def test_a_study_whose_folder_has_braces_in_its_name(tmp_path):
    home = write_files(tmp_path / "{seed} $HOME", {"run": PROGRAM.format(1)})
    assert only_run(study_of(home, ["./run"]), tmp_path / "out")["status"] == "cutoff"


@pytest.mark.parametrize(
    ("words", "inputs"),
    [
        ([".venv/bin/python", "cli.py"], None),
        ([".venv/bin/entry"], None),
        (["sh", "run"], [".venv/bin/python", "cli.py"]),
    ],
)
def test_a_virtual_environment_under_the_study_keeps_its_packages(tmp_path, words, inputs):
    venv.create(tmp_path / ".venv", symlinks=True)
    write_files(next(tmp_path.glob(".venv/lib/*/site-packages")), {"package.py": "print('s UNSATISFIABLE')"})
    files = {
        "cli.py": "import package",
        ".venv/bin/entry": '#!/bin/sh\nexec "${0%/*}/python" -m package',
        "run": 'exec "${0%/*}/.venv/bin/python" cli.py',
    }
    study = study_of(write_files(tmp_path, files), words, **({"inputs": inputs} if inputs else {}))
    assert only_run(study, tmp_path / "out")["status"] == "unsat"


def test_a_script_on_path_runs_where_it_is_installed(tmp_path, monkeypatch):
    write_files(tmp_path, {"opt/tool": '#!/bin/sh\ncat "${0%/*}/answer"', "opt/answer": "s UNSATISFIABLE"})
    monkeypatch.setenv("PATH", f"{tmp_path}/opt:{os.environ['PATH']}")
    assert only_run(study_of(tmp_path / "home", ["tool"]), tmp_path / "out")["status"] == "unsat"


@pytest.mark.system
@pytest.mark.parametrize(("words", "more"), [(["bin/main"], {}), (["sh", "run"], {"inputs": "bin/main"})])
def test_a_compiled_program_finds_its_libraries(tmp_path, words, more):
    files = {
        "lib/say.c": '#include <stdio.h>\nvoid say(void) { puts("s UNSATISFIABLE"); }',
        "bin/main.c": "void say(void); int main(void) { say(); return 20; }",
        "run": 'exec "${0%/*}/bin/main"',
    }
    write_files(tmp_path, files)
    for arguments in ("-shared -fPIC -o lib/libsay.so lib/say.c", "-o bin/main bin/main.c -Llib -lsay"):
        subprocess.run(
            [installed("cc"), *arguments.split(), "-Wl,-rpath,$ORIGIN/../lib"], cwd=tmp_path, check=True
        )
    assert only_run(study_of(tmp_path, words, **more), tmp_path / "out")["status"] == "unsat"


def test_a_broken_link_or_a_pipe_in_an_input_folder_does_no_harm(tmp_path):
    write_files(tmp_path, {"net.py": NET, "model/w.txt": "1"})
    before = content_hash(tmp_path / "model")
    (tmp_path / "model/latest").symlink_to("run-0007")
    os.mkfifo(tmp_path / "model/pipe")
    assert content_hash(tmp_path / "model") == before
    study = study_of(tmp_path, [sys.executable, "net.py", "--model", "model"], inputs="model")
    assert_follows(study, tmp_path / "out", tmp_path / "model/w.txt")


def test_nor_does_a_broken_link_in_a_plugins_model(tmp_path):
    source = """
        from pathlib import Path
        from ksatlab.plugins import python_solver

        @python_solver(model=Path("model"))
        def net(formula, seed, model):
            yield int((model / "w.txt").read_text()), None
    """
    write_files(tmp_path, {"net.py": source, "model/w.txt": "3"})
    (tmp_path / "model/latest").symlink_to("run-0007")
    run_here(write_study(tmp_path, {"main": experiment(solvers=["net"])}, plugins="net.py"), tmp_path / "out")
    assert {row["steps"] for row in exported(tmp_path / "out")} == {"3"}


@pytest.mark.parametrize(
    ("weight", "claim", "status"), [(None, "OPTIMUM FOUND", "optimum"), (3, "UNKNOWN", "cutoff")]
)
def test_spaced_bits_that_begin_with_1_0(weight, claim, status):
    formula = ksatlab.Formula.from_clauses([[1], [-2], [3], [4], [-4]], weights=[weight] * 3 + [2, 1])
    run = ksatlab.solve(
        formula, "external", command=["sh", "-c", rf"printf 'o 1\ns {claim}\nv 1 0 1 1\n'", "{file}"]
    )
    assert (run.status, run.best_energy, run.assignment) == (status, 1, [1, -2, 3, 4])


@pytest.mark.slow
def test_the_command_names_the_neighbour_and_leaves_no_copy_behind(tmp_path):
    write_files(tmp_path, {"run": '#!/bin/sh\ncat "${0%/*}/a.txt"', "a.txt": "s UNKNOWN"})
    with tempfile.TemporaryDirectory() as temporary:  # MPI's sockets need a short path.
        arguments = ["run", study_of(tmp_path, ["./run"], count=6), "--out", tmp_path / "out", "--cores", 2]
        done = command(*arguments, status=1, env=os.environ | {"TMPDIR": temporary})
        assert "did not find a.txt; list that under inputs" in done.stdout + done.stderr
        assert list(Path(temporary).glob("ksatlab-*")) == []
