"""This subclass of Snakemake's SLURM executor lets a `Supervisor` decide about ksatlab's jobs.

The original waits for ever on a job that was cancelled under accounting, was preempted or can never start, and it
polls as seldom as every three minutes. It also forgets which cluster a job went to, and so may cancel another job
that has the same id. The jobs of a user's own rules are left to the original, except for cancelling them.
"""

import os
import re
import shlex
import threading
import time
from collections.abc import AsyncIterator, Iterator
from pathlib import Path
from typing import Any, ClassVar

import snakemake_executor_plugin_slurm as slurm_plugin
from snakemake_executor_plugin_slurm.submit_string import get_submit_command
from snakemake_interface_executor_plugins.executors.base import SubmittedJobInfo

from ksatlab.base.paths import sbatch_log_pattern
from ksatlab.runner.snakemake_adapter.supervision import (
    PLACEMENT_RESOURCES,
    Action,
    JobId,
    Submission,
    Supervisor,
)

_MIN_POLL_SECONDS = 1.0
_MAX_POLL_SECONDS = 20
_RETRY_SUBMISSION_SECONDS = 30
_last_sbatch = threading.local()  # the executor submits from several threads
_sbatch_params: dict[Any, dict[str, Any]] = {}  # of each job's last submission


def install(executor_plugin: Any, supervisor: Supervisor) -> None:
    """Make Snakemake use `SupervisedExecutor`. A workflow has one supervisor for each study that it imports."""
    SupervisedExecutor.supervisors.append(supervisor)
    executor_plugin.executor = SupervisedExecutor
    slurm_plugin.validate_or_get_slurm_job_id = _parse_id_and_keep_cluster
    slurm_plugin.get_submit_command = _submit_command_with_literal_folder


def _submit_command_with_literal_folder(job: Any, params: dict[str, Any], **options: Any) -> str:
    """The original lets sbatch read a `%` in the log's folder as a pattern."""
    _sbatch_params[job] = params
    log = Path(params["slurm_logfile"])
    return get_submit_command(
        job, params | {"slurm_logfile": sbatch_log_pattern(log.parent, log.name)}, **options
    )


def _parse_id_and_keep_cluster(_: str, output: str) -> str:
    """Only here does the executor pass on the whole output of sbatch."""
    number, _last_sbatch.cluster = JobId.from_sbatch(output)
    return number


class SupervisedExecutor(slurm_plugin.Executor):
    supervisors: ClassVar[list[Supervisor]] = []
    _poll_seconds = _MIN_POLL_SECONDS
    _is_cancelled = False

    def __post_init__(self, test_mode: bool = False) -> None:
        super().__post_init__(test_mode)
        self._used_clusters: set[str] = set()
        # The original refuses a path with `%j` in it, so it must not see the folders above the working directory.
        self.slurm_logdir: Path = Path(os.path.relpath(self.slurm_logdir.resolve()))
        if not self.workflow.modules:
            self.run_uuid: str = f"ksatlab-{self.run_uuid}"
            # Otherwise the executor pastes the folder's name into a shell command, between double quotes.
            self.workflow.executor_settings.pass_command_as_script = True

    def _claim(self, job: Any) -> tuple[Supervisor, str] | None:
        """Return the job's supervisor and the name that it gives the job, if it has one."""
        outputs = [] if job.is_group() else [Path(output).absolute() for output in job.output]
        for supervisor in self.supervisors:
            if name := supervisor.claim(outputs):
                return supervisor, name
        return None

    def get_account_arg(self, job: Any) -> Iterator[str]:
        """Leave the account to sbatch. The original guesses one, and refuses any where there is no accounting."""
        if not self._claim(job):
            yield from super().get_account_arg(job)
        elif account := job.resources.get("slurm_account"):
            yield f" -A {shlex.quote(str(account))}"
        else:
            yield ""

    def get_partition_arg(self, job: Any) -> str:
        """Leave the default to sbatch. The original names the local default, which another cluster may lack."""
        if self._claim(job) and not job.resources.get("slurm_partition") and not self._partitions:
            return ""
        return super().get_partition_arg(job)

    def run_job(self, job: Any) -> None:
        """Submit or resubmit a job."""
        if self._is_cancelled:
            return
        if claim := self._claim(job):
            supervisor, name = claim
            self._apply_default_resources(job)
            supervisor.before_submission(name, self.run_uuid, dict(job.resources.items()))
            self._poll_seconds = _MIN_POLL_SECONDS
        super().run_job(job)

    def _apply_default_resources(self, job: Any) -> None:
        """Snakemake gives a rule no default for a resource that the rule names, even if its value is None."""
        context = {
            "input": job.input,
            "attempt": job.attempt,
            "threads": job.threads,
            "rulename": job.rule.name,
        }
        for name, default in self.workflow.resource_settings._parsed_default_resources.items():
            if name in PLACEMENT_RESOURCES and job.resources.get(name) is None:
                value = default.evaluate(job.wildcards, async_run=self.workflow.async_run, **context).value
                if value is not None:
                    job.add_aux_resource(name, value)

    def _report_job_submission_threadsafe(self, job_info: SubmittedJobInfo) -> None:
        cluster = job_info.aux["cluster"] = _last_sbatch.cluster
        self._used_clusters.add(cluster)
        if claim := self._claim(job_info.job):
            claim[0].after_submission(cluster)
        super()._report_job_submission_threadsafe(job_info)

    def report_job_error(self, job_info: SubmittedJobInfo, msg: str | None = None, **kwargs: Any) -> None:
        if job_info.external_jobid is None and (claim := self._claim(job_info.job)):
            supervisor, name = claim
            quoted = re.search(r"The error message was '(.*?)'\.\n", msg or "", re.DOTALL)
            if supervisor.should_retry_submission(name, quoted[1] if quoted else msg or ""):
                delayed = _resubmit_later(job_info, _RETRY_SUBMISSION_SECONDS)
                self.report_job_submission(delayed, register_job=False)
                return
        super().report_job_error(job_info, msg, **kwargs)

    def cancel_jobs(self, active_jobs: list[SubmittedJobInfo]) -> None:
        """Cancel by job name and cluster. The original passes bare ids to scancel."""
        self._is_cancelled = True
        for supervisor in self.supervisors:
            supervisor.cancel_all(self.run_uuid, list(self._used_clusters))

    async def check_active_jobs(self, active_jobs: list[SubmittedJobInfo]) -> AsyncIterator[SubmittedJobInfo]:
        supervised: dict[Supervisor, list[tuple[str, SubmittedJobInfo]]] = {}
        others = []
        for info in active_jobs:
            if claim := self._claim(info.job):
                supervised.setdefault(claim[0], []).append((claim[1], info))
            else:
                others.append(info)
        if others:
            async for info in super().check_active_jobs(others):
                yield info
        for supervisor, jobs in supervised.items():
            for info in self._poll(supervisor, jobs):
                yield info
        if supervised or not others:
            configured = self.workflow.remote_execution_settings.seconds_between_status_checks
            longer = min(1.15 * self._poll_seconds, max(_MAX_POLL_SECONDS, configured))
            self._poll_seconds = longer if supervised else _MIN_POLL_SECONDS
            self.next_seconds_between_status_checks = self._poll_seconds

    def _poll(
        self, supervisor: Supervisor, jobs: list[tuple[str, SubmittedJobInfo]]
    ) -> Iterator[SubmittedJobInfo]:
        """Carry out the supervisor's decisions, and yield the jobs that stay active."""
        due, submissions = [], []
        for name, info in jobs:
            if time.monotonic() < info.aux.get("resubmit_at", 0):
                yield info
                continue
            due.append(info)
            cluster, log = info.aux.get("cluster", ""), info.aux.get("slurm_logfile")
            comment = _sbatch_params.get(info.job, {}).get("comment_str", "")
            submissions.append(
                Submission(name, info.external_jobid, cluster, log and log.absolute(), comment)
            )
        for info, (action, seconds, (number, cluster)) in zip(due, supervisor.poll(submissions), strict=True):
            if action is Action.WAIT:
                self._poll_seconds = min(self._poll_seconds, seconds or self._poll_seconds)
                yield info
                continue
            self._poll_seconds = _MIN_POLL_SECONDS
            if action is Action.FOLLOW:
                log = Path(_sbatch_params[info.job]["slurm_logfile"])
                aux = {"cluster": cluster, "slurm_logfile": log.with_name(log.name.replace("%j", number))}
                yield SubmittedJobInfo(info.job, number, aux)
            elif action is Action.RESUBMIT and seconds:
                yield _resubmit_later(info, seconds)
            elif action is Action.RESUBMIT:
                self.run_job(info.job)
            elif action is Action.FAIL:
                self.report_job_error(info)
            else:
                self._succeed(info)

    def _succeed(self, info: SubmittedJobInfo) -> None:
        # The job may have been killed after it stored its last run, but before it wrote its marker.
        for marker in map(Path, info.job.output):
            marker.parent.mkdir(parents=True, exist_ok=True)
            marker.touch()
        self.report_job_success(info)


def _resubmit_later(info: SubmittedJobInfo, seconds: float) -> SubmittedJobInfo:
    """Return a placeholder that stays among the active jobs until it is time to resubmit."""
    return SubmittedJobInfo(info.job, aux={"resubmit_at": time.monotonic() + seconds})
