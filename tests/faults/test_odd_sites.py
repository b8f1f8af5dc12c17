"""Ordinary sites that differ from a plain SLURM, each on a real one."""

import os
import shutil
import subprocess
import sys

import pytest

from tests.sandbox import sandbox
from tests.support import KSATLAB, ROOT, exported, write_files, write_study

RUN = ("run", "study.yaml", "--profile", "slurm")
DENIED = "echo Access/permission denied >&2; exit 1"
# SLURM takes the first job, but sbatch does not live to hear of it.
TIMES_OUT = """
if mkdir "$(dirname "$0")/once" 2>/dev/null; then
    {sbatch} "$@" > /dev/null
    echo "sbatch: error: Batch job submission failed: Socket timed out on send/recv operation" >&2
    exit 1
fi
exec {sbatch} "$@"
"""


def wrapped(folder, **scripts):
    """Return a PATH on which these scripts come before SLURM's commands."""
    for name, text in scripts.items():
        write_files(folder / "bin", {name: "#!/bin/sh\n" + text.format(sbatch=shutil.which("sbatch"))})
        (folder / "bin" / name).chmod(0o755)
    return f"{folder / 'bin'}:{os.environ['PATH']}"


def all_jobs(slurm, field):
    return slurm.call("squeue", "--noheader", "--states=all", f"--format={field}").split()


@pytest.mark.system
def test_a_site_that_greets_and_hides_its_nodes_runs_a_study_without_a_memory_request(tmp_path):
    write_study(tmp_path, cluster={"ranks": 2, "memory": "none"})
    greets = 'echo "Checking submit host login2 ... fine"; exec {sbatch} "$@"'
    path = wrapped(tmp_path, sbatch=greets, sinfo=DENIED, scontrol=DENIED, sacct=DENIED, sacctmgr=DENIED)
    with sandbox(tmp_path) as slurm:
        slurm.ksatlab(*RUN, PATH=path)
        assert all_jobs(slurm, "%m") == ["0"]
    assert len(exported(tmp_path / "results")) == 4


@pytest.mark.system
def test_a_job_that_was_taken_although_sbatch_timed_out_is_not_submitted_again(tmp_path):
    write_study(tmp_path, cluster={"ranks": 2})
    with sandbox(tmp_path) as slurm:
        slurm.ksatlab(*RUN, PATH=wrapped(tmp_path, sbatch=TIMES_OUT))
        assert all_jobs(slurm, "%T") == ["COMPLETED"]
    assert len(exported(tmp_path / "results")) == 4


@pytest.mark.system
def test_a_drained_partition_is_waited_for_on_nodes_with_threads_and_no_declared_memory(tmp_path):
    write_study(tmp_path, cluster={"ranks": 2, "partition": "odd"})
    conf = """
NodeName=n3 NodeHostname=localhost NodeAddr=127.0.0.1 Port=16823 CoresPerSocket=2 ThreadsPerCore=2
PartitionName=odd Nodes=n3 State=DRAIN
"""
    with sandbox(tmp_path, conf=conf) as slurm:
        forecast = slurm.ksatlab(*RUN, "--dry-run")
        assert "the site's default memory" in forecast and "--hint=nomultithread" in forecast
        run = slurm.start(*RUN)
        run.until(lambda: "inactive or drain" in run.said)
        slurm.call("scontrol", "update", "partition=odd", "nodes=n1", "state=up")
        run.wait()
    assert len(exported(tmp_path / "results")) == 4


@pytest.mark.parametrize(
    "words",
    [
        [*KSATLAB, "doctor"],
        [*KSATLAB, "run"],
        [sys.executable, "-m", "snakemake", "--snakefile", ROOT / "Snakefile", "--cores=1"],
    ],
    ids=["doctor", "run", "Snakefile"],
)
def test_an_unsupported_package_is_named_with_what_to_install(tmp_path, words):
    write_files(tmp_path, {"site/numba-0.1.dist-info/METADATA": "Name: numba\nVersion: 0.1\n"})
    path = os.pathsep.join(filter(None, [str(tmp_path / "site"), os.environ.get("PYTHONPATH")]))
    done = subprocess.run(
        words, cwd=tmp_path, env=os.environ | {"PYTHONPATH": path}, capture_output=True, text=True
    )
    said = done.stdout + done.stderr
    assert done.returncode == 1 and "has numba 0.1" in said and "pip install 'numba<" in said
    assert not (tmp_path / "results").exists()
