"""Commit a43f47b (release 0.1.0, format 1) wrote this folder and archive. Never edit them.

They hold a state of every solver and protocol. The folder also holds that release's attempt at a doubled cutoff, in
which some runs failed to resume.
"""

import csv
import shutil

import pytest

from ksatlab.store.archives.replay import replay
from ksatlab.store.archives.restore import restore_archive
from ksatlab.store.archives.verify import verify_archive
from ksatlab.store.archives.write import write_archive
from ksatlab.store.live.folder import ResultsFolder
from ksatlab.store.results import ResultFiles
from tests.support import FIXTURES, command, contents, exported, reopened, run_here

RELEASE = FIXTURES / "release-0.1.0"
REVISED = ["bp", "bsp", "rsp", "sid", "sid-saps", "spy", "wp"]  # Their runs are computed again.


@pytest.fixture
def copy(tmp_path):
    return shutil.copytree(RELEASE, tmp_path / "copy")


def with_cutoff(study, cutoff):
    study.write_text(study.read_text().replace("max_steps: 200", f"max_steps: {cutoff}"))
    return study


@pytest.mark.parametrize("source", ["archive.h5", "results"])
def test_they_open_and_replay(source):
    expected = list(csv.DictReader((RELEASE / "runs.csv").open()))
    assert [{name: row[name] for name in expected[0]} for row in exported(RELEASE / source)] == expected
    results = ResultFiles(RELEASE / source)
    built_in = [row for row in results.rows() if row.columns["solver"] not in ("first", *REVISED)]
    assert [replay(results, row) for row in built_in] == [[]] * 28


@pytest.mark.slow
def test_the_folder_computes_only_revised_solvers_and_can_be_archived_with_its_plugin(copy):
    assert "29 stored, 7 to compute" in command("run", copy / "study.yaml", "--out", copy / "results").stdout
    write_archive(ResultsFolder(copy / "results"), copy / "new.h5", clauses=None, states=True)
    assert verify_archive(copy / "new.h5") == verify_archive(copy / "archive.h5") == (36, 35)
    new, old = (
        [row["run"] for row in exported(copy / name) if row["solver"] not in REVISED]
        for name in ("new.h5", "archive.h5")
    )
    assert new == old
    results = reopened(copy / "new.h5", copy / "back")
    assert [replay(results, row) for row in results.rows() if row.columns["solver"] == "first"] == [[]]


def test_the_runs_that_the_release_failed_to_resume_are_resumed(copy):
    computed = run_here(with_cutoff(copy / "study.yaml", 400), copy / "results")
    assert {
        task.run.entry.label: task.resume.extent.steps for task in computed if task.resume
    } == dict.fromkeys(["hsat", "tsat", "breakout", "saps", "paws", "dlm"], 200)
    run_here(copy / "study.yaml", copy / "fresh")
    assert contents(copy / "results") == contents(copy / "fresh")


def test_every_state_in_the_archive_resumes(copy):
    restored = restore_archive(copy / "archive.h5", ResultsFolder(copy / "back"))
    shutil.copy(copy / "mine.py", *restored.lacking)
    told = []
    assert (
        sorted(task.run.entry.label for task in run_here(restored.study, copy / "back", tell=told.append))
        == REVISED
    )
    assert f"the code of {', '.join(REVISED)}," in " ".join(told)
    computed = run_here(with_cutoff(restored.study, 700), copy / "back")
    assert len(computed) > 28 and {task.resume.extent.steps for task in computed} == {200}
    run_here(restored.study, copy / "fresh")
    assert contents(copy / "back") == contents(copy / "fresh")
