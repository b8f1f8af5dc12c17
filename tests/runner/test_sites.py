"""Containers, read-only homes, notebooks' settings, site profiles and limits on memory."""

import os
import subprocess

import h5py
import pytest

import ksatlab
from ksatlab.base import machine
from ksatlab.base.compiler.caching import cache_folder
from ksatlab.formula import limits
from ksatlab.runner.control import job_assignment
from ksatlab.runner.site import requests
from ksatlab.runner.site.partitions import Node, Partition
from ksatlab.runner.site.profile import Site
from ksatlab.store.format import hdf5
from ksatlab.study.planner import plan_study
from tests.support import KSATLAB, command, experiment, run_here, write_study

DRAWN = {"main": experiment(instances={"k": 3, "n": 20, "alpha": [3, 3.5], "count": 2}, analyses=["energy"])}


def as_a_stranger(folder, *arguments, without=(), **variables):
    """As a user with no entry in /etc/passwd, whose `home` is mounted read-only."""
    (folder / "home").mkdir(exist_ok=True)
    script = 'mount -t tmpfs -o ro tmpfs home && exec unshare --map-user=54321 "$@"'
    prefix = ["unshare", "--map-root-user", "--mount", "sh", "-c", script, "-"]
    if subprocess.run([*prefix, "true"], cwd=folder, capture_output=True).returncode:
        pytest.skip("private users and mounts are not allowed here")
    environment = {
        n: v for n, v in os.environ.items() if n not in (*without, "XDG_CACHE_HOME", "KSATLAB_CACHE")
    }
    environment |= {"TMPDIR": str(folder)} | variables
    done = subprocess.run(
        [*prefix, *KSATLAB, *arguments],
        cwd=folder,
        env=environment,
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert not done.stderr, done.stderr
    return done


@pytest.mark.system
@pytest.mark.parametrize("home", ["read-only", "none"])
def test_a_container_with_no_name_for_its_user_and_no_home_to_write_to(tmp_path, home):
    write_study(tmp_path, DRAWN)
    variables = {"HOME": str(tmp_path / "home")} if home == "read-only" else {}
    variables["KSATLAB_CACHE"] = str(cache_folder().parent)
    done = as_a_stranger(
        tmp_path, "run", "study.yaml", "--cores=2", without=("USER", "LOGNAME", "HOME"), **variables
    )
    assert done.returncode == 0 and (tmp_path / "results/main/figures/energy.png").exists()
    assert as_a_stranger(tmp_path, "report", "results", without=["HOME"], **variables).returncode == 0


def test_kernels_are_cached_in_a_private_folder_where_the_home_will_not_do(tmp_path):
    done = as_a_stranger(tmp_path, "generate", "--k=3", "--n=9", "--alpha=1", without=["HOME"])
    (cache,) = tmp_path.glob("ksatlab-cache-*")
    assert (
        "p cnf 9 9" in done.stdout and list(cache.glob("ksatlab/*/*")) and cache.stat().st_mode & 0o077 == 0
    )


@pytest.mark.system
def test_a_notebooks_backend_a_matplotlibrc_and_a_site_profile_change_nothing(tmp_path):
    study = write_study(tmp_path, DRAWN)
    (tmp_path / "rc").write_text("text.usetex: True\nfont.size: 40\nsavefig.bbox: tight\nbackend: qtagg\n")
    (tmp_path / "site").mkdir()
    (tmp_path / "site" / "config.yaml").write_text("executor: cluster-generic\njobs: 50\n")
    settings = {
        "MPLBACKEND": "module://matplotlib_inline.backend_inline",
        "MATPLOTLIBRC": str(tmp_path / "rc"),
        "SNAKEMAKE_PROFILE": str(tmp_path / "site"),
    }
    command("run", study, "--out", tmp_path / "out", "--cores", 1, env=os.environ | settings)
    command("report", tmp_path / "out", "--out", tmp_path / "again", env=os.environ | settings)
    command("report", tmp_path / "out", "--out", tmp_path / "plain")
    assert (
        len(
            {(tmp_path / name / "main/figures/energy.png").read_bytes() for name in ("out", "again", "plain")}
        )
        == 1
    )


def test_h5py_and_ksatlab_read_one_file_at_once_in_either_order(tmp_path):
    run_here(write_study(tmp_path), tmp_path / "out")
    with h5py.File(tmp_path / "out/main/runs.h5") as file:
        results = ksatlab.load(tmp_path / "out")
        assert len(results.runs) == len(file["runs/run"]) == 4
    with h5py.File(tmp_path / "out/main/runs.h5") as file:
        assert len(results.trace(file["runs/run"][0].decode()))


def test_an_intact_file_is_never_called_damaged(tmp_path, monkeypatch):
    run_here(write_study(tmp_path), tmp_path / "out")

    def refuse(*_, **__):
        raise OSError("unable to open file (stale file handle)")

    monkeypatch.setattr(hdf5.h5py, "File", refuse)
    with pytest.raises(ksatlab.KsatlabError, match=r"is intact, but could not be read.*stale file handle"):
        ksatlab.load(tmp_path / "out")


CGROUPS = {
    "version 2, limited above": (
        "0::/jobs/mine",
        "/ {} rw - cgroup2 cgroup2 rw",
        {"jobs/memory.max": "1000000000", "jobs/mine/memory.max": "max", "jobs/cpu.max": "50000 100000"},
    ),
    "version 1, in a container": (
        "4:cpu,memory:/docker/abc",
        "/docker/abc {} rw - cgroup cgroup rw,cpu,memory",
        {"memory.limit_in_bytes": "1000000000", "cpu.cfs_quota_us": "100000", "cpu.cfs_period_us": "100000"},
    ),
}


@pytest.mark.parametrize("name", CGROUPS)
def test_the_limits_of_a_control_group_are_read(tmp_path, monkeypatch, name):
    groups, mount, files = CGROUPS[name]
    for file, text in {"cgroup": groups, "mountinfo": f"1 0 0:1 {mount.format(tmp_path)}", **files}.items():
        (tmp_path / file).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / file).write_text(f"{text}\n")
    monkeypatch.setattr(machine, "_PROCESS", tmp_path)
    assert (machine.memory_bytes.__wrapped__(), machine.core_count()) == (10**9, 1)


def first_job(folder, site, repeats, **cluster):
    plan = plan_study(str(write_study(folder, {"main": experiment(repeats=repeats)}, cluster=cluster)))
    (job,) = job_assignment.assign_jobs(plan, {"main": plan.experiments[0].runs()}, "s", site)
    return job


def test_a_local_run_takes_fewer_ranks_or_is_refused_where_memory_is_short(tmp_path, monkeypatch):
    for module in (job_assignment, limits):
        monkeypatch.setattr(module, "memory_bytes", lambda: 2 << 30)
    job = first_job(tmp_path, Site(16, may_use_fewer=True), 10)
    assert job.ranks == 3 and "Using 3 of 16 cores" in job.notes[0]
    assert first_job(tmp_path, Site(6), 10).ranks == 6
    with pytest.raises(ksatlab.InputError, match=r"fewer --cores.* has 2.1 GB"):
        first_job(tmp_path, Site(16), 10)


def partition(**changes):
    plain = {"seconds": 1e18, "megabytes_per_cpu": 1e18, "nodes": [Node(64, 10**6, 1)], "is_exclusive": False}
    return Partition("p", True, **plain | changes)


def test_the_dispatchers_memory_is_asked_for_once_and_not_for_every_rank(tmp_path, monkeypatch):
    monkeypatch.setattr(requests, "chosen_partitions", lambda *_: [partition()])
    few, many = (first_job(tmp_path, Site(1, is_slurm=True), repeats, ranks=64) for repeats in (16, 250_016))
    extra = 64 * (many.resources["mem_mb_per_cpu"] - few.resources["mem_mb_per_cpu"])
    assert extra == pytest.approx(1_000_000 * 300 / 2**20, abs=64)


def test_the_memory_of_a_faster_layout_is_asked_for_unless_it_costs_cpus_or_the_user_has_said(
    tmp_path, monkeypatch
):
    def job(solver, per_cpu=1e18, steps=10**9, **cluster):
        monkeypatch.setattr(requests, "chosen_partitions", lambda *_: [partition(megabytes_per_cpu=per_cpu)])
        large = experiment(
            instances={"k": 4, "n": 10**6, "alpha": 9.6, "count": 1}, solvers=[solver], max_steps=steps
        )
        plan = plan_study(str(write_study(tmp_path, {"main": large}, cluster=cluster)))
        (job,) = job_assignment.assign_jobs(
            plan, {"main": plan.experiments[0].runs()}, "s", Site(1, is_slurm=True)
        )
        return job.resources["cpus_per_task"] * job.resources["mem_mb_per_cpu"], job.spare_bytes >> 20

    needed, none = job("chainsat")
    asked, spare = job("fms")
    assert none == 0 and asked == needed + spare and 750 < spare < 1000
    assert job("fms", steps=10**7) == (needed, 0)  # too few to change the layout
    assert job("fms", per_cpu=needed + 100) == (needed, 0)
    assert job("fms", memory=f"{needed + 5}M") == (needed + 5, 5)


@pytest.mark.parametrize(
    ("changes", "cluster", "cpus", "megabytes", "note"),
    [
        ({}, {"memory": "2.5G"}, 1, 2560, ""),
        ({"megabytes_per_cpu": 1000}, {"memory": "2.5G"}, 3, 854, "3 CPUs are billed"),
        ({"is_exclusive": True}, {"memory": "1G"}, 1, 1024, "whole nodes"),
        ({"megabytes_per_cpu": 100}, {"memory": "none"}, 1, None, ""),
        ({"nodes": [Node(64, 1, 1)]}, {}, 1, None, ""),
        ({"nodes": [Node(64, 1, 1)]}, {"memory": "1G"}, 1, 1024, ""),
        ({"nodes": [Node(64, 10**6, 2)]}, {"memory": "1G"}, 1, 1024, "--hint=nomultithread"),
        ({"nodes": [Node(64, 10**6, 2)]}, {"memory": "1G", "sbatch": "--hint=nomultithread"}, 1, 1024, ""),
    ],
)
def test_what_is_requested(tmp_path, monkeypatch, changes, cluster, cpus, megabytes, note):
    monkeypatch.setattr(requests, "chosen_partitions", lambda *_: [partition(**changes)])
    job = first_job(tmp_path, Site(1, is_slurm=True), 1, **cluster)
    assert (job.resources["cpus_per_task"], job.resources.get("mem_mb_per_cpu")) == (cpus, megabytes)
    assert [note in each for each in job.notes] == [True] * bool(note)


def test_hidden_nodes_do_not_count_as_nodes_of_one_cpu(tmp_path, monkeypatch):
    def resources(**changes):
        monkeypatch.setattr(requests, "chosen_partitions", lambda *_: [partition(**changes)])
        return first_job(tmp_path, Site(1, is_slurm=True), 4).resources

    assert resources(nodes=[]) == resources()


@pytest.mark.parametrize(
    ("content", "cause"),
    [("a: b".encode("utf-16"), "UTF-8"), (b"a:\n\tb: c", "line 2"), (b"- a", "keys and values")],
)
def test_a_faulty_profile_is_refused_with_its_cause(tmp_path, content, cause):
    (tmp_path / "config.yaml").write_bytes(content)
    with pytest.raises(ksatlab.InputError, match=f"config.yaml.*{cause}"):
        Site.choose(1, str(tmp_path))
