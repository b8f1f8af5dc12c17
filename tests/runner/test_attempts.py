"""A job that starts again, and what else could overwrite or hold up stored work."""

import mmap
import os
import signal
import time
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

from ksatlab.base.files import WriteError
from ksatlab.cli import steps
from ksatlab.runner.control.pending_work import JobPolicy, prepare
from ksatlab.runner.control.status import read_status
from ksatlab.runner.job import shared_memory, worker
from ksatlab.runner.job_spec import JobSpec
from ksatlab.runner.lock import FolderLock
from ksatlab.runner.progress import read_progress
from ksatlab.runner.site.profile import Site
from ksatlab.store.format.run_files import write_part
from ksatlab.store.live.folder import ResultsFolder
from ksatlab.store.live.index import StoreIndex
from ksatlab.study.planner import plan_study
from tests.support import (
    command,
    contents,
    experiment,
    exported,
    gated_solver,
    pausing_at,
    run_attempt,
    run_here,
    running,
    stopping_after,
    wait_until,
    write_study,
)

UNSATISFIABLE = {"k": 3, "n": 100, "alpha": 6}


@pytest.fixture
def job_of(tmp_path):
    folder = ResultsFolder(tmp_path / "out")
    with FolderLock(folder) as lock:

        def prepared(study):
            (name,) = prepare(folder, plan_study(str(study)), JobPolicy(lock.session, Site(1)), print)[
                1
            ].jobs["main"]
            steps.generate(folder)
            return folder, JobSpec.read(folder, name)

        yield prepared


def test_a_second_life_keeps_the_parts_and_ignores_the_stop_sign_of_the_first(tmp_path, job_of, monkeypatch):
    study = write_study(tmp_path, {"main": experiment(repeats=5)})
    folder, job = job_of(study)
    with stopping_after(monkeypatch, 6):
        assert len(run_attempt(folder, job)) == 6 and list(folder.work.glob("jobs/*.stop"))
    parts = {path: path.read_bytes() for path in folder.store.glob("*.h5")}
    assert [len(run_attempt(folder, job)) for _ in range(2)] == [14, 0]
    assert [(progress.done, progress.total) for progress in read_progress(folder)] == [(20, 20)]
    assert all(path.read_bytes() == content for path, content in parts.items())
    run_here(study, tmp_path / "fresh")
    assert contents(folder.root) == contents(tmp_path / "fresh")


def test_a_failed_run_is_not_tried_again_by_the_same_job(tmp_path, job_of, monkeypatch):
    folder, job = job_of(write_study(tmp_path))
    for module in ("run", "claims"):
        monkeypatch.setattr(f"ksatlab.protocols.{module}.recount_all", lambda *_: 1 / 0)
    assert [len(run_attempt(folder, job)) for _ in range(2)] == [4, 0]


@pytest.mark.parametrize("has_hard_links", [True, False])
def test_a_part_is_never_overwritten(tmp_path, monkeypatch, has_hard_links):
    def refuse(*_):
        raise PermissionError

    if not has_hard_links:
        monkeypatch.setattr(os, "link", refuse)
    write_part(tmp_path / "part.h5", {"first": 1}, [], {})
    first = (tmp_path / "part.h5").read_bytes()
    with pytest.raises(WriteError, match="never overwritten"):
        write_part(tmp_path / "part.h5", {"second": 2}, [], {})
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [first]


def test_a_lower_cutoff_keeps_the_checkpoint_beyond_it(tmp_path, monkeypatch):
    def study(cutoff):
        return write_study(tmp_path, {"main": experiment(instances=UNSATISFIABLE, max_steps=cutoff)})

    with pausing_at(monkeypatch, 900):
        run_here(study(5000), tmp_path / "out")
    run_here(study(100), tmp_path / "out")
    assert [task.resume.extent.steps for task in run_here(study(5000), tmp_path / "out")] == [900]


def test_a_run_that_turns_out_long_leaves_its_batch_and_changes_nothing(tmp_path, monkeypatch):
    study = write_study(
        tmp_path, {"main": experiment(instances=UNSATISFIABLE, repeats=30, max_steps=200_000)}
    )
    run_here(study, tmp_path / "fresh")
    monkeypatch.setattr(worker, "_OVERRUN_SECONDS", 0)
    monkeypatch.setattr("ksatlab.solvers.local.engine.search.SLICE_SECONDS", 0)
    carried_on = [task for task in run_here(study, tmp_path / "out") if task.is_long]
    assert carried_on and all(task.resume.columns["steps"] > 0 for task in carried_on)
    assert contents(tmp_path / "out") == contents(tmp_path / "fresh")


def test_only_shared_memory_that_nobody_uses_is_removed(tmp_path, monkeypatch):
    monkeypatch.setattr(shared_memory, "_FOLDER", tmp_path)
    for name in ("mpich_shm_stale", "mpich_shm_used", "mpich_shm_new", "other"):
        (tmp_path / name).write_bytes(b"0" * 64)
        if "new" not in name:
            os.utime(tmp_path / name, (0, 0))
    with (tmp_path / "mpich_shm_used").open("r+b") as stream, mmap.mmap(stream.fileno(), 0):
        shared_memory.remove_stale()
        assert {path.name for path in tmp_path.iterdir()} == {"mpich_shm_used", "mpich_shm_new", "other"}
        shared_memory.remove_own()
        assert {path.name for path in tmp_path.iterdir()} == {"mpich_shm_new", "other"}


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGUSR1])
@pytest.mark.parametrize("on_signal", ["-", "echo s UNKNOWN; exit 0"], ids=["dies", "answers"])
def test_an_external_solver_that_is_ended_from_outside_is_run_again(tmp_path, on_signal, number):
    solvers = [gated_solver(tmp_path, on_signal)]
    study = write_study(tmp_path, {"main": experiment(instances=UNSATISFIABLE, solvers=solvers)})
    with ThreadPoolExecutor(1) as pool:
        computed = pool.submit(run_here, study, tmp_path / "out")
        (begun,) = wait_until(lambda: list(tmp_path.glob("begun-*")))
        program = psutil.Process(int(begun.name.split("-")[1]))
        for process in (program, program.parent()):  # in the order of a cancel
            process.send_signal(number)
        assert computed.result() == []
    status = read_status(ResultsFolder(tmp_path / "out"))
    assert (status.remaining, status.failed) == (1, 0)
    (tmp_path / "gate").touch()
    run_here(study, tmp_path / "out")
    assert [row["outcome"] for row in exported(tmp_path / "out")] == ["answered"]


HOG = '''
import ctypes, os
from ksatlab.plugins import python_solver

@python_solver(gate="")
def hog(formula, seed, gate):
    """Holds the GIL until a writer opens the pipe."""
    ctypes.PyDLL(None).open(os.fsencode(gate), os.O_RDONLY)
    yield 1, None
'''


@pytest.mark.system
@pytest.mark.parametrize("ranks", [1, 3])
def test_a_solver_that_holds_the_gil_holds_up_nobody_else(tmp_path, ranks):
    (tmp_path / "hog.py").write_text(HOG)
    os.mkfifo(tmp_path / "gate")
    hog = experiment(
        instances=UNSATISFIABLE, solvers=[{"name": "hog", "gate": str(tmp_path / "gate")}], max_steps=10**9
    )
    study = write_study(tmp_path, {"hog": hog, "main": experiment(repeats=10)}, plugins=["hog.py"])
    folder = ResultsFolder(tmp_path / "out")
    with running(study, folder.root, ranks) as process:
        if ranks > 1:
            wait_until(lambda: len(StoreIndex(folder).keys()) == 40)
        (heartbeat,) = wait_until(lambda: list(folder.work.glob("progress/*.json")))
        time.sleep(1)
        seen = heartbeat.stat().st_mtime_ns
        wait_until(lambda: heartbeat.stat().st_mtime_ns > seen)
        (tmp_path / "gate").open("w").close()
        assert process.wait(100) == 0
    assert [row["rank"] for row in exported(folder.root) if row["solver"] == "hog"] == ["0"]


@pytest.mark.slow
def test_ranks_do_not_each_start_git(tmp_path):
    git = tmp_path / "bin" / "git"
    git.parent.mkdir()
    git.write_text(
        f"#!/bin/sh\ntr '\\0' ' ' </proc/$PPID/cmdline >>{tmp_path}/callers\necho >>{tmp_path}/callers\necho abc\n"
    )
    git.chmod(0o755)
    study = write_study(
        tmp_path,
        {"main": experiment(max_steps=10**6, instances=UNSATISFIABLE | {"count": 4})},
        checkpoint_every="0.001s",
    )
    environment = os.environ | {"PATH": f"{git.parent}:{os.environ['PATH']}"}
    command("run", study, "--out", tmp_path / "out", "--cores", 3, env=environment)
    if not (tmp_path / "callers").exists():
        pytest.skip("ksatlab is not installed from a git checkout")
    assert (tmp_path / "callers").read_text().count("steps solve") == 1
