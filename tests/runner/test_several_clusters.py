"""At a site with several clusters, a job is monitored on its own cluster, and no unrelated job is cancelled."""

import ast
import os
import signal

import pytest

from ksatlab.runner.control.job_monitor import GENERATE, JobMonitor
from ksatlab.runner.control.orphaned_jobs import cancel_jobs
from ksatlab.runner.site.clusters import target_clusters
from ksatlab.runner.snakemake_adapter.supervision import Action, Submission
from ksatlab.store.live.folder import ResultsFolder
from tests.sandbox import SNAKEMAKE, sandbox
from tests.support import ROOT, exported, write_study

RUN = ("run", "study.yaml", "--profile", "slurm")
# Job 1 is ours on `far`. On the local cluster, squeue shows nothing under our name.
FAKE_COMMAND = """#!/bin/sh
echo "${0##*/} $*${SLURM_CLUSTERS:+ with SLURM_CLUSTERS}" >>"${0%/*}/calls"
case "${0##*/} $*" in
    "squeue --clusters=far "*--name=ours*)
        echo "1|RUNNING|remote|far|NA|None|rule_session|" ;;
    sacctmgr*) printf 'far\\nnear\\n' ;;
esac
"""
FILTERS = f"--user={os.getuid()} --name=ours"


@pytest.fixture
def calls(tmp_path, monkeypatch):
    """Put fake SLURM commands on PATH, and return a function that lists the calls of one of them."""
    (folder := tmp_path / "bin").mkdir()
    (folder / "calls").touch()
    for name in ("squeue", "scancel", "sacct", "sacctmgr"):
        (folder / name).write_text(FAKE_COMMAND)
        (folder / name).chmod(0o755)
    monkeypatch.setenv("PATH", str(folder))
    for name in ("SBATCH_CLUSTERS", "SLURM_CLUSTERS"):
        monkeypatch.delenv(name, raising=False)
    return lambda name: [c for c in (folder / "calls").read_text().splitlines() if c.startswith(f"{name} ")]


@pytest.fixture
def folder(tmp_path):
    return ResultsFolder(tmp_path / "out")


def monitor_with_a_job(folder, **resources):
    monitor = JobMonitor(folder, "session", print, has_rounds=True)
    monitor.before_submission(GENERATE, "ours", resources)
    return monitor


@pytest.mark.parametrize(
    ("variables", "resources", "clusters"),
    [
        ({}, {"slurm_extra": "--cluster-constraint=fast"}, [""]),
        ({"SBATCH_CLUSTERS": "a,b"}, {}, ["a", "b"]),
        ({"SBATCH_CLUSTERS": "a", "SLURM_CLUSTERS": "b"}, {}, ["b"]),
        ({"SLURM_CLUSTERS": "a"}, {"clusters": "b"}, ["b"]),
        ({}, {"clusters": "a", "slurm_extra": "--exclusive -M b"}, ["b"]),
        ({}, {"slurm_extra": "-Ma --cluster=b,c"}, ["b", "c"]),
        ({}, {"slurm_extra": "--mail-user 'a -M b'"}, [""]),
        ({"SBATCH_CLUSTERS": "all"}, {}, ["far", "near"]),
    ],
)
def test_the_clusters_are_chosen_as_sbatch_chooses_them(calls, monkeypatch, variables, resources, clusters):
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    assert target_clusters(resources) == clusters


def test_a_job_is_monitored_and_cancelled_on_its_own_cluster(calls, folder, monkeypatch):
    monkeypatch.setenv("SLURM_CLUSTERS", "near,far")
    monitor = monitor_with_a_job(folder)
    assert monitor.poll([Submission(GENERATE, "1", "far", None)])[0].action is Action.WAIT
    monitor.cancel_all("ours", [""])
    assert calls("scancel") == [f"scancel --clusters=far --quiet {FILTERS} 1"]


def test_an_id_that_squeue_does_not_show_under_our_name_is_never_cancelled(calls, folder):
    monitor = monitor_with_a_job(folder)
    assert monitor.poll([Submission(GENERATE, "1", "near", None)])[0].action is Action.RESUBMIT
    monitor.cancel_all("ours", ["near"])
    cancel_jobs(folder)
    (lookup,) = calls("sacct")
    assert calls("scancel") == [] and "--clusters=near" in lookup and FILTERS in lookup


@pytest.mark.parametrize("known", ["before sbatch", "from sbatch"])
def test_a_later_process_finds_an_orphaned_job_without_being_told_its_cluster(calls, folder, known):
    if known == "before sbatch":
        monitor_with_a_job(folder, slurm_extra="-M far")
    else:
        monitor_with_a_job(folder).after_submission("far")
    cancel_jobs(folder)
    assert calls("scancel") == [f"scancel --clusters=far --quiet {FILTERS} 1"]


def test_only_one_function_runs_scancel_and_only_one_creates_what_it_accepts():
    cancellers, creators = [], []
    for path in (ROOT / "src").rglob("*.py"):
        if "scancel" not in (text := path.read_text()) and "QueuedJob" not in text:
            continue
        for function in (node for node in ast.walk(ast.parse(text)) if isinstance(node, ast.FunctionDef)):
            for node in ast.walk(function):
                if isinstance(node, ast.Constant) and node.value == "scancel":
                    cancellers.append(function.name)
                elif isinstance(node, ast.Call) and ast.unparse(node.func).endswith("QueuedJob"):
                    creators.append(function.name)
    assert (cancellers, creators) == (["cancel"], ["_read_copies"])


@pytest.fixture
def slurm(tmp_path):
    """Yield two clusters. The local one runs unrelated jobs with the ids that the first jobs on `far` will get."""
    with sandbox(tmp_path, second_cluster=True) as cluster:
        for _ in range(3):
            cluster.call("sbatch", "--job-name=unrelated", "--output=/dev/null", "--wrap=sleep 900")
        yield cluster
        assert (
            cluster.call("squeue", "-h", "-t", "all", "-n", "unrelated", "-o", "%T").split()
            == ["RUNNING"] * 3
        )


def states_on_far(slurm):
    lines = slurm.call("squeue", "-M", "far", "-h", "-t", "all", "-S", "i", "-o", "%T").splitlines()
    return [line for line in lines if not line.startswith("CLUSTER")]


@pytest.mark.system
def test_a_study_runs_on_another_cluster_within_its_limits(slurm, tmp_path):
    write_study(tmp_path, cluster={"ranks": 2})
    output = slurm.ksatlab(*RUN, SBATCH_CLUSTERS="far", SLURM_CLUSTERS="far")
    assert "lowered to the partition's limit, 30.0 min" in output
    assert states_on_far(slurm) == ["COMPLETED"] and len(exported(tmp_path / "results")) == 4
    assert "ok      SLURM launcher" in slurm.ksatlab("doctor", "study.yaml", SBATCH_CLUSTERS="far")
    assert states_on_far(slurm) == ["COMPLETED"] * 3  # with both trial jobs


@pytest.mark.system
def test_a_job_is_resubmitted_to_a_list_of_clusters_and_an_orphaned_one_is_cancelled_there(slurm, tmp_path):
    write_study(tmp_path, cluster={"ranks": 2, "partition": "remote", "sbatch": ["--begin=now+1hour"]})
    run = slurm.start(*RUN, SLURM_CLUSTERS="sandbox,far")
    run.until(lambda: states_on_far(slurm) == ["PENDING"])
    slurm.call("scancel", "-M", "far", "--partition=remote")
    run.until(lambda: len(states_on_far(slurm)) == 2)
    assert "on cluster far was cancelled" in run.said
    run.signal(signal.SIGKILL)
    run.wait(status=None)
    assert states_on_far(slurm) == ["CANCELLED", "PENDING"]
    slurm.ksatlab("run", "study.yaml", "--cores=1")
    assert states_on_far(slurm) == ["CANCELLED", "CANCELLED"]


@pytest.mark.system
def test_interrupting_plain_snakemake_cancels_its_job_on_the_other_cluster(slurm, tmp_path):
    write_study(tmp_path, cluster={"ranks": 2, "sbatch": ["-M", "far", "--begin=now+1hour"]})
    run = slurm.start(program=SNAKEMAKE)
    run.until(lambda: "SLURM says: BeginTime" in run.said)
    run.signal(signal.SIGINT)
    run.until(lambda: run.status is not None)
    assert states_on_far(slurm) == ["CANCELLED"]
