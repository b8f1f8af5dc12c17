"""Studies on a real SLURM cluster without accounting, in the sandbox."""

import pytest

import ksatlab
from tests.sandbox import sandbox
from tests.support import KSATLAB, contents, experiment, exported, run_here, write_study

RUN = ("run", "study.yaml", "--profile", "slurm")
SINGLE = experiment(instances={"k": 3, "n": 50, "alpha": 3})


@pytest.mark.system
def test_a_study_across_two_nodes(tmp_path):
    nearby = SINGLE | {"protocol": {"name": "x_satisfiability", "searches": 2}}
    cluster = {"ranks": 3, "nodes": 2, "jobs": 2, "account": "physics", "partition": "brief,debug"}
    study = write_study(tmp_path, {"wide": experiment(repeats=6), "nearby": nearby}, cluster=cluster)
    out = tmp_path / 'a $(touch b) "c"'
    with sandbox(tmp_path, conf="PartitionName=brief Nodes=ALL MaxTime=5", SANDBOX_MAX_TIME="10") as slurm:
        assert "ok      SLURM launcher: one world of 2" in slurm.ksatlab("doctor", study)
        said = slurm.ksatlab(*RUN, "--out", out, SQUEUE_STATES="PENDING", SQUEUE_PARTITION="other")
        jobs = slurm.call("squeue", "-h", "-t", "all", "-o", "%k %C %D %a %l")
    assert "lowered to the partition's limit" in said and "reference solutions are stored" in said
    assert sorted(line.split(" ", 1)[1] for line in jobs.splitlines() if line.startswith("rule_")) == [
        *["1 1 physics 10:00"] * 3,
        *["3 2 physics 10:00"] * 2,
    ]
    run_here(study, tmp_path / "fresh")
    assert contents(out) == contents(tmp_path / "fresh") and not list(tmp_path.rglob("b"))
    assert len({row["job"] for row in exported(out)}) == 5


@pytest.mark.system
def test_a_run_outlasts_a_killed_job_and_one_that_runs_out_of_time(tmp_path):
    trial = ksatlab.solve(ksatlab.generate(3, 300, 6), "fms", max_steps=10**7)
    steps = round(7 * trial.steps / trial.cpu_seconds)  # more than the first two jobs can do
    long = experiment(instances={"k": 3, "n": 300, "alpha": 6}, max_steps=steps)
    study = write_study(tmp_path, {"main": long}, cluster={"runtime": "4s"}, checkpoint_every="0.3s")
    with sandbox(tmp_path) as slurm:
        run = slurm.start(*RUN)
        run.until(lambda: list(tmp_path.glob("results/_store/checkpoints/*.h5")))
        slurm.call("scancel", "--signal=KILL", slurm.jobs()[0].id)
        said = run.wait()
    assert "Job 1 " in said and "Jobs ended with runs left, but made progress" in said
    run_here(study, tmp_path / "fresh")
    assert contents(tmp_path / "results") == contents(tmp_path / "fresh")


@pytest.mark.system
def test_plain_srun_is_caught_by_doctor_and_by_run(tmp_path):
    write_study(tmp_path, cluster={"ranks": 2, "launcher": "srun"})
    with sandbox(tmp_path) as slurm:
        for arguments in (["doctor", "study.yaml"], RUN):
            assert "launcher: srun --mpi=pmi2" in slurm.ksatlab(*arguments, status=1)


@pytest.mark.system
def test_one_rank_from_inside_an_allocation_where_slurm_conf_is_needed_and_memory_costs_cpus(tmp_path):
    write_study(tmp_path, {"main": SINGLE}, cluster={"memory": "1500M", "runtime": "30m"})
    conf = {"SLURM_CONF": "/etc/slurm/elsewhere.conf"}
    with sandbox(tmp_path, conf="MaxMemPerCPU=600", SANDBOX_CONF_NAME="elsewhere.conf") as slurm:
        assert "squeue" in slurm.ksatlab(*RUN, status=1)
        forecast = slurm.ksatlab(*RUN, "--dry-run", **conf)
        said = slurm.call("srun", "--mpi=pmi2", "--mem=500", *KSATLAB, *RUN, **conf)
        jobs = slurm.call("squeue", "-h", "-t", "all", "-o", "%C CPUs with %m", **conf)
    assert "1 rank(s) on 3 CPUs with 500 MB per CPU" in forecast and "at most 1.5 core-hours" in forecast
    assert "3 CPUs are billed for each" in said and "3 CPUs with 500M" in jobs
    assert [row["status"] for row in exported(tmp_path / "results")] == ["solved"]


@pytest.mark.system
def test_a_waiting_job_shows_its_reason_and_is_cancelled_with_the_command(tmp_path):
    write_study(tmp_path, {"main": SINGLE}, cluster={"partition": "late"})
    with sandbox(tmp_path, conf="PartitionName=late Nodes=ALL State=DOWN") as slurm:
        run = slurm.start(*RUN)
        run.until(lambda: "SLURM says: PartitionDown" in run.said)
        assert "SLURM says: PartitionDown" in slurm.ksatlab("status", "results")
        run.signal(15)
        run.wait(130)
        assert slurm.jobs() == []


@pytest.mark.system
def test_a_job_that_runs_out_of_memory_gets_more(tmp_path):
    """The sandbox enforces no limit, so the launcher says what SLURM would."""
    launcher = tmp_path / "launcher"
    launcher.write_text(
        '#!/bin/sh\n[ "$SLURM_MEM_PER_CPU" -gt 1500 ] && exec srun --mpi=pmi2 "$@"\n'
        "echo 'slurmstepd: error: Detected 1 oom-kill event(s)' >&2; exit 137\n"
    )
    launcher.chmod(0o755)
    write_study(tmp_path, {"main": SINGLE}, cluster={"launcher": str(launcher)})
    with sandbox(tmp_path) as slurm:
        assert slurm.ksatlab(*RUN).count("with twice the memory") == 1
