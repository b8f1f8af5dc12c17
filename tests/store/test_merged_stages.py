"""A merge takes a study that was stopped while tuning or screening as far as the other source has got."""

import shutil

import pytest

from ksatlab.runner.control.maintenance import merge
from ksatlab.runner.control.pending_work import JobPolicy, prepare
from ksatlab.runner.control.status import read_status
from ksatlab.runner.lock import FolderLock
from ksatlab.runner.site.profile import Site
from ksatlab.store.archives.write import write_archive
from ksatlab.store.live.folder import ResultsFolder
from ksatlab.study.planner import plan_study
from tests.support import command, contents, experiment, run_here, write_study

pytestmark = pytest.mark.slow
TUNED = {"solvers": [{"name": "fms", "eta": {"tune": [0.1, 0.6]}}], "tuning": {"runs": 40}}
SCREENED = {"instances": {"k": 3, "n": 30, "alpha": 5.2, "count": 4, "satisfiable": True}}


@pytest.mark.parametrize("changes", [TUNED, SCREENED, TUNED | SCREENED], ids=["tuned", "screened", "both"])
def test_the_merged_study_is_the_finished_one_in_any_order(tmp_path, changes):
    study, begun = write_study(tmp_path, {"main": experiment(**changes)}), ResultsFolder(tmp_path / "begun")
    with FolderLock(begun) as lock:
        assert prepare(begun, plan_study(str(study)), JobPolicy(lock.session, Site(1)), print)[0].is_preparing
    run_here(study, tmp_path / "done")
    write_archive(ResultsFolder(tmp_path / "done"), done := tmp_path / "done.h5", clauses=None, states=True)
    shutil.copytree(begun.root, tmp_path / "own")
    for name, sources in (("first", [begun.root, done]), ("last", [done, begun.root]), ("own", [done])):
        merge(sources, folder := ResultsFolder(tmp_path / name))
        status = read_status(folder)
        assert (status.done, status.planned) == (4, 4)
        assert contents(folder.root) == contents(tmp_path / "done")
        assert not run_here(study, folder.root)


def test_an_archive_says_that_it_holds_runs_for_tuning_and_screening(tmp_path):
    run_here(write_study(tmp_path, {"main": experiment(**TUNED | SCREENED)}), tmp_path / "out")
    for arguments in (("archive", "out", "-o", "a.h5"), ("info", "a.h5"), ("restore", "a.h5", "--out", "b")):
        output = " ".join(command(*arguments, cwd=tmp_path).stdout.split())
        assert "runs for tuning" in output and "runs for finding satisfiable instances" in output
