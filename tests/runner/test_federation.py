"""In a real federation of two clusters, a job is followed to the sibling that has it."""

import signal
import sys

import pytest

from tests.sandbox import SNAKEMAKE, sandbox
from tests.support import experiment, exported, gated_solver, wait_until, write_study

pytestmark = pytest.mark.system
RUN = ("run", "study.yaml", "--profile", "slurm")
ACCOUNTED_STATE = """
import sys
from ksatlab.runner.site.queue import accounted_state
from ksatlab.runner.snakemake_adapter.supervision import JobId
print(accounted_state(sys.argv[1], JobId(sys.argv[2])))
"""


@pytest.fixture
def slurm(tmp_path):
    """Yield a federation in which only the sibling `far` can start a job."""
    with sandbox(tmp_path, federation=True, conf="FederationParameters=fed_display") as cluster:
        cluster.call("scontrol", "update", "nodename=n1,n2", "state=drain", "reason=busy")
        yield cluster


def on_far(slurm, field="%T", states="running,cancelled,completed"):
    lines = slurm.call("squeue", "-M", "far", "-h", "-t", states, "-S", "i", "-o", field).splitlines()
    return [line for line in lines if not line.startswith("CLUSTER")]


def await_empty_queues(slurm):
    wait_until(
        lambda: slurm.jobs("--all", "--sibling") == [], explain=lambda: slurm.call("squeue", "--sibling")
    )


def test_a_job_on_a_sibling_is_resubmitted_found_as_an_orphan_and_followed_to_its_end(slurm, tmp_path):
    gated = experiment(instances={"k": 3, "n": 9, "alpha": 4}, solvers=[gated_solver(tmp_path)])
    write_study(tmp_path, {"main": gated}, cluster={"runtime": "5m"})

    def await_attempt(run, number):
        run.until(lambda: len(list(tmp_path.glob("begun-*"))) == number)
        (job,) = on_far(slurm, "%i", "running")
        run.until(lambda: f"Job {job} runs on the sibling cluster far" in run.said)
        return job

    run = slurm.start(*RUN)
    slurm.call("scancel", first := await_attempt(run, 1))
    await_attempt(run, 2)
    assert f"Job {first} was cancelled: resubmitting" in run.said and run.said.count("resubmitting") == 1
    run.signal(signal.SIGKILL)
    run.wait(status=None)
    run = slurm.start(*RUN)
    last = await_attempt(run, 3)
    (tmp_path / "gate").touch()
    assert "resubmitting" not in run.wait()
    assert [row["job"] for row in exported(tmp_path / "results")] == [last]
    states = on_far(slurm)
    assert (len(states), states[0], states[-1]) == (3, "CANCELLED", "COMPLETED")
    # Had the first job left the queue unseen, the accounting would have told how it ended.
    name = on_far(slurm, "%j")[0]
    wait_until(lambda: slurm.call(sys.executable, "-c", ACCOUNTED_STATE, name, first) == "CANCELLED\n")


def test_a_job_is_given_up_only_if_every_cluster_with_a_copy_rules_it_out(slurm, tmp_path):
    """The partition of `far` allows 30 minutes."""
    write_study(tmp_path, cluster={"ranks": 2, "runtime": "1h"})
    run = slurm.start(*RUN)
    run.until(lambda: "PartitionTimeLimit on cluster far" in run.said)
    assert "PartitionTimeLimit on cluster far" in slurm.ksatlab("status", "results")
    slurm.call("scontrol", "update", "nodename=n1,n2", "state=resume")
    assert "never start" not in run.wait() and len(exported(tmp_path / "results")) == 4

    slurm.call("sacctmgr", "-i", "modify", "cluster", "far", "set", "features=fast")
    wait_until(lambda: "Features:fast" in slurm.call("scontrol", "show", "federation"))
    only_far = {"ranks": 2, "sbatch": ["--cluster-constraint=fast"]}
    write_study(tmp_path, cluster=only_far | {"runtime": "1h"})
    for arguments in (["doctor", "study.yaml"], [*RUN, "--out", "other"]):
        said = slurm.ksatlab(*arguments, status=1)
        assert "PartitionTimeLimit on cluster far: lower cluster.runtime" in said
        await_empty_queues(slurm)
    write_study(tmp_path, cluster=only_far | {"runtime": "5m"})
    assert "ok      SLURM launcher: one world of 2" in slurm.ksatlab("doctor", "study.yaml")
    assert on_far(slurm)[-1] == "COMPLETED"


def test_interrupting_plain_snakemake_cancels_its_job_on_the_sibling(slurm, tmp_path):
    write_study(
        tmp_path,
        {"main": experiment(solvers=[gated_solver(tmp_path)])},
        cluster={"ranks": 1, "runtime": "5m"},
    )
    run = slurm.start(program=[*SNAKEMAKE, "--default-resources", "slurm_account=physics"])
    run.until(lambda: "runs on the sibling cluster far" in run.said)
    run.signal(signal.SIGINT)
    run.until(lambda: run.status is not None)
    await_empty_queues(slurm)
    assert on_far(slurm, "%T %a") == ["CANCELLED physics"]


def test_the_dry_run_and_doctor_point_to_the_sibling_and_to_mistyped_variables(slurm, tmp_path):
    write_study(tmp_path, cluster={"ranks": 2, "runtime": "5m"})
    said = slurm.ksatlab(*RUN, "--dry-run", SBATCH_PARTITION="remote")
    assert "may also run on far" in said and "there is no partition remote, but only debug" in said
    for name, value in (("SBATCH_ACCOUNT", "phisics"), ("SLURM_CLUSTERS", "farr")):
        said = slurm.ksatlab("doctor", "study.yaml", "--profile=slurm", status=1, **{name: value})
        assert f"Your environment has {name}={value}" in said
