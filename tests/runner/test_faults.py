"""Kills, signals and full disks."""

import contextlib
import os
import random
import signal
import subprocess
import time

import psutil
import pytest

from ksatlab.runner.control.status import read_status
from ksatlab.runner.progress import live_jobs
from ksatlab.store.format.hdf5 import is_intact
from ksatlab.store.live.folder import ResultsFolder
from tests.support import (
    KSATLAB,
    command,
    contents,
    experiment,
    gated_solver,
    on_a_small_disk,
    run_here,
    running,
    wait_until,
    write_study,
)

UNSATISFIABLE = {"k": 3, "n": 300, "alpha": 6, "count": 2}
ENDLESS = {"main": experiment(instances=UNSATISFIABLE, max_steps=10**13), "quick": experiment()}


def descendants(process, marker):
    found = []
    for child in psutil.Process(process.pid).children(recursive=True):
        with contextlib.suppress(psutil.Error):
            if marker(child.cmdline()):
                found.append(child)
    return found


VICTIMS = {
    "rank": lambda words: words[3:5] == ["ksatlab.cli.steps", "solve"],
    "job": lambda words: "mpiexec" in "".join(words[:1]),
    "snakemake": lambda words: words[2:4] == ["-m", "ksatlab.runner.control.prefork"],
}


@pytest.mark.system
def test_kills_at_random_moments_change_nothing(tmp_path):
    long = experiment(instances=UNSATISFIABLE | {"count": 6}, max_steps=30_000_000)
    experiments = {"long": long, "short": experiment(repeats=5)}
    # The study waits for this program's gate, so it cannot end before all victims are killed.
    gated = {"gated": experiment(instances=UNSATISFIABLE | {"count": 1}, solvers=[gated_solver(tmp_path)])}
    study = write_study(tmp_path, experiments | gated, checkpoint_every="0.3s")
    folder, draw = ResultsFolder(tmp_path / "out"), random.Random(1)
    for victim in ("rank", "snakemake", "command", "job", "everything"):
        with running(study, folder.root, cores=3) as process:
            wait_until(lambda: [job for job in live_jobs(folder) if _is_under(job, process)])
            time.sleep(draw.uniform(0.2, 1.2))
            targets = descendants(process, VICTIMS.get(victim, bool)) if victim != "command" else []
            targets = targets[-1:] if victim in VICTIMS else [psutil.Process(process.pid), *targets]
            assert targets and process.poll() is None, f"there was no {victim} to kill"
            targets[0].kill()
            for target in targets[1:]:
                with contextlib.suppress(psutil.NoSuchProcess):
                    target.kill()
            assert process.wait(100) != 0
    (tmp_path / "gate").touch()
    command("run", study, "--out", folder.root)
    run_here(study, tmp_path / "fresh")
    assert contents(folder.root) == contents(tmp_path / "fresh")
    assert not list(folder.checkpoints.iterdir()) and not list(folder.root.rglob("*.ksatlab-tmp"))


def _is_under(job, process):
    return job.running and job.process["pid"] in [child.pid for child in descendants(process, bool)]


@pytest.mark.system
@pytest.mark.parametrize(
    ("target", "number"), [("command", signal.SIGINT), ("rank", signal.SIGUSR1), ("rank", signal.SIGTERM)]
)
def test_signals_checkpoint_the_running_runs(tmp_path, target, number):
    study, folder = write_study(tmp_path, ENDLESS, checkpoint_every="1h"), ResultsFolder(tmp_path / "out")
    with running(study, folder.root, cores=3) as process:
        wait_until(lambda: any(job.done == 4 for job in live_jobs(folder)))
        os.kill(process.pid if target == "command" else descendants(process, VICTIMS["rank"])[-1].pid, number)
        assert process.wait(100) != 0
        assert "the same command carries on" in process.stdout.read()
    status = read_status(folder)
    assert (status.done, status.remaining, status.checkpointed, status.active) == (4, 2, 2, False)


@pytest.mark.system
def test_a_live_study_refuses_a_second_run_but_can_be_read(tmp_path):
    study, folder = write_study(tmp_path, ENDLESS), ResultsFolder(tmp_path / "out")
    with running(study, folder.root, cores=3) as process:
        wait_until(
            lambda: live_jobs(folder) and (read_status(folder).done, read_status(folder).running) == (4, 2)
        )
        assert (
            f"already running there (process {process.pid}"
            in command("run", study, "--out", folder.root, status=1).stderr
        )
        assert "partial: 4 of 6" in command("report", folder.root).stdout
        assert "Partial study" in folder.report.read_text()
        assert process.poll() is None


@pytest.mark.system
def test_a_full_disk_gives_a_clear_error_and_damages_nothing(tmp_path):
    disk = tmp_path / "disk"
    mount = on_a_small_disk(disk)
    study = write_study(
        tmp_path, {"main": experiment(instances={"k": 3, "n": 40, "alpha": 6, "count": 2}, repeats=3000)}
    )
    script = 'out=$1 copy=$2; shift 2; "$@" --out "$out"; status=$?; cp -r "$out" "$copy"; exit $status'
    arguments = ["sh", "-c", script, "-", disk / "out", tmp_path / "out", *KSATLAB, "run", study]
    done = subprocess.run([*mount, *arguments], capture_output=True, text=True, timeout=300)
    assert done.returncode == 1 and "the disk is full" in done.stderr and "Traceback" not in done.stderr, (
        done.stderr
    )
    stored = list((tmp_path / "out" / "_store").glob("*.h5"))
    assert stored and all(map(is_intact, stored))
    assert 0 < len(run_here(study, tmp_path / "out")) < 6000
