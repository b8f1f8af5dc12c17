"""Commit 6e7137d (format 2) wrote this folder and archive. Never edit them.

They hold cut-off runs of a built-in solver and of a plugin, a run that `max_seconds` stopped, and a run of an
external program. The folder has its `_work` directory, but not its logs.
"""

import csv
import json
import shutil

import pytest

from ksatlab.store.archives.replay import replay
from ksatlab.store.archives.restore import restore_archive
from ksatlab.store.archives.verify import verify_archive
from ksatlab.store.live.folder import ResultsFolder
from ksatlab.store.results import ResultFiles
from ksatlab.study.plan import Plan
from tests.support import FIXTURES, command, contents, exported, reopened, run_here

FIXTURE = FIXTURES / "commit-6e7137d"


@pytest.fixture
def copy(tmp_path):
    return shutil.copytree(FIXTURE, tmp_path / "copy")


def store_contents(results):
    return {path.name: path.read_bytes() for path in ResultsFolder(results).stored_files()}


def assert_extends(study, results):
    """Check that nothing is recomputed, and that a higher cutoff resumes the two cut-off runs to the right result."""
    assert run_here(study, results) == []
    study.write_text(study.read_text().replace("max_steps: 200", "max_steps: 500"))
    resumed_at = {task.run.entry.label: task.resume.extent.steps for task in run_here(study, results)}
    assert resumed_at == {"fms": 200, "last": 200}
    fresh = results.with_name("fresh")
    run_here(study, fresh)
    assert contents(results / "steps" / "runs.h5") == contents(fresh / "steps" / "runs.h5")


@pytest.mark.parametrize("source", ["archive.h5", "results"])
def test_they_open_and_replay(copy, source):
    expected = list(csv.DictReader((copy / "runs.csv").read_text().splitlines()))
    assert [{name: row[name] for name in expected[0]} for row in exported(copy / source)] == expected
    results = reopened(copy / source, copy / "back") if source == "archive.h5" else ResultFiles(copy / source)
    for script in copy.glob("*.sh") if source == "archive.h5" else ():
        shutil.copy(script, copy / "back")
    # A replay looks for the external program in the folder where the study ran, so point the plan at the copy.
    results.plan = Plan.from_content(json.loads(results.plan.to_json().replace("/tmp/study", str(copy))))
    assert [replay(results, row) for row in results.rows()] == [[]] * 4


@pytest.mark.slow
def test_the_folder_is_extended_with_nothing_recomputed(copy):
    assert "4 stored, 0 to compute" in command("run", copy / "study.yaml", "--out", copy / "results").stdout
    assert store_contents(copy / "results") == store_contents(FIXTURE / "results")
    assert_extends(copy / "study.yaml", copy / "results")


def test_the_archive_is_restored_and_extended_with_nothing_recomputed(copy):
    assert verify_archive(copy / "archive.h5") == (4, 4)
    restored = restore_archive(copy / "archive.h5", ResultsFolder(copy / "back"))
    assert restored.lacking == []
    shutil.copy(copy / "answer.sh", copy / "back")  # an archive holds no external program
    assert_extends(restored.study, copy / "back")
