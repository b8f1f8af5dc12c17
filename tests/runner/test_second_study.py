"""Outputs are replaced. A study says so if they are another study file's, and keeps that study."""

import re
import shlex
import shutil
import subprocess
import sys

import pytest

import ksatlab
from ksatlab.runner.control.forecast import forecast
from ksatlab.runner.control.pending_work import JobPolicy, prepare
from ksatlab.runner.site.profile import Site
from ksatlab.store.archives.restore import restore_archive
from ksatlab.store.archives.write import write_archive
from ksatlab.store.live.folder import ResultsFolder
from ksatlab.study.planner import plan_study
from tests.support import FIXTURES, command, experiment, pausing_at, run_here, write_study

INSTANCES = experiment()["instances"]


def files_in(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def redrawing_command(said):
    (line,) = re.findall(r"this draws them again: ksatlab (.*)", said)
    return shlex.split(line)


@pytest.fixture
def first(tmp_path):
    """The results folder of a study with the experiment `tune`."""
    run_here(write_study(tmp_path, {"tune": experiment()}), tmp_path / "results", draw=True)
    return ResultsFolder(tmp_path / "results")


def said_by(study, folder, **options):
    told = []
    run_here(study, folder.root, tell=told.append, **options)
    return "\n".join(told)


@pytest.mark.parametrize("name", ["tune", "threshold"])
def test_another_study_replaces_the_outputs_and_one_command_draws_them_again(tmp_path, first, name):
    (first.root / "tune/tables/mine.txt").write_text("my notes")
    outputs, everything = files_in(first.root / "tune/tables"), files_in(first.root)
    (tmp_path / "f.cnf").write_text("p cnf 1 1\n1 0\n")
    other = write_study(tmp_path / "other", {name: experiment(instances={"files": "../f.cnf"})})
    (notice,) = forecast(first, plan_study(str(other)), Site(1)).notes
    assert "study.yaml" in notice and files_in(first.root) == everything

    _, kept, *_ = redrawing_command(said_by(other, first))
    assert list(files_in(first.root / "tune/tables")) == ["mine.txt"] and not first.report.exists()
    (tmp_path / "study.yaml").unlink()
    _, kept_other, *_ = redrawing_command(said_by(kept, first, draw=True))
    assert files_in(first.root / "tune/tables") == outputs and not (first.root / "threshold").exists()
    assert run_here(kept_other, first.root) == [] and ksatlab.load(first.root).runs["n"].tolist() == [1]


@pytest.mark.parametrize("changes", [{"solvers": ["asat"]}, {"max_steps": 9}, {"repeats": 2}])
def test_an_edit_or_a_move_says_nothing_and_keeps_nothing(tmp_path, first, changes):
    study = write_study(tmp_path, {"tune": experiment(**changes), "new": experiment()})
    assert "replaces" not in said_by(study, first)
    study.unlink()
    assert "replaces" not in said_by(write_study(tmp_path / "moved", {"renamed": experiment()}), first)
    assert not first.earlier.exists() and not (first.root / "tune").exists()


@pytest.mark.parametrize("release", ["release-0.1.0", "commit-6e7137d"])
def test_an_upgrade_is_no_other_study(tmp_path, release):
    copy = shutil.copytree(FIXTURES / release, tmp_path / "copy")
    assert "replaces" not in said_by(copy / "study.yaml", ResultsFolder(copy / "results"))


def test_studies_that_take_turns_recompute_nothing_and_keep_one_copy_each(tmp_path, first):
    studies = [
        write_study(tmp_path / "other", {"tune": experiment(solvers=["asat"])}),
        tmp_path / "study.yaml",
    ]
    assert [len(run_here(study, first.root)) for study in studies * 2] == [4, 0, 0, 0]
    assert len(list(first.earlier.iterdir())) == 2
    assert "_earlier" in command("prune", first.root).stdout and first.earlier.exists()
    command("prune", first.root, "--yes")
    assert not first.earlier.exists()


@pytest.mark.slow
def test_the_command_python_and_plain_snakemake_all_say_so(tmp_path, first, capsys):
    summary = (first.root / "tune/tables/summary.csv").read_bytes()
    second = write_study(tmp_path / "other", {"threshold": experiment(solvers=["walksat"])})
    snakemake = [sys.executable, "-m", "snakemake", "-s", ksatlab.SNAKEFILE, "--cores", "1"]
    snakemake += ["--config", f"study={second}", f"out={first.root}"]
    assert "replaces the outputs" in command("run", second, "--out", first.root, "--dry-run").stdout
    for options in (["--dry-run"], []):
        assert first.runs("tune").exists()
        said = subprocess.run(
            [*snakemake, *options], cwd=tmp_path, capture_output=True, text=True, check=True
        )
        assert said.stdout.count("replaces the outputs") == 1
    assert not (first.root / "tune").exists()
    said = command("run", tmp_path / "study.yaml", "--out", first.root, "--cores", 1).stdout
    assert said.count("replaces the outputs") == 1 and "4 stored, 0 to compute" in said
    assert (first.root / "tune/tables/summary.csv").read_bytes() == summary
    capsys.readouterr()
    ksatlab.run({"experiments": {"tune": experiment(solvers=["walksat"])}}, first.root, cores=1)
    assert "4 stored, 0 to compute" in command(*redrawing_command(capsys.readouterr().out)).stdout
    assert (first.root / "tune/tables/summary.csv").read_bytes() == summary


def test_a_new_author_displaces_nothing_but_is_gathered_into_the_runs(tmp_path, first):
    plan = plan_study(str(write_study(tmp_path, {"tune": experiment()}, authors="A")))
    prepare(first, plan, JobPolicy("", Site(1)), pytest.fail)
    assert not first.stamp("gather", "tune").exists()


def test_a_stopped_study_is_named_before_another_or_a_lower_cutoff_takes_its_place(tmp_path, monkeypatch):
    folder, hard = ResultsFolder(tmp_path / "out"), {"k": 3, "n": 100, "alpha": 6, "count": 1}
    with pausing_at(monkeypatch, 500):
        run_here(write_study(tmp_path, {"long": experiment(instances=hard)}), folder.root)
    folder.runs("long").unlink()  # A stopped pipeline has not gathered.

    def notes(experiments, place="."):
        return forecast(folder, plan_study(str(write_study(tmp_path / place, experiments))), Site(1)).notes

    assert notes({"long": experiment(instances=hard, max_steps=500)}) == []
    (other,), (lower,) = (
        notes({"other": experiment()}, "other"),
        notes({"long": experiment(instances=hard, max_steps=499)}),
    )
    assert (
        "replaces the outputs of study.yaml" in other
        and "1 run had been paused beyond the present cutoff" in lower
    )


@pytest.mark.parametrize("states", [False, True])
def test_a_dry_run_says_which_runs_a_higher_cutoff_starts_again(tmp_path, states):
    instances = {"k": 3, "n": 40, "alpha": [2, 7], "count": 3}

    def study(steps):
        return write_study(tmp_path, dict.fromkeys("ab", experiment(instances=instances, max_steps=steps)))

    def notes(folder, steps):
        return forecast(folder, plan_study(str(study(steps))), Site(1)).notes

    first, restored = ResultsFolder(tmp_path / "first"), ResultsFolder(tmp_path / "restored")
    run_here(study(2000), first.root)
    write_archive(first, tmp_path / "a.h5", clauses=None, states=states)
    restore_archive(tmp_path / "a.h5", restored)
    assert notes(first, 4000) == notes(restored, 2000) == notes(restored, 1000) == []
    expected = [] if states else ["That counts 3 runs from the first step again"]
    assert [note.split(".")[0] for note in notes(restored, 4000)] == expected
