"""Trying a site out: whether MPI starts, and whether SLURM would run a study's jobs."""

import contextlib
import json
import re
import secrets
import shlex
import subprocess
import time
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from ksatlab.base.errors import KsatlabError
from ksatlab.base.paths import sbatch_log_pattern
from ksatlab.runner.site.launchers import STEP, check_world, local_launcher, slurm_launcher
from ksatlab.runner.site.profile import step_environment
from ksatlab.runner.site.queue import QueuedJob, active_jobs, cancel, read_queue
from ksatlab.runner.site.reasons import (
    SETTLE_SECONDS,
    advice,
    explain_refusal,
    is_final,
    why_never_starts,
    will_pass,
)
from ksatlab.runner.site.requests import sbatch_options
from ksatlab.runner.site.sbatch import setting
from ksatlab.runner.snakemake_adapter.supervision import JobId
from ksatlab.store.format.provenance import software

_QUEUE_SECONDS = 120
_REASON_SECONDS = 6
_LOG = "trial.out"


class Inconclusive(Exception):
    """A check found something that may matter, but that need not stop a study."""


def probe(folder: Path) -> None:
    """Run on each rank of a trial job, and print the hosts that can see the folder."""
    from mpi4py import MPI

    hosts = MPI.COMM_WORLD.gather(MPI.Get_processor_name() if folder.is_dir() else None)
    if hosts is not None:
        print("probe:", json.dumps({"hosts": hosts, "mpi": software()["mpi"]}), flush=True)


def try_local_mpi(scratch: Path) -> str:
    launcher = local_launcher(2)
    command = [*launcher, *STEP, "probe", str(scratch)]
    trial = subprocess.run(
        command, capture_output=True, text=True, timeout=120, stdin=subprocess.DEVNULL, env=step_environment()
    )
    return _check_probe_output(trial.stdout + trial.stderr, launcher, 2, scratch)


def try_request(scratch: Path, resources: Mapping[str, Any]) -> None:
    """Submit a job that ends at once, and see what SLURM makes of its request.

    SLURM checks its limits only for a job that may start now. `--test-only` and `--hold` skip those checks.
    """
    options = sbatch_options(resources)
    if "Preempts" in _sbatch([*options, "--test-only"], "true").stderr:
        raise Inconclusive("a trial of the study's request would preempt other jobs, so it is untested")
    with _submitted(scratch, options, "true") as (name, job):
        if (queued := _await_end(name, job, _REASON_SECONDS)) and (hint := advice(queued.why_not_running)):
            raise Inconclusive(f"a trial job waits; SLURM says: {queued.why_not_running}{hint}")


def try_launcher(scratch: Path, resources: Mapping[str, Any], chosen: str | None) -> str:
    """Start MPI in a small job, on two nodes if the study's jobs may span nodes."""
    ranks = min(resources["tasks"], 2)
    launcher = slurm_launcher(chosen, ranks, resources["cpus_per_task"])
    small = {**resources, "tasks": ranks, "runtime": min(2, int(resources["runtime"]))}
    small["nodes"] = "1-2" if min(int(resources.get("nodes", 2)), ranks) == 2 else 1
    options = [*sbatch_options(small), "--spread-job"]
    with _submitted(scratch, options, shlex.join([*launcher, *STEP, "probe", str(scratch)])) as (name, job):
        if queued := _await_end(name, job, _QUEUE_SECONDS):
            reason = f" (SLURM says {queued.why_not_running})" if queued.why_not_running else ""
            raise Inconclusive(
                f"the trial job did not run within {_QUEUE_SECONDS} s{reason}, so the launcher is untested"
            )
    if not (scratch / _LOG).exists():
        raise KsatlabError(f"the trial job left no output: the nodes may not see {scratch.parent}")
    return _check_probe_output((scratch / _LOG).read_text(errors="replace"), launcher, ranks, scratch)


@contextlib.contextmanager
def _submitted(scratch: Path, options: list[str], command: str) -> Iterator[tuple[str, JobId]]:
    """Submit a job, yield its name and id, and cancel it afterwards."""
    name = f"ksatlab-doctor-{secrets.token_hex(4)}"
    log = sbatch_log_pattern(scratch, _LOG)
    files = [f"--chdir={scratch}", f"--output={log}", f"--error={log}"]
    done = _sbatch(["--parsable", "--export=ALL", f"--job-name={name}", *files, *options], command)
    if done.returncode:
        clusters = (setting("clusters", options) or "").split(",")
        cancel(active_jobs(name, clusters))  # After a timeout, SLURM may have taken it all the same.
        passes = not is_final(done.stderr, clusters) and will_pass(done.stderr, clusters)
        raise (Inconclusive if passes else KsatlabError)(explain_refusal(done.stderr))
    job = JobId.from_sbatch(done.stdout)
    try:
        yield name, job
    finally:
        cancel(active_jobs(name, [job.cluster]))


def _sbatch(options: list[str], command: str) -> subprocess.CompletedProcess[str]:
    script, environment = f"#!/bin/sh\n{command}\n", step_environment()
    return subprocess.run(
        ["sbatch", *options], input=script, capture_output=True, text=True, timeout=60, env=environment
    )


def _await_end(name: str, job: JobId, seconds: float) -> QueuedJob | None:
    """Return the job if it has not ended in time."""
    began = time.monotonic()
    while True:
        queue, waited = read_queue(name, job.cluster), time.monotonic() - began
        if queue is None and waited > seconds:
            raise Inconclusive("SLURM took a trial job, but squeue does not answer")
        if queue is not None:
            if not (queued := queue.get(job)) or queued.has_ended:
                return None
            if queued.is_waiting and waited > SETTLE_SECONDS and (obstacle := why_never_starts(queued)):
                raise KsatlabError(f"a job can never start: {obstacle}")
            if waited > seconds:
                return queued
        time.sleep(0.5)


def _check_probe_output(output: str, launcher: list[str], ranks: int, folder: Path) -> str:
    # Under SLURM_LABELIO, srun puts the rank before each line.
    answers = [json.loads(text) for text in re.findall(r"^(?: *\d+: )?probe:(.*)", output, re.MULTILINE)]
    if not answers:
        raise KsatlabError(
            f"`{shlex.join(launcher)}` did not start MPI: {output.strip()[-600:] or 'no output'}"
        )
    hosts = answers[0]["hosts"]
    check_world(len(hosts), ranks, launcher)
    if None in hosts:
        raise KsatlabError(f"the ranks cannot see {folder.parent}; --out must be on a shared file system")
    size = "1 rank" if ranks == 1 else f"{ranks} ranks"
    return f"one world of {size} on {', '.join(sorted(set(hosts)))} ({answers[0]['mpi']})"
