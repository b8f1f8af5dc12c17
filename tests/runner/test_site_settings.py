"""What the user and the site have set reaches the jobs, and is the same for `doctor`, the dry run and `run`."""

import os
import shlex
import shutil

import pytest
import yaml

from ksatlab import InputError
from ksatlab.runner.site import requests
from ksatlab.runner.site.environment import without_enclosing_job, without_enclosing_rank
from ksatlab.runner.site.profile import Site
from ksatlab.study.schema import Cluster
from tests.sandbox import SNAKEMAKE, sandbox
from tests.support import KSATLAB, ROOT, experiment, exported, wait_until, write_study

RUN = ("run", "study.yaml", "--profile", "slurm")
SETTINGS = {
    "SLURM_HINT": "nomultithread",
    "SLURM_CPU_BIND": "none",
    "SLURM_PMIX_DIRECT_CONN": "false",
    "PMIX_MCA_gds": "hash",
    "PMI_TIME": "500",
    "SRUN_CPUS_PER_TASK": "1",
    "SBATCH_NO_REQUEUE": "1",
    "SLURM_OF_A_LATER_RELEASE": "1",
}
RANK = {"PMIX_RANK": "0", "PMIX_NAMESPACE": "slurm.pmix.7.0", "PMIX_SERVER_URI41": "x", "PMI_FD": "11"}
JOB = {"SLURM_JOB_ID": "7", "SLURM_NTASKS": "8", "SLURM_MEM_PER_NODE": "100", "SLURM_NTASKS_HET_GROUP_0": "8"}


@pytest.mark.parametrize(
    ("given", "kept"),
    [
        (JOB | RANK, {}),
        ({"SLURM_MEM_PER_NODE": "100", "SLURM_EXPORT_ENV": "NONE"}, {}),
        ({"SLURM_CPU_BIND": "map_cpu:0,2", "SLURM_LABELIO": "1", "PMIX_SYSTEM_TMPDIR": "/x"}, "all"),
        (
            JOB | {"SLURM_CPU_BIND": "quiet,cores", "SLURM_CPU_BIND_TYPE": "cores"},
            {"SLURM_CPU_BIND": "cores"},
        ),
        (JOB | {"SLURM_MEM_BIND": "quiet,mask_mem:0x1", "SLURM_DISTRIBUTION": "arbitrary"}, {}),
        (JOB | {"SLURM_MEM_BIND": "quiet", "SLURM_GPUS": "1", "SLURM_TRES_PER_TASK": "cpu=8"}, {}),
    ],
)
def test_only_what_belongs_to_an_enclosing_job_is_dropped(given, kept):
    assert without_enclosing_job(SETTINGS | given) == SETTINGS | (given if kept == "all" else kept)


def test_a_local_study_stays_in_its_allocation_but_leaves_an_enclosing_mpi_job():
    assert without_enclosing_rank(SETTINGS | JOB | RANK) == SETTINGS | JOB


@pytest.fixture
def fit(monkeypatch):
    """Return a function that gives the partitions that a request is fitted to, its seconds, and its notes."""

    def fit(variables, profile, **cluster):
        asked = []
        monkeypatch.setattr(os, "environ", variables)
        monkeypatch.setattr(requests.slurm, "query", lambda *_, **__: None)
        monkeypatch.setattr(requests, "chosen_partitions", lambda names, _: asked.append(names) or [])
        fitted = requests.Requests(Cluster(**cluster), Site(1, is_slurm=True, settings=profile))
        return asked[0], fitted.runtime_seconds, " ".join(fitted.of(2, 1 << 29, 0).notes)

    return fit


DEFAULT = {"default-resources": {"slurm_partition": "'default'"}}


@pytest.mark.parametrize(
    ("profile", "cluster", "partition", "source"),
    [
        ({}, {}, "variable", "SBATCH_PARTITION"),
        (DEFAULT, {}, "default", "the profile"),
        ({"default-resources": ["slurm_extra=-pextra"]}, {}, "extra", "the profile"),
        (DEFAULT, {"partition": "study"}, "study", None),
        (
            {"set-resources": {"solve": {"slurm_partition": "set"}}},
            {"partition": "study"},
            "set",
            "the profile",
        ),
        (
            {"set-resources": ["solve:slurm_partition=set", "mine:slurm_partition=no"]},
            {},
            "set",
            "the profile",
        ),
        (DEFAULT, {"partition": "study", "sbatch": ["-pa,b"]}, "a,b", "cluster.sbatch"),
        ({}, {"sbatch": ["--part", "short", "--prefer=fast"]}, "short", "cluster.sbatch"),
    ],
)
def test_the_partition_is_chosen_as_sbatch_chooses_it(fit, profile, cluster, partition, source):
    names, _, notes = fit({"SBATCH_PARTITION": "variable"}, profile, **cluster)
    assert names == partition
    assert notes == (f"Jobs go to the partition {partition}, as {source} says" if source else "")


@pytest.mark.parametrize(
    ("profile", "sbatch", "minutes"),
    [
        ({"default-resources": {"runtime": 7}}, ["--time-min=3"], 60),
        ({"set-resources": {"solve": {"runtime": "2h"}}}, [], 120),
        ({}, ["-t5"], 5),
    ],
)
def test_a_job_is_planned_for_the_time_limit_that_it_will_get(fit, profile, sbatch, minutes):
    assert fit({"SBATCH_TIMELIMIT": "9"}, profile, runtime="1h", sbatch=sbatch)[1] == 60 * minutes


def test_a_study_without_a_runtime_takes_the_sites(fit):
    variables, profile = {"SBATCH_TIMELIMIT": "1:30:00"}, {"default-resources": ["runtime=7"]}
    assert fit(variables, {})[1:] == (5400, "Jobs ask for 1.5 h, as SBATCH_TIMELIMIT says")
    assert (fit(variables, profile)[1], fit({}, {})[1]) == (420, 4 * 3600)


@pytest.mark.system
def test_plain_snakemake_fits_screening_and_solving_to_its_default_partition(tmp_path):
    satisfiable = experiment(instances={"k": 3, "n": 20, "alpha": 3, "count": 2, "satisfiable": True})
    write_study(tmp_path, {"main": satisfiable}, cluster={"ranks": 1})
    defaults = ["--default-resources", "slurm_partition=other", "slurm_account=physics"]
    with sandbox(tmp_path, conf=PARTITIONS) as slurm:
        slurm.call(*SNAKEMAKE, *defaults)
        assert requested(slurm) == ["other physics OK 10:00"] * 2


@pytest.mark.parametrize(
    ("variables", "profile", "cause"),
    [
        ({"SBATCH_WAIT": "1"}, {}, "SBATCH_WAIT.*unset it"),
        ({"SBATCH_ARRAY_INX": "1-3"}, {}, "SBATCH_ARRAY_INX.*unset it"),
        (
            {},
            {"default-resources": {"slurm_extra": "'-p short'"}},
            "slurm_extra: -p is refused.*cluster.partition",
        ),
    ],
)
def test_a_setting_under_which_no_job_could_run_is_refused_beforehand(fit, variables, profile, cause):
    with pytest.raises(InputError, match=cause):
        fit(variables, profile)


@pytest.mark.system
@pytest.mark.parametrize(
    ("enclosing", "program", "ranks"),
    [
        ("", [*KSATLAB, *RUN], 2),
        (
            "sbatch --output=outer.txt --mem=100 --ntasks=3 --ntasks-per-node=3 --wrap",
            SNAKEMAKE,
            2,
        ),
        (
            "salloc --mem=100 --nodes=2 srun --ntasks=1 --nodes=1 --mpi=pmi2 --label --overcommit sh -c",
            [*KSATLAB, *RUN],
            1,
        ),
    ],
    ids=["on a login node", "plain Snakemake in a batch job", "in a step"],
)
def test_the_sites_variables_reach_the_ranks_and_an_enclosing_jobs_do_not(
    tmp_path, enclosing, program, ranks
):
    record = f"""sh -c 'env >{tmp_path}/$0.txt; exec "$@"'"""
    write_study(
        tmp_path,
        cluster={"ranks": ranks, "launcher": f"{record} job srun --mpi=pmi2 -n {{ranks}} {record} rank"},
    )
    with sandbox(tmp_path) as slurm:
        slurm.call(*(enclosing or "sh -c").split(), shlex.join(map(str, program)), **SETTINGS)
        wait_until(lambda: not slurm.call("squeue", "--noheader"), 300, pause=0.5)
        (job,) = slurm.jobs("--states=all")
        shown = slurm.call("scontrol", "show", "job", job.id)
    assert "ReqB:S:C:T=0:0:*:1" in shown and "Requeue=0" in shown
    assert (job.state, job.cpus, job.nodes) == ("COMPLETED", str(ranks), "1")
    in_job, in_rank = (
        dict(line.partition("=")[::2] for line in (tmp_path / f"{name}.txt").read_text().splitlines())
        for name in ("job", "rank")
    )
    assert in_job.items() >= SETTINGS.items() and in_rank.keys() >= SETTINGS.keys()
    enclosing_only = {
        "SLURM_MEM_PER_NODE",
        "SLURM_NTASKS_PER_NODE",
        "SLURM_STEP_ID",
        "SLURM_OVERCOMMIT",
        "PMI_FD",
    }
    assert not enclosing_only & in_job.keys() and "SLURM_LABELIO" not in in_rank


PARTITIONS = "PartitionName=other Nodes=ALL MaxTime=10\nPartitionName=third Nodes=ALL MaxTime=20"


def requested(slurm):
    """Return the partition, account, sharing and minutes of every job but the doctor's test of the launcher."""
    lines = slurm.call("squeue", "-h", "-t", "all", "-S", "i", "-o", "%P %a %h %l").splitlines()
    assert len({line.rpartition(" ")[0] for line in lines}) == 1, lines
    return [line for line in lines if not line.endswith(" 2:00")]


@pytest.mark.system
@pytest.mark.parametrize("source", ["SBATCH_PARTITION", "the profile"])
def test_doctor_the_dry_run_and_run_ask_for_the_same_in_a_folder_named_like_a_pattern(tmp_path, source):
    write_study(tmp_path, cluster={"ranks": 2, "nodes": 1})
    variables = {"SBATCH_PARTITION": "other", "SBATCH_ACCOUNT": "physics", "SBATCH_EXCLUSIVE": "exclusive"}
    profile = shutil.copytree(ROOT / "envs/profiles/slurm", tmp_path / "profile")
    if source == "the profile":
        defaults = {"slurm_partition": "other", "slurm_account": "physics", "slurm_extra": "'--exclusive'"}
        with (profile / "config.yaml").open("a") as stream:
            yaml.safe_dump({"default-resources": defaults}, stream)
        variables = {"SBATCH_PARTITION": "third", "SLURM_LABELIO": "1", "SBATCH_ERROR": "/dev/null"}
    (parent := tmp_path / "100%runs-%j%%-%5u").mkdir()
    arguments = ["study.yaml", "--profile", profile, "--out", parent / "out"]
    with sandbox(tmp_path, conf=PARTITIONS) as slurm:
        said = [
            slurm.ksatlab(*words, *arguments, **variables)
            for words in (["doctor"], ["run", "--dry-run"], ["run"])
        ]
        assert requested(slurm) == ["other physics NO 10:00"] * 2
    assert all(f"partition other, as {source} says" in text and "limit, 10.0 min" in text for text in said)
    assert "ok      SLURM launcher" in said[0] and "Jobs get whole nodes" in said[1]
    assert len(exported(parent / "out")) == 4 and list(parent.glob("out/_logs/slurm/rule_solve/*/[0-9]*.log"))
    assert list(tmp_path.glob("100*")) == [parent]


@pytest.mark.system
def test_a_state_of_a_later_slurm_is_waited_for_in_the_queue_and_not_after_the_end(tmp_path):
    """A wrapper renames two states, and SLURM itself still says which jobs are in the queue."""
    write_study(tmp_path, cluster={"ranks": 2, "sbatch": ["--hold"]})
    (wrapper := tmp_path / "bin" / "squeue").parent.mkdir()
    wrapper.write_text(
        f'#!/bin/sh\n{shutil.which("squeue")} "$@" | sed "s/PENDING/BREWING/; s/COMPLETED/SERVED/"\n'
    )
    wrapper.chmod(0o755)
    with sandbox(tmp_path, conf="MinJobAge=3600") as slurm:  # squeue shows an ended job for that long
        run = slurm.start(*RUN, PATH=f"{wrapper.parent}:{os.environ['PATH']}")
        run.until(lambda: "SLURM says: BREWING" in run.said)
        slurm.call("scontrol", "release", "1")
        assert "resubmitting" not in run.wait()
        assert [job.state for job in slurm.jobs("--states=all")] == ["COMPLETED"]
