"""Studies on a real SLURM cluster, in the sandbox."""

import os
import shlex
import subprocess

import pytest

import ksatlab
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


def test_a_run_outlasts_a_killed_job_and_one_that_runs_out_of_time(tmp_path):
    trial = ksatlab.solve(ksatlab.generate(3, 300, 6), "fms", max_steps=10**7)
    steps = round(6 * trial.steps / trial.cpu_seconds)  # more than the first two jobs can do
    long = experiment(instances={"k": 3, "n": 300, "alpha": 6, "count": 2}, max_steps=steps)
    study = write_study(
        tmp_path, {"main": long}, cluster={"ranks": 2, "runtime": "4s"}, checkpoint_every="0.3s"
    )
    script = """
        (until ls results/_store/checkpoints/*.h5 2>/dev/null; do sleep 0.1; done; scancel --signal=KILL 1) &
        ksatlab run study.yaml --profile slurm
        squeue -h -t all -o 'job %i %T'
    """
    done = in_sandbox(tmp_path, script)
    assert done.returncode == 0 and done.stdout.count("submitting again") >= 2, done.stdout + done.stderr
    assert "job 1 COMPLETED" not in done.stdout and "job 2 COMPLETED" in done.stdout
    run_here(study, tmp_path / "fresh")
    assert contents(tmp_path / "results") == contents(tmp_path / "fresh")


def test_plain_srun_is_caught_by_doctor_and_by_run(tmp_path):
    write_study(tmp_path, cluster={"ranks": 2, "launcher": "srun"})
    done = in_sandbox(tmp_path, "! ksatlab doctor study.yaml; ksatlab run study.yaml --profile slurm")
    assert done.returncode == 1
    assert "launcher: srun --mpi=pmi2" in done.stdout and "launcher: srun --mpi=pmi2" in done.stderr
