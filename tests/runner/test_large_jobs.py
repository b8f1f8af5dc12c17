"""What keeps rank 0 and the file system free when runs are large or ranks are many."""

import os
import pickle
import threading
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import ksatlab
from ksatlab.base.rows import Row
from ksatlab.runner.control import job_assignment
from ksatlab.runner.control.pending_work import JobPolicy, prepare
from ksatlab.runner.job import stopping, worker
from ksatlab.runner.job.stopping import CheckpointSchedule
from ksatlab.runner.job_spec import JobSpec, read_runs, write_stop_file
from ksatlab.runner.lock import FolderLock
from ksatlab.runner.site import requests
from ksatlab.runner.site.profile import Site
from ksatlab.store.archives.restore import restore_archive
from ksatlab.store.archives.write import write_archive
from ksatlab.store.format import provenance
from ksatlab.store.live import integrity, parts
from ksatlab.store.live.folder import ResultsFolder
from ksatlab.store.live.stamps import Stamp
from ksatlab.study.planner import plan_study
from tests.support import command, contents, experiment, exported, flip_byte, run_here, write_study

JOB = JobSpec("job", "session", 1, [], checkpoint_seconds=60)


def test_a_rank_reads_a_job_specification_that_does_not_grow_with_the_runs(tmp_path):
    sizes = []
    for repeats in (1, 20_000):
        folder = ResultsFolder(tmp_path / f"{repeats:05}")
        plan = plan_study(str(write_study(tmp_path, {"main": experiment(repeats=repeats)})))
        with FolderLock(folder) as lock:
            (name,) = prepare(folder, plan, JobPolicy(lock.session, Site(1)), print)[1].jobs["main"]
        sizes.append(len(pickle.dumps(replace(JobSpec.read(folder, name), spare_bytes=0))))
        assert len(read_runs(folder, name, plan)["main"]) == 4 * repeats
    assert sizes[0] == sizes[1]
    with pytest.raises(ksatlab.KsatlabError, match="no longer wanted"):
        read_runs(
            folder, name, plan_study(str(write_study(tmp_path, {"main": experiment(repeats=20_000)}, seed=5)))
        )


def test_jobs_share_out_all_runs_and_keep_each_key_with_its_reference(tmp_path, monkeypatch):
    monkeypatch.setattr(job_assignment, "_on_slurm", lambda *_: {"ranks": 1, "launcher": []})
    monkeypatch.setattr(requests, "chosen_partitions", lambda *_: [])
    distances = experiment(protocol={"name": "x_satisfiability", "searches": 3})
    experiments = {"a": experiment(repeats=9), "b": experiment(repeats=12, max_steps=99), "c": distances}
    plan = plan_study(str(write_study(tmp_path, experiments, cluster={"jobs": 3})))
    wanted = {each.name: each.runs() for each in plan.experiments}
    jobs = job_assignment.assign_jobs(plan, wanted, "s", Site(1, is_slurm=True))
    given = [(run, job.name) for job in jobs for runs in job.runs.values() for run in runs]
    job_of = {run.key: name for run, name in given}
    assert len(given) == plan.run_count() and len(jobs) == 6
    assert all(job_of[run.key] == name == job_of[(run.reference or run).key] for run, name in given)


@pytest.mark.parametrize(
    ("insists", "size", "cost"), [(False, 10**9, 43), (False, 100, 0.01), (True, 10**9, 43)]
)
def test_checkpoints_take_a_twentieth_of_a_run_unless_the_study_insists(insists, size, cost):
    now, written = [0.0], []
    schedule = CheckpointSchedule(replace(JOB, insists_on_checkpoints=insists), lambda: now[0])
    row = Row({}, {"state": {"bytes": np.broadcast_to(np.uint8(0), size)}})

    def write(_):
        now[0] += cost
        written.append(now[0])

    while now[0] < 36_000:
        now[0] += 0.5
        schedule.checkpoint_if_due(lambda: row, write)
    if insists or cost < 1:
        assert np.diff(written) == pytest.approx(60 + cost, abs=0.6) and written[0] < 61 + cost
    else:  # Only the first can be too costly, since its cost is a guess.
        shares = cost * np.arange(1, len(written) + 1) / written
        assert 0.048 < shares[1:].min() <= shares[1:].max() <= 0.05 and written[0] > 200


@pytest.mark.parametrize("given", [{}, {"checkpoint_every": "1m"}, {"checkpoint_every": "5s"}])
def test_only_a_study_that_names_the_interval_insists_on_it_also_when_restored(tmp_path, given):
    run_here(study := write_study(tmp_path, **given), tmp_path / "out")
    write_archive(ResultsFolder(tmp_path / "out"), tmp_path / "a.h5", clauses=None, states=False)
    for path in (study, restore_archive(tmp_path / "a.h5", ResultsFolder(tmp_path / "back")).study):
        plan = plan_study(str(path))
        (job,) = job_assignment.assign_jobs(plan, {"main": plan.experiments[0].runs()}, "s", Site(1))
        assert job.insists_on_checkpoints == bool(given)


def test_large_results_and_states_do_not_pass_through_rank_0(tmp_path, monkeypatch):
    large = {"instances": {"k": 3, "n": 3000, "alpha": 6}, "solvers": ["saps"], "repeats": 6}
    distances = experiment(
        protocol={"name": "x_satisfiability", "searches": 2}, instances={"k": 3, "n": 3000, "alpha": 3}
    )
    experiments = {f"to {steps}": experiment(max_steps=steps, **large) for steps in (100_000, 150_000)} | {
        "x": distances
    }
    run_here(study := write_study(tmp_path, experiments), tmp_path / "fresh")
    work, sent = worker.Worker.work, []

    def recording(self, batch):
        sent.extend((batch, result := work(self, batch)))
        return result

    monkeypatch.setattr(worker.Worker, "work", recording)
    monkeypatch.setattr(worker, "_MAX_SENT_BYTES", 1000)
    monkeypatch.setattr(worker, "_OVERRUN_SECONDS", 0)
    monkeypatch.setattr("ksatlab.solvers.local.engine.search.SLICE_SECONDS", 0)
    monkeypatch.setattr("ksatlab.runner.job.backlog.BATCH_SECONDS", 1e9)
    monkeypatch.setattr(parts, "_MERGE_AT", 2)
    computed = run_here(study, tmp_path / "out")
    assert max(len(pickle.dumps(message)) for message in sent) < 8000  # A state has 150 kB.
    assert any(task.is_long for task in computed) and all(
        task.resume for task in computed if task.run.max_steps == 150_000
    )
    assert contents(tmp_path / "out") == contents(tmp_path / "fresh")
    assert not list(ResultsFolder(tmp_path / "out").checkpoints.glob("*"))


def test_runs_are_stored_while_parts_are_being_merged(tmp_path, monkeypatch):
    run_here(write_study(tmp_path), tmp_path / "first")
    row = next(ksatlab.load(tmp_path / "first")._files.rows())
    merge, gate, folder = parts.PartWriter._merge, threading.Event(), ResultsFolder(tmp_path / "out")
    monkeypatch.setattr(parts.PartWriter, "_merge", lambda *given: gate.wait(60) and merge(*given))
    monkeypatch.setattr(parts, "_MERGE_AT", 2)
    monkeypatch.setattr(parts, "_TIME_SHARE", 1e9)
    writer = parts.PartWriter(folder, "job", "job", {})
    for _ in range(5):
        writer.add(row)
        writer.flush_if_due()
    assert len(folder.stored_files()) == 5
    gate.set()
    writer.close()
    assert len(folder.stored_files()) == 1


def test_looks_for_stop_files_do_not_grow_with_the_ranks(tmp_path, monkeypatch):
    folder, now, looks = ResultsFolder(tmp_path), [0.0], []
    (folder.work / "jobs").mkdir(parents=True)
    exists = Path.exists
    monkeypatch.setattr(stopping, "time", type("Clock", (), {"monotonic": lambda: now[0]}))
    monkeypatch.setattr(Path, "exists", lambda path: looks.append(path) or exists(path))
    counts = []
    for ranks in (2, 200):
        job = replace(JOB, ranks=ranks)
        workers = [stopping.Stopping(folder, job, "a", is_told=bool, rank=rank) for rank in range(ranks)]
        for _ in range(500):
            now[0] += 0.15
            assert not any(each.is_due() for each in workers)
        counts.append(len(looks))
        looks.clear()
    assert counts[1] < 1.3 * counts[0]
    now[0] += 0.15
    assert stopping.Stopping(folder, job, "a", is_told=lambda: True, rank=7).is_due()
    write_stop_file(folder, "a")  # Even without a dispatcher, all of them stop in the end.
    now[0] += 61
    assert all(each.is_due() for each in workers)


def test_a_round_hashes_only_new_files(tmp_path, monkeypatch):
    hashed, is_intact = [], integrity.is_intact
    monkeypatch.setattr(integrity, "is_intact", lambda path: hashed.append(path) or is_intact(path))
    for repeats in (1, 2, 3):
        run_here(write_study(tmp_path, {"main": experiment(repeats=repeats)}), tmp_path / "out")
    assert sorted(path.parent.name for path in hashed) == ["_ensembles", *["_store"] * 3, *["main"] * 3]


def decay(folder, path, position):
    """Change a byte as a failing disk does, which leaves no trace in the file's times."""
    flip_byte(path, position)
    stamp = Stamp.read(folder.stamp("check"))
    stamp.facts["intact"][str(path.relative_to(folder.root))] = integrity._signature(path)
    stamp.write(folder.stamp("check"))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("pattern", "share"), [("_store/*.h5", 0), ("_store/*.h5", 0.3), ("_ensembles/*.h5", None)]
)
def test_a_file_that_decays_after_its_test_is_found_before_use_and_made_again(tmp_path, pattern, share):
    folder = ResultsFolder(tmp_path / "out")
    command("run", write_study(tmp_path), "--out", folder.root)
    (victim,) = folder.root.glob(pattern)
    content, literals = (
        victim.read_bytes(),
        ksatlab.load(folder.root).formula(exported(folder.root)[0]["run"]).literals,
    )
    decay(folder, victim, content.index(literals.tobytes()) if share is None else int(share * len(content)))
    study = write_study(tmp_path, {"main": experiment(repeats=2)})
    assert f"{victim} is damaged" in command("run", study, "--out", folder.root).stdout
    run_here(study, tmp_path / "fresh")
    assert contents(folder.root) == contents(tmp_path / "fresh")


@pytest.mark.slow
def test_an_unchanged_study_is_recognised_until_the_store_changes(tmp_path, monkeypatch):
    main = {key: value for key, value in experiment().items() if key != "max_steps"}
    study, folder = write_study(tmp_path, {"main": main}), ResultsFolder(tmp_path / "out")
    command("run", study, "--out", folder.root)
    with monkeypatch.context() as patch:
        patch.setattr("ksatlab.runner.control.pending_work.StoreIndex", None)
        assert prepare(folder, plan_study(str(study)), JobPolicy("s", Site(1)), print)[1].planned == 4
    (part,) = folder.stored_files()
    times = part.stat()
    flip_byte(part, 700)
    os.utime(part, ns=(times.st_atime_ns, times.st_mtime_ns))
    assert "4 to compute" in command("run", study, "--out", folder.root).stdout
    folder.stored_files()[0].unlink()
    assert "4 to compute" in command("run", study, "--out", folder.root).stdout


def test_the_finding_says_when_short_runs_were_timed_in_both_ways(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(provenance, "TIMING", "unknown")
        run_here(write_study(tmp_path, {"main": experiment(repeats=2)}), tmp_path / "out")
    assert "earlier release" not in ksatlab.load(tmp_path / "out").finding("main")
    run_here(write_study(tmp_path, {"main": experiment(repeats=3)}), tmp_path / "out")
    assert "An earlier release timed 8 of the short runs" in ksatlab.load(tmp_path / "out").finding("main")
