"""Studies on a real SLURM cluster, in the sandbox."""

import os
import shlex
import subprocess

import pytest

from tests.support import KSATLAB, ROOT, contents, experiment, exported, run_here, write_study


def in_sandbox(folder, script, **variables):
    environment = os.environ | variables
    script = script.replace("ksatlab ", shlex.join(KSATLAB) + " ")
    done = subprocess.run(
        [ROOT / "scripts" / "slurm-sandbox", "bash", "-ec", script],
        cwd=folder,
        env=environment,
        capture_output=True,
        text=True,
        timeout=500,
    )
    if done.returncode == 77:
        pytest.skip(done.stderr.strip())
    return done


def test_a_study_across_two_nodes(tmp_path):
    experiments = {
        "wide": experiment(repeats=6),
        "single": experiment(instances={"k": 3, "n": 50, "alpha": 3}),
    }
    study = write_study(
        tmp_path, experiments, cluster={"ranks": 3, "nodes": 2, "jobs": 2, "account": "physics"}
    )
    script = "ksatlab doctor study.yaml; ksatlab run study.yaml --profile slurm; squeue -h -t all -o 'job %C %D %a %l'"
    done = in_sandbox(tmp_path, script, SANDBOX_MAX_TIME="10")
    assert done.returncode == 0, done.stdout + done.stderr
    assert "ok      SLURM launcher" in done.stdout
    assert done.stdout.count("job 3 2 physics 10:00") == 2 and "job 1 1 physics 10:00" in done.stdout
    run_here(study, tmp_path / "fresh")
    assert contents(tmp_path / "results") == contents(tmp_path / "fresh")
    assert len({row["job"] for row in exported(tmp_path / "results")}) == 3


def test_a_run_outlasts_its_jobs(tmp_path):
    long = experiment(instances={"k": 3, "n": 300, "alpha": 6, "count": 2}, max_steps=150_000_000)
    study = write_study(tmp_path, {"main": long}, cluster={"ranks": 2, "runtime": "6s"})
    run_here(
        write_study(tmp_path / "warm"), tmp_path / "warm" / "out"
    )  # so that the job's time goes to searching
    done = in_sandbox(tmp_path, "ksatlab run study.yaml --profile slurm")
    assert done.returncode == 0 and "submitting again" in done.stdout, done.stdout + done.stderr
    run_here(study, tmp_path / "fresh")
    assert contents(tmp_path / "results") == contents(tmp_path / "fresh")


def test_plain_srun_is_caught_by_doctor_and_by_run(tmp_path):
    write_study(tmp_path, cluster={"ranks": 2, "launcher": "srun"})
    done = in_sandbox(tmp_path, "! ksatlab doctor study.yaml; ksatlab run study.yaml --profile slurm")
    assert done.returncode == 1
    assert "launcher: srun --mpi=pmi2" in done.stdout and "launcher: srun --mpi=pmi2" in done.stderr
