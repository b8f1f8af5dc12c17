"""What a solver reads is found beside the study, and is part of the key."""

import pytest

import ksatlab
from ksatlab.runner.control.pending_work import prepare
from ksatlab.study.planner import plan_study
from tests.support import code_blocks, command, experiment, exported, run_here, write_study

PLUGIN = """
from pathlib import Path
from ksatlab.plugins import python_solver

@python_solver({keywords})
def net(formula, seed, **params):
    yield int(({file}).read_text()), [True] * formula.n
"""
READERS = {
    "text": ("model=''", "Path(params['model'])", {"model": "in/model.txt"}),
    "a path": ("model=Path()", "params['model']", {"model": "in/model.txt"}),
    "its default": ("model=Path('in/model.txt')", "params['model']", {}),
    "a folder": ("model=Path('in')", "params['model'] / 'model.txt'", {}),
    "inputs": ("", "Path('in/model.txt')", {"inputs": ["in/model.txt"]}),
    "a folder of inputs": ("", "Path('in/model.txt')", {"inputs": "in"}),
}


def write(folder, solver, source=None):
    (folder / "in").mkdir()
    (folder / "in" / "model.txt").write_text("3")
    (folder / "net.py").write_text(source or PLUGIN.format(keywords="", file=""))
    instances = {"k": 3, "n": 50, "alpha": 5}
    return write_study(
        folder, {"main": experiment(instances=instances, solvers=[solver, "fms"])}, plugins="net.py"
    )


def write_reader(folder, kind):
    keywords, file, given = READERS[kind]
    return write(folder, {"name": "net"} | given, PLUGIN.format(keywords=keywords, file=file))


@pytest.mark.parametrize("kind", READERS)
def test_retraining_recomputes_and_the_old_model_brings_its_runs_back(tmp_path, kind):
    study, out = write_reader(tmp_path, kind), tmp_path / "out"
    for model, computed in (("3", 2), ("7", 1), ("7", 0), ("3", 0)):
        (tmp_path / "in" / "model.txt").write_text(model)
        assert len(run_here(study, out)) == computed and exported(out)[0]["steps"] == model


def test_the_inputs_of_a_program(tmp_path):
    words = ["sh", "-c", "grep -q 3 in/model.txt && echo s UNKNOWN || echo s UNSATISFIABLE", "{file}"]
    study = write(tmp_path, {"name": "external", "command": words, "inputs": ["in/model.txt"]})
    for model, status in (("3", "cutoff"), ("7", "unsat")):
        (tmp_path / "in" / "model.txt").write_text(model)
        run_here(study, tmp_path / "out")
        assert exported(tmp_path / "out")[0]["status"] == status


def test_a_missing_model_is_found_before_anything_runs(tmp_path):
    study = write_reader(tmp_path, "a path")
    (tmp_path / "in" / "model.txt").unlink()
    with pytest.raises(ksatlab.InputError, match=r"line \d+.*'in/model.txt' does not exist"):
        plan_study(str(study))


def test_a_model_that_changes_under_a_study_fails_its_runs(tmp_path, monkeypatch):
    def prepare_and_retrain(*arguments):
        (tmp_path / "in" / "model.txt").write_text("7")
        return prepare(*arguments)

    monkeypatch.setattr("ksatlab.runner.control.session.prepare", prepare_and_retrain)
    run_here(write_reader(tmp_path, "a path"), tmp_path / "out")
    assert "model.txt has changed since this run was planned" in exported(tmp_path / "out")[0]["reason"]


def test_a_file_that_a_text_names_by_its_absolute_path_is_watched(tmp_path):
    solver = {"name": "net", "model": str(tmp_path / "in" / "model.txt")}
    study = write(tmp_path, solver, PLUGIN.format(keywords="model=''", file="Path(params['model'])"))
    for model, computed in (("3", 2), ("7", 1), ("3", 0)):
        (tmp_path / "in" / "model.txt").write_text(model)
        assert len(run_here(study, tmp_path / "out")) == computed
        assert exported(tmp_path / "out")[0]["steps"] == model


@pytest.mark.slow
def test_the_documented_network_loads_its_model_once_on_each_rank(tmp_path):
    (source,) = (text for _, text in code_blocks("docs/own-solvers.md") if "once_per_rank" in text)
    logging = "    print(model.name, file=model.with_name('loads').open('a'))\n    return np.loadtxt"
    (tmp_path / "net.py").write_text(source.replace("    return np.loadtxt", logging))
    (tmp_path / "model.txt").write_text("1 0")
    study = write_study(tmp_path, {"main": experiment(solvers=["net"], repeats=3)}, plugins="net.py")
    command("run", study, "--out", tmp_path / "out", "--cores", 2)
    results = ksatlab.load(tmp_path / "out")
    assert len((tmp_path / "loads").read_text().split()) == results.runs["rank"].nunique() < len(results.runs)
    for run in results.runs["run"]:
        literals = [literal for clause in results.formula(run).clauses() for literal in clause]
        assert results.assignment(run) == [
            v if literals.count(v) > literals.count(-v) else -v for v in range(1, 61)
        ]
