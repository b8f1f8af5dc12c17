"""Cancels, requeues, preemption and limits, on a real SLURM cluster with accounting."""

import sys
import time
from collections import Counter

import pytest

from ksatlab.store.live.folder import ResultsFolder
from ksatlab.store.live.index import StoreIndex
from tests.sandbox import sandbox
from tests.support import ROOT, experiment, exported, gated_solver, write_study

pytestmark = pytest.mark.system
RUN = ("run", "study.yaml", "--profile", "slurm")
LIMITS = {
    "brief": "MaxWall=10",
    "narrow": "MaxTRESPerJob=node=1",
    "small": "MaxTRESPerUser=cpu=2",
    "double": "LimitFactor=2",
    "cheap": "MaxTRESMinsPerJob=cpu=60",
    "strict": "MaxWall=10 Flags=DenyOnLimit",
    "roomy": "MaxWall=600 Flags=OverPartQOS",
}
PARTITIONS = """
PartitionName=single Nodes=ALL MaxNodes=1
PartitionName=left Nodes=n1
PartitionName=theirs Nodes=ALL AllowAccounts=physics
PartitionName=capped Nodes=ALL
"""


@pytest.fixture
def slurm(tmp_path):
    with sandbox(tmp_path, accounting=True, conf=PARTITIONS) as cluster:
        yield cluster


def set_limits(slurm):
    for name, limits in LIMITS.items():
        slurm.call("sacctmgr", "-i", "add", "qos", name, *limits.split())
    slurm.call("sacctmgr", "-i", "add", "account", "closed")
    slurm.call("sacctmgr", "-i", "add", "user", "root", "account=closed", "MaxSubmitJobs=0")
    slurm.call("sacctmgr", "-i", "modify", "user", "root", "set", f"qos+={','.join(LIMITS)}")
    slurm.call("sacctmgr", "-i", "modify", "account", "physics", "set", "MaxTRESPerJob=cpu=3")
    slurm.call("scontrol", "update", "partition=capped", "qos=brief")


def test_a_cancel_a_requeue_and_a_preemption_lose_nothing_and_fail_nothing(slurm, tmp_path):
    """The gated runs last until the test lets them end, and the others are stored in the first attempt."""
    solvers = ["fms", gated_solver(tmp_path)]
    write_study(
        tmp_path,
        {"main": experiment(instances={"k": 3, "n": 60, "alpha": 4}, solvers=solvers, repeats=2)},
        cluster={"ranks": 3},
    )
    run, folder = slurm.start(*RUN), ResultsFolder(tmp_path / "results")

    def job_at_work(attempt):
        run.until(lambda: len(list(tmp_path.glob("begun-*"))) == 2 * attempt)
        return slurm.jobs()[0].id

    job = job_at_work(1)
    run.until(lambda: len(StoreIndex(folder).keys()) == 2)
    began = time.monotonic()
    slurm.call("scancel", job)
    job = job_at_work(2)
    assert time.monotonic() - began < 120
    parts = {path: path.read_bytes() for path in folder.store.glob("*.h5")}
    slurm.call("scontrol", "requeue", job)
    assert job_at_work(3) == job
    slurm.call("sbatch", "--partition=urgent", "--ntasks=8", "--output=/dev/null", "--wrap=sleep 1")
    job_at_work(4)
    (tmp_path / "gate").touch()
    said = run.wait()
    assert all(words in said for words in ("was cancelled", "has requeued", "was preempted"))
    assert parts and all(path.read_bytes() == content for path, content in parts.items())
    index = StoreIndex(folder)
    assert [len(index.of(key)) for key in index.keys()] == [1] * 4  # noqa: SIM118
    assert Counter(row["outcome"] for row in exported(folder.root)) == {"": 2, "answered": 2}


def test_a_job_that_can_never_start_is_cancelled_and_the_others_are_done(slurm, tmp_path):
    set_limits(slurm)
    experiments = {"wide": experiment(), "single": experiment(instances={"k": 3, "n": 50, "alpha": 3})}
    write_study(tmp_path, experiments, cluster={"ranks": 4, "account": "physics"})
    for arguments in (["doctor", "study.yaml"], RUN):
        said = slurm.ksatlab(*arguments, status=1)
        assert "AssocMaxCpuPerJobLimit: lower cluster.ranks" in said
        assert slurm.jobs() == []
    assert [row["experiment"] for row in exported(tmp_path / "results")] == ["single"]


REQUESTS = {
    "{qos: brief}": "cluster.runtime",
    "{qos: strict}": "cluster.runtime",
    "{qos: cheap}": "cluster.runtime",
    "{qos: narrow, nodes: 2}": "cluster.nodes",
    "{qos: small}": "if that lasts, lower cluster.ranks",
    "{account: closed}": "cluster.account or cluster.qos",
    "{qos: none}": "cluster.qos",
    "{account: physics}": "cluster.ranks",
    "{account: nobody}": "cluster.account",
    "{partition: none}": "cluster.partition",
    "{partition: capped}": "cluster.runtime",
    "{partition: 'single,left', nodes: 2}": "cluster.nodes",
    "{ranks: 9}": "cluster.ranks",
    "{ranks: 6, nodes: 1}": "cluster.nodes",
    "{partition: theirs}": "cluster.account",
    "{memory: 9G}": "cluster.memory",
    "{constraint: gpu}": "cluster.constraint",
    "{sbatch: --bogus}": "cluster.sbatch",
    "{sbatch: --mem=1G}": "cluster.memory",
    "{sbatch: [--time, '5']}": "cluster.runtime",
    "{sbatch: --gres=gpu:1}": "SBATCH_GRES",
    "{sbatch: --wait}": "cluster.sbatch",
    "{}": "ok",
    "{account: physics, qos: double}": "ok",
    "{qos: brief, runtime: 10m}": "ok",
    "{account: physics, ranks: 3}": "ok",
    "{partition: 'single,debug', nodes: 2}": "ok",
    "{partition: 'capped,debug'}": "ok",
    "{partition: capped, qos: roomy}": "ok",
}
TRY_REQUESTS = """
import pathlib, sys, yaml, ksatlab
from ksatlab.runner.site.profile import Site
from ksatlab.runner.site.requests import Requests
from ksatlab.runner.site.trial_jobs import Inconclusive, try_request
from ksatlab.study.schema import Cluster

for text in sys.argv[1:]:
    cluster = Cluster(**{"ranks": 4} | yaml.safe_load(text))
    try:
        try_request(pathlib.Path.cwd(), Requests(cluster, Site(1)).of(cluster.ranks, 500 << 20, 0).resources)
        print("ok")
    except (ksatlab.KsatlabError, Inconclusive) as error:
        print(error)
"""


def test_each_kind_of_impossible_request_names_its_key_and_no_possible_one_is_refused(slurm):
    set_limits(slurm)
    answers = slurm.call(sys.executable, "-c", TRY_REQUESTS, *REQUESTS).splitlines()
    wrong = {
        text: answer
        for (text, key), answer in zip(REQUESTS.items(), answers, strict=True)
        if (answer != "ok" if key == "ok" else key not in answer)
    }
    assert wrong == {} and slurm.jobs() == []


def test_a_users_workflow_submits_the_study_and_its_own_rule(slurm, tmp_path):
    write_study(tmp_path, cluster={"ranks": 2})
    (tmp_path / "Snakefile").write_text((ROOT / "docs" / "examples" / "Snakefile").read_text())
    options = ["--executor=slurm", "--jobs=4", "--slurm-init-seconds-before-status-checks=1"]
    slurm.call(sys.executable, "-m", "snakemake", *options, "--seconds-between-status-checks=1", "solved.txt")
    assert {row["job"] for row in exported(tmp_path / "results")} == {"1"}
    assert "4 runs" in (tmp_path / "solved.txt").read_text()
