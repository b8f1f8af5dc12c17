"""The archives that come with the package, as users reach them: by the name of their study."""

import io
import re

import pandas as pd
import pytest

import ksatlab
from ksatlab.runner.control.forecast import reusable_archives
from ksatlab.store.archives.merge import merge_runs
from ksatlab.store.live.folder import ResultsFolder
from ksatlab.store.live.index import StoreIndex
from ksatlab.store.results import read_plan
from ksatlab.study.bundled import bundled_archives, bundled_studies
from ksatlab.study.planner import plan_study
from tests.support import command

pytestmark = pytest.mark.parametrize("name", bundled_archives())


def test_it_is_small_and_holds_runs_of_the_bundled_study(name):
    path = bundled_archives()[name]
    stored, planned = read_plan(path), plan_study(name, "laptop")
    assert path.stat().st_size < 2.5e6
    assert stored.study == {key: value for key, value in planned.study.items() if key != "cluster"}
    assert ksatlab.load(name).runs["host"].isna().all()
    keys = {run.key for experiment in planned.experiments for run in experiment.runs()}
    assert set() < set(ksatlab.load(name).runs["run"]) <= keys


@pytest.mark.slow
def test_it_is_intact_and_its_shortest_runs_replay(name, tmp_path):
    assert "is intact" in command("verify", name, cwd=tmp_path).stdout
    runs = ksatlab.load(name).runs.sort_values("steps").drop_duplicates("experiment")
    for key in runs["run"]:
        assert "is identical" in command("replay", name, key, cwd=tmp_path, timeout=900).stdout


@pytest.mark.slow
def test_its_report_goes_to_the_working_folder(name, tmp_path):
    command("report", name, cwd=tmp_path)
    assert "data:image/png" in (tmp_path / f"{name}-report/report.html").read_text()
    assert not list(bundled_archives()[name].parent.glob("*-report"))


@pytest.mark.slow
def test_it_is_extended_to_paper_scale_without_repeating_a_run(name, tmp_path):
    dry_run = ("run", name, "--out", "mine", "--scale", "paper", "--dry-run")
    count = len(pd.read_csv(io.StringIO(command("export", name, cwd=tmp_path).stdout)))
    assert f"ksatlab restore {name} --out mine" in command(*dry_run, cwd=tmp_path).stdout
    suggested = command("restore", name, "--out", "mine", cwd=tmp_path).stdout.rsplit(": ksatlab ", 1)[1]
    assert (*suggested.split(), "--dry-run") == dry_run
    output = command(*dry_run, cwd=tmp_path).stdout
    assert re.search(f"runs planned: {count} stored", output) and "restore" not in output


def test_an_edited_copy_of_the_study_is_pointed_to_it_unless_that_shares_no_run(name, tmp_path):
    def archives(text):
        (tmp_path / "mine.yaml").write_text(text)
        return reusable_archives(plan_study(str(tmp_path / "mine.yaml"), "laptop"))

    text = bundled_studies()[name].read_text()
    assert archives(re.sub(r"count: \d+", "count: 77", text)) == [name]
    assert archives(f"seed: 77\n{text}") == []
    assert archives(re.sub(r"solvers: .*", "solvers: [random_walk]", text)) == []


def test_a_folder_of_that_name_takes_precedence(name, tmp_path, monkeypatch):
    (tmp_path / name).mkdir()
    monkeypatch.chdir(tmp_path)
    with pytest.raises(ksatlab.InputError):
        ksatlab.load(name)


def test_every_run_that_was_cut_off_can_continue(name, tmp_path):
    merge_runs([bundled_archives()[name]], ResultsFolder(tmp_path))
    index = StoreIndex(ResultsFolder(tmp_path))
    is_cut_off = index.extents.status == "cutoff"
    assert is_cut_off.any() and index.has_state[is_cut_off].all()
