"""Commit 8df5ea5, the last of format 2, wrote these folders and archives. Never edit them.

They hold a plugin with a module and a data file, a program, a measure, an analysis, an energy that no double holds,
screening, tuning, a timed run, and a study that was stopped. The figures and the report are left out.
"""

import csv
import shutil

import pandas as pd
import pytest

import ksatlab
from ksatlab.runner.control import maintenance
from ksatlab.runner.job.worker import Worker
from ksatlab.solvers.user import loading
from ksatlab.store.archives.replay import replay
from ksatlab.store.archives.restore import restore_archive
from ksatlab.store.archives.verify import verify_archive
from ksatlab.store.archives.write import write_archive
from ksatlab.store.format.upgrade import UNLISTED
from ksatlab.store.live.folder import ResultsFolder
from ksatlab.store.results import ResultFiles
from tests.support import (
    FIXTURES,
    contents,
    experiment,
    exported,
    reopened,
    run_here,
    write_files,
    write_study,
)

pytestmark = pytest.mark.filterwarnings("ignore:.*gives no cost for 0")
FIXTURE = FIXTURES / "commit-8df5ea5"
EXPORT = list(csv.DictReader((FIXTURE / "runs.csv").read_text().splitlines()))


@pytest.fixture
def copy(tmp_path):
    return shutil.copytree(FIXTURE, tmp_path / "copy")


def files_in(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def assert_whole(source, revised=None, **changes):
    kept = [{name: row[name] for name in EXPORT[0]} for row in exported(source) if row["solver"] != revised]
    assert kept == [row | changes for row in EXPORT if row["solver"] != revised]


@pytest.mark.parametrize("source", ["archive.h5", "results"])
def test_they_open_whole_and_replay_and_stay_as_they_are(copy, source, tmp_path_factory):
    assert_whole(copy / source)
    files, results = ResultFiles(copy / source), ksatlab.load(copy / source)
    if source == "archive.h5":
        back = tmp_path_factory.mktemp("back")
        files = reopened(copy / source, back)
        for name in ("answer.sh", "bias.txt"):
            shutil.copy(copy / name, back)
    assert [replay(files, row) for row in files.rows() if row.columns["solver"] != "sid"] == [[]] * 7
    assert results.runs["best_energy"][3] == 2**62 + 1
    assert results.runs["stop_code"].dropna().tolist() == ["max_seconds"]
    for path in FIXTURE.glob("results/*/tables/*.csv"):
        stored, now = pd.read_csv(path, dtype=str), results.table(path.parts[-3], path.stem)
        assert [name for name in now if name in stored] == list(stored) and len(now) == len(stored)
    assert files_in(copy) == files_in(FIXTURE)


@pytest.mark.slow
@pytest.mark.parametrize("way", ["in place", "restored", "merged", "archived again"])
def test_they_give_the_same_tables_and_are_extended_with_only_a_revised_solver_recomputed(copy, way):
    study, out = copy / "study.yaml", copy / ("results" if way == "in place" else "new")
    if way == "archived again":
        (copy / "archive.h5").unlink()
        write_archive(ResultsFolder(copy / "results"), copy / "archive.h5", clauses=None, states=True)
    if way == "merged":
        maintenance.merge([copy / "results"], ResultsFolder(out))
    elif way != "in place":
        assert verify_archive(copy / "archive.h5")[0] == 9
        restore_archive(copy / "archive.h5", ResultsFolder(out))
    assert [task.run.entry.label for task in run_here(study, out, draw=True) if not task.stored] == [
        "sid"
    ] * 2
    assert_whole(out, revised="sid", **{"host": ""} if way == "archived again" else {})
    for path in FIXTURE.glob("results/*/tables/*.csv"):
        drawn = pd.read_csv(out / path.relative_to(FIXTURE / "results"))
        stored = pd.read_csv(path)
        is_kept = stored.get("solver", stored.index) != "sid"
        if path.parts[-3] == "own":  # A solver that gave up then bounded its median by the cutoff.
            stored = stored.drop(columns=stored.filter(like="median_steps_per_n").columns)
        pd.testing.assert_frame_equal(
            drawn[list(stored)][is_kept], stored[is_kept], rtol=1e-12, obj=path.name
        )
    study.write_text(study.read_text().replace("max_steps: 200", "max_steps: 500"))
    assert {task.resume.extent.steps for task in run_here(study, out)} == {200}


def test_their_runs_count_as_the_data_that_the_folder_sees_first(copy):
    for bias, computed in (("0.5", ["sid", "sid"]), ("0.9", ["guesser"]), ("0.5", [])):
        write_files(copy, {"bias.txt": bias})
        tasks = run_here(copy / "study.yaml", copy / "results")
        assert [task.run.entry.label for task in tasks if not task.stored] == computed
        assert exported(copy / "results")[0]["bias"] == bias


@pytest.mark.parametrize("source", ["unfinished", "unfinished.h5"])
def test_a_stopped_study_is_read_and_carries_on(copy, source):
    assert ksatlab.load(copy / source).table("main", "unfinished-runs")["steps"].tolist() == [500]
    out, study = copy / "unfinished", copy / "endless.yaml"
    if source.endswith(".h5"):
        restore_archive(copy / source, ResultsFolder(out := copy / "new"))
    study.write_text(study.read_text().replace("1e13", "900"))
    assert sorted(task.resume.extent.steps if task.resume else 0 for task in run_here(study, out)) == [0, 500]
    run_here(study, copy / "fresh")
    assert contents(out) == contents(copy / "fresh")


def test_the_data_of_an_ensemble_and_of_each_size_is_seen_at_first_sight(tmp_path, monkeypatch):
    source = """
        from ksatlab.plugins import ensemble, python_solver

        @python_solver()
        def net(formula, seed):
            yield int(open(f"{formula.n}.txt").read()), None

        @ensemble()
        def units(k, n, m, seed):
            return [[1]] * int(open("m.txt").read())
    """
    write_files(tmp_path, {"mine.py": source, "5.txt": "1", "9.txt": "1", "m.txt": "1"})
    experiments = {
        "sizes": experiment(instances={"k": 3, "n": [5, 9], "alpha": 2}, solvers=["net"]),
        "drawn": experiment(instances={"ensemble": "units", "n": 5, "alpha": 1}),
    }
    study, out = write_study(tmp_path, experiments, plugins="mine.py"), tmp_path / "out"
    with monkeypatch.context() as patch:  # This leaves out of each result what format 2 did not know.
        patch.setattr(Worker, "_reads", lambda *_: UNLISTED)
        patch.setattr("ksatlab.solvers.user.reads.ObservedReads.note", lambda *_: None)
        run_here(study, out)
    loading._loaded.clear()
    assert run_here(study, out) == []
    for name, column, expected in (("9.txt", "steps", 1), ("m.txt", "m", 2)):
        write_files(tmp_path, {name: "4"})
        run_here(study, out)
        assert exported(out)[expected][column] == "4"
