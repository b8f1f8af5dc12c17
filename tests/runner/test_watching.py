"""Status, traces and reports of a study that is running or was stopped."""

import json
import math
import re
import signal
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import ksatlab
from ksatlab.base.rows import Row
from ksatlab.cli import results as commands
from ksatlab.protocols.run import Run
from ksatlab.runner.control.status import read_full_status
from ksatlab.runner.costs import CostModel
from ksatlab.runner.job import watching
from ksatlab.runner.job_spec import JobSpec
from ksatlab.runner.progress import Progress
from ksatlab.solvers.improvements import trace_of_best
from ksatlab.store.archives.verify import verify_archive
from ksatlab.store.archives.write import write_archive
from ksatlab.store.format.run_files import read_row, write_run_file
from ksatlab.store.live.folder import ResultsFolder
from ksatlab.store.live.under_way import publish_snapshots, read_snapshots
from ksatlab.study.planner import plan_study
from tests.support import (
    command,
    contents,
    experiment,
    pausing_at,
    run_here,
    running,
    slow_except,
    stopping_after,
    wait_until,
    write_files,
    write_study,
)

UNSATISFIABLE = {"k": 3, "n": 100, "alpha": 6, "count": 1}
HEATING = {"name": "heating", "trap_steps_per_n": 1, "heat_steps_per_n": 1, "quench_steps_per_n": 1}
KINDS = {
    "plain": {},
    "weighted": {"instances": UNSATISFIABLE | {"max_weight": 9}},
    "probes": {"probes": ["clause_classes", "neighbours", "violation_times"]},
    "heating": {"protocol": HEATING},
    "decimation": {"solvers": [{"name": "sid", "finisher": "fms", "whole_after": 1}]},
}


def snapshot(key, steps, seconds, history):
    columns = {"run": key, "steps": steps, "best_energy": history[-1][1], "cpu_seconds": seconds}
    return Row(columns, {"trace": trace_of_best([*history, [steps, history[-1][1]]])})


def study_to(folder, steps, **changes):
    return write_study(
        folder, {"main": experiment(**{"instances": UNSATISFIABLE, "max_steps": steps} | changes)}
    )


def stopped_at_500(tmp_path, monkeypatch, **changes):
    """Return a folder with only a checkpoint at step 500, and the results of the same run with that cutoff."""
    run_here(study_to(tmp_path, 500, **changes), tmp_path / "cut")
    with pausing_at(monkeypatch, 500):
        run_here(study_to(tmp_path, 900, **changes), tmp_path / "out")
    return ResultsFolder(tmp_path / "out"), ksatlab.load(tmp_path / "cut")


def assert_equal_so_far(results, cut):
    (key,) = cut.runs["run"]
    assert results.runs.empty and len(cut.trace(key)) > 20
    pd.testing.assert_frame_equal(results.trace(key[:8]), cut.trace(key))
    assert results.assignment(key, experiment="main") == cut.assignment(key)
    assert results.formula(key).sha256 == cut.formula(key).sha256


@pytest.mark.parametrize("kind", slow_except(KINDS, "plain", "weighted"))
def test_a_checkpoint_reads_as_the_run_cut_off_at_that_step(tmp_path, monkeypatch, kind):
    folder, cut = stopped_at_500(tmp_path, monkeypatch, **KINDS[kind])
    write_archive(folder, tmp_path / "a.h5", clauses=False, states=False)
    assert verify_archive(tmp_path / "a.h5") == (0, 0)
    (run,) = cut.runs.itertuples()
    for results in map(ksatlab.load, (folder.root, tmp_path / "a.h5")):
        assert_equal_so_far(results, cut)
        for name in {"probes": ["neighbours"], "heating": ["heating"], "decimation": ["decimation"]}.get(
            kind, ()
        ):
            pd.testing.assert_frame_equal(results.series(run.run, name), cut.series(run.run, name))
    (paused,) = read_full_status(folder).paused_runs
    assert (paused["run"], paused["steps"], paused["best_energy"]) == (run.run, 500, run.best_energy)
    trace = cut.trace(run.run)
    assert paused["best_energy_at_half"] == trace["best_energy"][trace["step"] <= 250].min()


@pytest.mark.parametrize("kind", slow_except(KINDS, "plain"))
def test_reading_a_run_for_its_checkpoints_does_not_change_it(tmp_path, monkeypatch, kind):
    run_here(study := study_to(tmp_path, 900, **KINDS[kind]), tmp_path / "fresh")
    advance, written = Run.advance, []

    def in_short_slices(run, max_steps):
        return advance(run, min(run.search.steps + 37, max_steps)) and run.search.steps >= max_steps

    monkeypatch.setattr("ksatlab.protocols.run.Run.finish_block", lambda *_: None)
    monkeypatch.setattr("ksatlab.protocols.run.Run.advance", in_short_slices)
    monkeypatch.setattr(
        "ksatlab.runner.job.stopping.CheckpointSchedule.checkpoint_if_due",
        lambda _, save, write: written.append(save()),
    )
    run_here(study, tmp_path / "out")
    assert len(written) > 20 and contents(tmp_path / "out") == contents(tmp_path / "fresh")


@pytest.mark.parametrize("kind", ["plain", "weighted"])
def test_a_checkpoint_of_an_earlier_release_gives_its_trace(tmp_path, monkeypatch, kind):
    folder, cut = stopped_at_500(tmp_path, monkeypatch, **KINDS[kind])
    (path,) = folder.stored_files()
    row = read_row(path, 0)
    write_run_file(path, {}, [Row(row.columns | {"best_energy": None}, {"state": row.series["state"]})], {})
    assert_equal_so_far(ksatlab.load(folder.root), cut)


@pytest.mark.slow
def test_a_report_draws_the_traces_before_any_run_has_finished_and_drops_them_afterwards(
    tmp_path, monkeypatch
):
    folder, cut = stopped_at_500(tmp_path, monkeypatch)
    commands.report(folder.root)
    trace, table = (
        cut.trace(cut.runs["run"][0]),
        pd.read_csv(folder.root / "main/tables/unfinished-traces.csv"),
    )
    assert table[["step", "best_energy"]].equals(trace[["step", "best_energy"]])
    is_falling = int(trace["best_energy"].iloc[-1] < trace["best_energy"][trace["step"] <= 250].min())
    assert f"In {is_falling} of 1 partly done run the best energy has fallen" in folder.report.read_text()
    assert "data:image/png" in folder.report.read_text()
    (line,) = ksatlab.load(folder.root).figure("main", "unfinished-traces").axes[0].lines
    assert line.get_xydata()[-1].tolist() == [500, cut.runs["best_energy"][0]]
    run_here(tmp_path / "study.yaml", folder.root)
    commands.report(folder.root)
    assert not list(folder.root.rglob("unfinished*"))


def test_a_shared_run_is_finished_in_one_experiment_and_partly_done_in_another(tmp_path, monkeypatch):
    experiments = {
        name: experiment(instances=UNSATISFIABLE, max_steps=n) for name, n in (("a", 200), ("b", 900))
    }
    run_here(write_study(tmp_path, {"a": experiments["a"]}), tmp_path / "out")
    with pausing_at(monkeypatch, 500):
        run_here(write_study(tmp_path, experiments), tmp_path / "out")
    results = ksatlab.load(tmp_path / "out")
    (key,) = results.runs["run"]
    assert [results.trace(key, experiment=name)["step"].iloc[-1] for name in (None, "a", "b")] == [
        200,
        200,
        500,
    ]
    assert results.table("b", "unfinished-runs")["steps"].tolist() == [500]


def test_a_solver_without_checkpoints_is_shown_from_its_snapshot_once_that_is_further(tmp_path, monkeypatch):
    write_files(tmp_path, {"mine.py": SLOW_DESCENT})
    folder = ResultsFolder(tmp_path / "out")
    for steps, allowed in ((3, 1), (9000, 0)):
        main = experiment(instances=UNSATISFIABLE, solvers=["descent"], max_steps=steps)
        with stopping_after(monkeypatch, allowed):
            run_here(write_study(tmp_path, {"main": main}, plugins=["mine.py"]), folder.root)
    key = folder.read_plan().experiments[0].runs()[0].key
    assert ksatlab.load(folder.root).trace(key)["step"].iloc[-1] == 3
    publish_snapshots(folder, "job", [snapshot(key, 800, 1000, [[1, 70], [90, 40]])])
    trace = ksatlab.load(folder.root).trace(key)
    assert trace[["step", "best_energy"]].values.tolist() == [[1, 70], [90, 40], [800, 40]]


def test_the_cells_are_those_of_the_summary(tmp_path, monkeypatch):
    write_files(tmp_path, {"a.cnf": "p cnf 2 2\n1 2 0\n-1 0\n", "b.cnf": "p cnf 3 3\n1 2 3 0\n-1 0\n1 0\n"})
    instances = [{"k": 3, "n": [20, 40], "alpha": [3, 6], "count": 3}, {"files": "*.cnf"}]
    solvers = [{"name": "fms", "eta": [0.3, 0.4]}, "dpll"]
    nearby = experiment(protocol={"name": "x_satisfiability", "searches": 3, "reference_steps_per_n": 100})
    study = write_study(
        tmp_path, {"main": experiment(instances=instances, solvers=solvers), "nearby": nearby}
    )
    names = ["setting", "family", "protocol", "planned", "solved", "cutoff", "unsat", "failed"]
    for allowed in (20, 1000):
        with stopping_after(monkeypatch, allowed):
            run_here(study, tmp_path / "out")
        cells, results = (
            read_full_status(ResultsFolder(tmp_path / "out")).cells,
            ksatlab.load(tmp_path / "out"),
        )
        summary = pd.concat(results.table(name, "summary") for name in results.experiments)
        assert sorted([cell[name] for name in names] for cell in cells) == sorted(
            summary[names].values.tolist()
        )
    assert all(summary[name].sum() for name in ("solved", "cutoff", "unsat"))


@pytest.mark.slow
def test_hundreds_of_cells_and_ranks_fit_on_a_screen(tmp_path, monkeypatch, capsys):
    instances = {"k": 3, "n": list(range(100, 400)), "alpha": 4, "count": 2}
    with stopping_after(monkeypatch, 0):
        run_here(write_study(tmp_path, {"main": experiment(instances=instances)}), tmp_path / "out")
    folder = ResultsFolder(tmp_path / "out")
    keys = [run.key for run in folder.read_plan().experiments[0].runs()][100:]
    histories = [[[10, 9], [400, 5]], [[10, 9], [900, 5]]] * 250
    publish_snapshots(
        folder, "job", (snapshot(key, 1000, 2, h) for key, h in zip(keys, histories, strict=True))
    )
    Progress("job", 600, running=500).publish(folder)
    capsys.readouterr()
    commands.status(folder.root)
    said = capsys.readouterr().out
    assert len(said.splitlines()) < 60 and "and 270 more cells" in said and "and 485 more runs" in said
    assert "500 runs running; in 250 of 500 the best energy has fallen" in said
    commands.status(folder.root, show_all=True)
    assert set(re.findall(r"\b[0-9a-f]{10}\b", capsys.readouterr().out)) >= {key[:10] for key in keys}


def test_writes_and_messages_do_not_grow_with_the_ranks(tmp_path, monkeypatch):
    now, writes, rates = [0.0], [], []
    monkeypatch.setattr(watching, "time", SimpleNamespace(monotonic=lambda: now[0]))
    monkeypatch.setattr(watching, "publish_snapshots", lambda _, __, snapshots: writes.append(len(snapshots)))
    for ranks in (100, 1000):
        job, sent = replace(JobSpec("job", "session", 1, [], 60), ranks=ranks), []
        reporters = {str(rank): watching.Reporter(job, "host", rank, sent.append) for rank in range(ranks)}
        publisher = watching.Publisher(ResultsFolder(tmp_path), job, lambda: sent[-ranks:])  # noqa: B023
        for key, reporter in reporters.items():
            reporter.begin(key, [], is_external=False)
        for steps in range(1, 121):
            now[0] += 0.5
            run = SimpleNamespace(
                search=SimpleNamespace(steps=steps, best_energy=1000 - steps), cpu_seconds=1
            )
            for reporter in reporters.values():
                reporter.observe(run)
            publisher.publish_if_due(reporters)
        rates.append((len(sent), len(writes), sum(writes)))
        writes.clear()
    assert (np.array(rates[1]) <= rates[0]).all() and min(rates[1]) > 0
    assert len(sent[-1].series["trace"]["step"]) < 2 * math.log(120, 1.2)


SLOW_DESCENT = """
    import time
    from ksatlab.plugins import python_solver

    @python_solver()
    def descent(formula, seed):
        for step in range(1, 10**9):
            time.sleep(0.01)
            yield step, [variable < step for variable in range(formula.n)]
"""


@pytest.mark.slow
def test_every_kind_of_solver_is_seen_on_its_rank_before_any_checkpoint_and_after_a_stop(tmp_path):
    write_files(tmp_path, {"mine.py": SLOW_DESCENT})
    program = {"name": "external", "command": ["sh", "-c", "echo o 70; echo o 60; sleep 600", "{file}"]}
    solvers = ["fms", "descent", program | {"time_limit": 600, "memory_limit": 50}]
    main = experiment(instances=UNSATISFIABLE, solvers=solvers, max_steps=10**15)
    study = write_study(tmp_path, {"main": main}, plugins=["mine.py"], checkpoint_every="1h")
    folder = ResultsFolder(tmp_path / "out")

    def have_reported():
        listed = [each.columns for job in read_snapshots(folder).values() for each in job]
        return len(listed) == 3 and all(each.get("best_energy") and each["steps"] != 0 for each in listed)

    with running(study, folder.root, cores=3) as process:
        wait_until(have_reported)
        seen = {
            run["solver"]: run
            for run in json.loads(command("status", folder.root, "--json").stdout)["running_runs"]
        }
        assert sorted(run["rank"] for run in seen.values()) == [0, 1, 2] and not folder.stored_files()
        assert seen["external"]["steps"] is None and seen["external"]["best_energy"] in (60, 70)
        command("report", folder.root)
        assert {path.stem for path in folder.root.glob("main/figures/*")} == {
            "unfinished-traces",
            "unfinished-programs",
        }
        process.send_signal(signal.SIGTERM)
        process.wait(100)
    status, results = read_full_status(folder), ksatlab.load(folder.root)
    assert not status.running_runs
    assert {run["solver"]: run["has_checkpoint"] for run in status.paused_runs} == dict.fromkeys(
        seen, False
    ) | {"fms": True}
    for name in ("fms", "descent"):
        trace = results.trace(seen[name]["run"])
        assert trace["step"].iloc[-1] >= seen[name]["steps"] > 0
        assert trace["best_energy"].iloc[-1] <= seen[name]["best_energy"]
    formula, steps = results.formula(seen["descent"]["run"]), seen["descent"]["steps"]
    true_at = [(formula.array > 0) == (abs(formula.array) <= step) for step in range(1, min(steps, 100) + 1)]
    assert seen["descent"]["best_energy"] == min((~true.any(axis=1)).sum() for true in true_at)


def test_the_time_left_is_no_longer_than_the_runs_may_take(tmp_path):
    instances = {"k": 3, "n": 10_000, "alpha": [1, 4.26], "count": 2}
    timed = experiment(instances=instances, max_steps=None, max_seconds=40)
    runs = plan_study(str(write_study(tmp_path, {"main": timed}))).experiments[0].runs()
    costs = CostModel(runs)
    costs.record(runs.kind[:2], np.ones(2))
    assert costs.seconds_left() == 80
