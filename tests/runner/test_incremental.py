"""Nothing is computed twice, and edits leave no mark on the results."""

import copy
import dataclasses
import random

import pytest

import ksatlab
from ksatlab.runner.control.forecast import forecast
from ksatlab.runner.control.status import read_status
from ksatlab.runner.site.profile import Site
from ksatlab.solvers.local.engine.search import LocalSearch
from ksatlab.solvers.local.rules import fms
from ksatlab.store.live import parts
from ksatlab.store.live.folder import ResultsFolder
from ksatlab.study.planner import plan_study
from tests.formulas import mixed
from tests.support import contents, experiment, exported, flip_byte, run_here, slow_except, write_study

SOLVERS = [
    {"name": "fms"},
    {"name": "fms", "eta": [0.3, 0.36]},
    {"name": "walksat", "label": "w"},
    {"name": "chainsat"},
]


def edit(experiments, draw):
    name = draw.choice(list(experiments))
    chosen = experiments[name]
    match draw.randrange(8):
        case 0:
            chosen["instances"]["count"] = draw.randint(1, 5)
        case 1:
            chosen["instances"]["n"] = draw.sample([40, 60, 80], draw.randint(1, 2))
        case 2:
            chosen["repeats"] = draw.randint(1, 3)
        case 3:
            chosen["solvers"] = draw.sample(SOLVERS, draw.randint(1, 3))
        case 4 | 5:
            chosen["max_steps"] = draw.choice([100, 500, 2000, 6000])
        case 6:
            experiments[f"renamed{draw.randrange(999)}"] = experiments.pop(name)
        case 7:
            experiments["twin"] = copy.deepcopy(chosen) | {"max_steps": draw.choice([300, 2000, 4000])}


@pytest.mark.parametrize("seed", slow_except(range(4), 0))
def test_any_sequence_of_edits_equals_a_fresh_run_and_repeats_no_work(tmp_path, seed):
    draw, experiments = random.Random(seed), {"main": experiment()}
    ended, reached = {}, set()
    for round_number in range(9):
        study = write_study(tmp_path, experiments)
        for task in run_here(study, tmp_path / "out"):
            key, cutoff = task.run.key, task.run.max_steps
            assert ended.get(key, 1e99) > cutoff and (key, cutoff) not in reached
            if earlier := [steps for other, steps in reached if other == key and steps < cutoff]:
                resumed_at = (
                    task.resume.extent.steps
                    if hasattr(task.resume, "extent")
                    else task.resume.columns["steps"]
                )
                assert resumed_at >= max(earlier)
        for columns, _ in contents(tmp_path / "out"):
            if columns["ended"]:
                ended[columns["run"]] = columns["steps"]
            else:
                reached.add((columns["run"], columns["max_steps"]))
        if round_number % 4 == 0:
            run_here(study, tmp_path / f"fresh{round_number}")
            assert contents(tmp_path / "out") == contents(tmp_path / f"fresh{round_number}")
        assert {path.parent.name for path in (tmp_path / "out").glob("*/runs.h5")} == set(experiments)
        edit(experiments, draw)
    assert ended and reached


def test_overlapping_experiments_share_runs(tmp_path):
    computed = run_here(
        write_study(tmp_path, {"a": experiment(), "b": experiment(repeats=2)}), tmp_path / "out"
    )
    assert (len(computed), len(exported(tmp_path / "out"))) == (8, 12)


def test_an_edited_file_and_a_new_revision_recompute_only_what_they_touch(tmp_path, monkeypatch):
    for name, seed in (("a", 1), ("b", 2)):
        ksatlab.write(mixed(seed), tmp_path / f"{name}.cnf")
    study = write_study(
        tmp_path, {"main": experiment(instances={"files": "*.cnf"}, solvers=["fms", "walksat"])}
    )

    def computed():
        return sorted(
            (task.run.instance.name, task.run.entry.label) for task in run_here(study, tmp_path / "out")
        )

    assert len(computed()) == 4
    ksatlab.write(mixed(3), tmp_path / "b.cnf")
    assert computed() == [("b.cnf", "fms"), ("b.cnf", "walksat")]
    monkeypatch.setattr(fms, "SOLVER", dataclasses.replace(fms.SOLVER, revision=99))
    assert computed() == [("a.cnf", "fms"), ("b.cnf", "fms")]


@pytest.mark.parametrize(
    ("pattern", "recomputed"), [("_store/*.h5", 4), ("_ensembles/*.h5", 0), ("main/runs.h5", 0)]
)
def test_a_damaged_file_is_named_and_made_again(tmp_path, pattern, recomputed):
    study, said = write_study(tmp_path), []
    run_here(study, tmp_path / "out")
    before = contents(tmp_path / "out")
    (victim,) = (tmp_path / "out").glob(pattern)
    flip_byte(victim, victim.stat().st_size // 2)
    assert len(run_here(study, tmp_path / "out", tell=said.append)) == recomputed
    assert f"{victim} is damaged" in "\n".join(said)
    assert contents(tmp_path / "out") == before


def test_a_run_that_raises_is_recorded_and_retried(tmp_path, monkeypatch):
    study, honest = (
        write_study(tmp_path, {"main": experiment(solvers=["fms", "chainsat"])}),
        LocalSearch._slice,
    )
    with monkeypatch.context() as patch:
        patch.setattr(
            LocalSearch,
            "_slice",
            lambda self, *limits: 1 / 0 if self._rule.follows_chains else honest(self, *limits),
        )
        run_here(study, tmp_path / "out")
    failed = [row for row in exported(tmp_path / "out") if row["status"] == "failed"]
    assert {(row["solver"], row["reason"]) for row in failed} == {
        ("chainsat", "ZeroDivisionError: division by zero")
    }
    assert "4 of 8 runs failed" in read_status(ResultsFolder(tmp_path / "out")).problem()
    assert {task.run.key for task in run_here(study, tmp_path / "out")} == {row["run"] for row in failed}
    assert read_status(ResultsFolder(tmp_path / "out")).problem() is None


def test_files_grow_with_jobs_and_not_with_runs(tmp_path, monkeypatch):
    monkeypatch.setattr(parts, "_MERGE_AT", 2)
    monkeypatch.setattr(parts, "_TIME_SHARE", 1e9)
    run_here(write_study(tmp_path, {"main": experiment(repeats=15)}), tmp_path / "out")
    assert len(list((tmp_path / "out" / "_store").rglob("*.h5"))) == 1
    assert len(exported(tmp_path / "out")) == 60


def test_the_forecast_counts_what_is_left_and_writes_nothing(tmp_path):
    folder = ResultsFolder(tmp_path / "out")
    run_here(write_study(tmp_path), folder.root)
    before = {path: path.stat().st_mtime_ns for path in folder.root.rglob("*")}
    found = forecast(folder, plan_study(str(write_study(tmp_path, {"main": experiment(repeats=3)}))), Site(1))
    assert (found.planned, found.missing) == (12, {"main": 8})
    assert found.core_hours > 0 and found.disk_bytes > 0
    assert before == {path: path.stat().st_mtime_ns for path in folder.root.rglob("*")}
