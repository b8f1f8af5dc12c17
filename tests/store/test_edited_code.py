"""Runs of different versions of a user's code are never pooled, and archives hold the code that ran."""

import json
import os
import shutil

import pytest

import ksatlab
from ksatlab.cli import steps as steps_module
from ksatlab.store.archives.merge import merge_runs
from ksatlab.store.archives.prune import find_prunable, remove_prunable
from ksatlab.store.archives.replay import replay
from ksatlab.store.archives.restore import restore_archive
from ksatlab.store.format.sources import archived_sources
from ksatlab.store.live.folder import ResultsFolder
from ksatlab.store.results import ResultFiles
from ksatlab.study.plan import Plan
from tests.support import (
    FIXTURES,
    archived,
    command,
    contents,
    experiment,
    exported,
    run_here,
    slow_except,
    write_files,
    write_study,
)

PLUGIN = """
import importlib, importlib.util, pathlib, runpy, sys
from ksatlab.plugins import python_solver
HERE = pathlib.Path(__file__).parent
{top}

@python_solver()
def net(formula, seed):
    {late}
    yield STEPS, [True] * formula.n

if __name__ == "__main__":
    import unused
"""
# Each says where STEPS is defined, and how the plugin gets it at its top or during a run.
IMPORTS = {
    "beside it": ("helper.py", "from helper import STEPS", ""),
    "in a package": ("pack/deep/helper.py", "from pack.deep.helper import STEPS", ""),
    "in an added folder": (
        "lib/helper.py",
        "sys.path.insert(0, str(HERE / 'lib'))\nfrom helper import STEPS",
        "",
    ),
    "late": ("helper.py", "", "from helper import STEPS"),
    "by a computed name": ("helper.py", "STEPS = importlib.import_module('hel' + 'per'.lower()).STEPS", ""),
    "late, by a computed name": (
        "helper.py",
        "",
        "STEPS = importlib.import_module('hel' + 'per'.lower()).STEPS",
    ),
    "by a worker, from a package": (
        "algos/helper.py",
        "import concurrent.futures\ndef load(name): return importlib.import_module(f'algos.{name}').STEPS",
        "with concurrent.futures.ProcessPoolExecutor(1) as pool: STEPS = pool.submit(load, 'helper').result()",
    ),
    "by its path": (
        "x/helper.py",
        "spec = importlib.util.spec_from_file_location('h', HERE / 'x/helper.py')\n"
        "h = importlib.util.module_from_spec(spec)\nspec.loader.exec_module(h)\nSTEPS = h.STEPS",
        "",
    ),
}


def project(folder, kind="beside it", steps=3, count=1):
    file, top, late = IMPORTS[kind]
    write_files(folder, {"net.py": PLUGIN.format(top=top, late=late), file: f"STEPS = {steps}"})
    # Python's bytecode cache knows a file by its size and second, so every edit here is one that it would miss.
    os.utime(folder / file, (1e9, 1e9))
    instances = {"k": 3, "n": 20, "alpha": 6, "count": count}
    return write_study(folder, {"main": experiment(instances=instances, solvers=["net"])}, plugins="net.py")


def steps_in(path):
    return [int(row["steps"]) for row in exported(path)]


@pytest.mark.parametrize("kind", slow_except(IMPORTS, "in an added folder", "late, by a computed name"))
def test_an_edit_recomputes_an_undo_does_not_and_the_archive_replays(tmp_path, kind):
    home, out = tmp_path / "home", tmp_path / "out"
    for steps, count, computed in ((3, 1, 1), (7, 2, 2), (3, 1, 0), (7, 2, 0)):
        write_files(home, {"unused.py": f"X = {steps}{count}{computed}"})
        assert len(run_here(project(home, kind, steps, count), out)) == computed
        assert steps_in(out) == [steps] * count
    shutil.rmtree(home)
    results = ResultFiles(archived(out))
    assert [source.file for source in archived_sources(results.path)] == ["net.py", IMPORTS[kind][0]]
    restored = restore_archive(results.path, ResultsFolder(tmp_path / "back"))
    results = ResultFiles(tmp_path / "back")
    assert [replay(results, row) for row in results.rows()] == [[], []]
    assert run_here(restored.study, tmp_path / "back") == []


def test_two_versions_are_merged_side_by_side_and_prune_keeps_the_planned_one(tmp_path):
    for steps in (3, 7):
        run_here(project(tmp_path / "home", steps=steps), tmp_path / str(steps))
    both = ResultsFolder(tmp_path / "both")
    assert merge_runs([tmp_path / "3", archived(tmp_path / "7")], both).added == 2
    for steps in (3, 7):
        assert run_here(project(tmp_path / "home", steps=steps), both.root) == []
        assert steps_in(both.root) == [steps]
    remove_prunable(both, find_prunable(both))
    assert [len(run_here(project(tmp_path / "home", steps=steps), both.root)) for steps in (7, 3)] == [0, 1]


def test_a_module_that_changes_under_a_study_fails_its_runs(tmp_path, monkeypatch):
    generate = steps_module.generate

    def edit_and_generate(folder):
        write_files(tmp_path, {"helper.py": "STEPS = 7"})
        generate(folder)

    monkeypatch.setattr(steps_module, "generate", edit_and_generate)
    run_here(project(tmp_path), tmp_path / "out")
    assert "helper.py has changed since this run was planned" in exported(tmp_path / "out")[0]["reason"]


def test_a_module_that_changes_an_ensembles_formulas_draws_them_again(tmp_path):
    source = """
        import helper
        from ksatlab.plugins import ensemble

        @ensemble()
        def units(k, n, m, seed):
            return [[helper.SIGN * (1 + (seed + i) % n)] for i in range(m)]
    """
    main = experiment(instances={"ensemble": "units", "n": 5, "alpha": 1})
    study = write_study(write_files(tmp_path, {"mine.py": source}), {"main": main}, plugins="mine.py")
    for sign, computed in ((1, 1), (1, 0), (-1, 1), (1, 0)):
        write_files(tmp_path, {"helper.py": f"SIGN = {sign}"})
        assert len(run_here(study, tmp_path / "out")) == computed
        results = ksatlab.load(tmp_path / "out")
        assert (results.formula(results.runs["run"][0]).literals * sign > 0).all()


WRAPPERS = {
    "env": ["env", "OMP_NUM_THREADS=1", "mysolver", "{file}"],
    "timeout": ["timeout", "-k", "1", "50", "nice", "-n", "1", "mysolver", "{file}"],
    "sh -c": ["sh", "-c", 'ulimit -c 0; mysolver "$1" | cat', "sh", "{file}"],
    "exec of its arguments": ["sh", "-c", 'exec "$@"', "sh", "mysolver", "{file}"],
}


def program_study(folder, kind, answer):
    files = {"bin/mysolver": f"#!/bin/sh\necho s {answer}\n"}
    main = experiment(
        instances={"k": 3, "n": 9, "alpha": 20}, solvers=[{"name": "external", "command": WRAPPERS[kind]}]
    )
    return write_study(write_files(folder, files), {"main": main})


@pytest.mark.parametrize("kind", WRAPPERS)
def test_a_changed_program_behind_a_wrapper_is_noticed(tmp_path, monkeypatch, kind):
    monkeypatch.setenv("PATH", f"{tmp_path}/bin:{os.environ['PATH']}")
    for answer, status, computed in (
        ("UNKNOWN", "cutoff", 1),
        ("UNSATISFIABLE", "unsat", 1),
        ("UNKNOWN", "cutoff", 0),
    ):
        assert len(run_here(program_study(tmp_path, kind, answer), tmp_path / "out")) == computed
        assert exported(tmp_path / "out")[0]["status"] == status


@pytest.mark.slow
def test_the_command_says_which_program_has_changed(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", f"{tmp_path}/bin:{os.environ['PATH']}")
    run_here(program_study(tmp_path, "env", "UNKNOWN"), tmp_path / "out")
    done = command(
        "run", program_study(tmp_path, "env", "UNSATISFIABLE"), "--out", tmp_path / "out", "--cores", 1
    )
    assert "mysolver has changed, so 1 run" in done.stdout
    assert exported(tmp_path / "out")[0]["status"] == "unsat"


def test_a_moved_project_replays_with_the_data_files_beside_it(tmp_path):
    source = PLUGIN.format(top="STEPS = int((HERE / 'steps.txt').read_text())", late="")
    home = write_files(tmp_path / "home", {"net.py": source, "steps.txt": "4"})
    run_here(write_study(home, {"main": experiment(solvers=["net"])}, plugins="net.py"), home / "out")
    results = ResultFiles(home.rename(tmp_path / "moved") / "out")
    assert replay(results, next(results.rows())) == []


@pytest.fixture
def released(tmp_path, monkeypatch):
    """Commit 6e7137d wrote this. Its runs record no code, and its rule's scalar is no column."""
    copy = shutil.copytree(FIXTURES / "commit-6e7137d-helpers", tmp_path / "copy")
    monkeypatch.setenv("PATH", f"{copy}/bin:{os.environ['PATH']}")
    return copy


def labels(tasks):
    return sorted(task.run.entry.label for task in tasks)


@pytest.mark.slow
def test_runs_of_a_release_are_kept_until_their_code_is_edited(released):
    study, out = released / "study.yaml", released / "results"
    assert run_here(study, out) == []
    old = {name: (released / name).read_text() for name in ("lib/deep.py",)}
    write_files(released, {name: text + "# edited\n" for name, text in old.items()})
    assert labels(run_here(study, out)) == ["counting", "net"]
    write_files(released, old)
    assert run_here(study, out) == []


@pytest.mark.slow
@pytest.mark.parametrize("source", ["results", "archive.h5"])
def test_an_edit_before_the_upgrade_is_noticed(released, source):
    out = released / "results"
    if source == "archive.h5":
        merge_runs([released / source], ResultsFolder(out := released / "merged"))
    write_files(released, {"helper.py": "STEPS = 7\n"})
    assert labels(run_here(released / "study.yaml", out)) == ["counting", "net"]


def test_runs_of_a_release_have_todays_keys_and_results(released):
    run_here(released / "study.yaml", released / "fresh")
    old, new = (ksatlab.load(released / name).runs for name in ("archive.h5", "fresh"))
    assert old[["run", "status", "steps"]].equals(new[["run", "status", "steps"]])
    assert "moves" in new and "moves" not in old
    assert merge_runs([released / "archive.h5"], ResultsFolder(released / "fresh")).added == 0
    results = ResultFiles(released / "results")
    results.plan = Plan.from_content(json.loads(results.plan.to_json().replace("/tmp/study", str(released))))
    assert [replay(results, row) for row in results.rows()] == [[]] * 4


POOLED = {
    "mine.py": """
        import multiprocessing
        from ksatlab.plugins import python_solver
        from search.attempts import attempt

        @python_solver(start="spawn")
        def pooled(formula, seed, start):
            with multiprocessing.get_context(start).Pool(2) as pool:
                jobs = [(formula.n, seed + i) for i in range(30)]
                for step, values in enumerate(pool.imap(attempt, jobs), 1):
                    yield step, values, {"share": sum(values) / formula.n}
    """,
    "search/__init__.py": "",
    "search/attempts.py": """
        import random
        from utils import BIAS

        def attempt(job):
            draw = random.Random(job[1])
            return [draw.random() < BIAS for _ in range(job[0])]
    """,
    "utils.py": "BIAS = 0.0",
}


@pytest.mark.slow
def test_a_project_with_a_pool_is_run_edited_archived_and_replayed_elsewhere(tmp_path):
    home = write_files(tmp_path / "home", POOLED)
    main = experiment(
        instances={"k": 3, "n": 12, "alpha": 3, "count": 2},
        solvers=[{"name": "pooled", "start": ["spawn", "fork"]}],
    )
    write_study(home, {"main": main}, plugins="mine.py")
    command("run", "study.yaml", "--out", "out", "--cores", 2, cwd=home)
    assert set(ksatlab.load(home / "out").runs["share"]) == {0}
    write_files(home, {"utils.py": "BIAS = 0.6"})
    done = command("run", "study.yaml", "--out", "out", "--cores", 2, cwd=home)
    assert "utils.py has changed, so 4 runs of pooled" in done.stdout
    (away := tmp_path / "away").mkdir()
    assert "Warning" not in command("archive", "out", "-o", away / "a.h5", cwd=home).stdout
    shutil.rmtree(home)
    runs = ksatlab.load(away / "a.h5").runs
    assert (runs["share"] > 0).all()
    command("restore", "a.h5", "--out", "back", cwd=away)
    for run in runs["run"][:2]:
        assert "identical" in command("replay", "back", run, cwd=away).stdout
    assert "4 stored, 0 to compute" in command("run", "back/study.yaml", "--out", "back", cwd=away).stdout
    assert contents(away / "back") == contents(away / "a.h5")
