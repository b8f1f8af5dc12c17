"""The output of `ksatlab run --dry-run`."""

from collections import defaultdict

from ksatlab.base.numbers import format_bytes, format_number
from ksatlab.base.plurals import agreeing
from ksatlab.runner.control.forecast import Forecast
from ksatlab.runner.control.status import planned_line
from ksatlab.runner.job_spec import JobSpec
from ksatlab.runner.progress import format_seconds


def show_forecast(forecast: Forecast) -> None:
    missing = sum(forecast.missing.values())
    verb = agreeing(missing - forecast.shared, "remains", "remain")
    print(planned_line(forecast.planned, missing, forecast.shared, verb))
    for name, count in forecast.missing.items():
        print(f"  {name}: {count:,} {agreeing(count, 'remains', 'remain')}")
    hours = format_number(forecast.core_hours)
    disk = format_bytes(forecast.disk_bytes)
    print(
        f"At most {hours} core-hours and {disk} of disk, if every run reaches its cutoff at this machine's speed"
    )
    if jobs := [job for job in forecast.jobs if job.resources]:
        _show_billing(jobs, forecast.core_hours)
    for note in forecast.notes:
        print(note)


def _show_billing(jobs: list[JobSpec], core_hours: float) -> None:
    alike: dict[str, list[JobSpec]] = defaultdict(list)
    for job in jobs:
        alike[_describe_request(job)].append(job)
    for request, same in alike.items():
        experiments = dict.fromkeys(name for job in same for name in job.runs)
        print(f"SLURM: {len(same):,} job(s) of {request} (for {', '.join(experiments)})")
    per_rank = max(job.billed_cpus / job.ranks for job in jobs)
    per_round = sum(job.billed_cpus * job.resources["runtime"] / 60 for job in jobs)
    print(
        f"Billed: at most {format_number(per_round)} CPU-hours for these jobs, if they run to their time limit. "
        "Further jobs follow if runs remain then. "
        f"The core-hours above are billed as up to {format_number(per_rank * core_hours)}, plus what ranks spend idle"
    )


def _describe_request(job: JobSpec) -> str:
    resources = job.resources
    cpus = job.ranks * resources["cpus_per_task"]
    return (
        f"{job.ranks:,} rank(s) on {cpus:,} CPUs with {resources['mem_mb_per_cpu']:,} MB "
        f"per CPU, for {format_seconds(60 * resources['runtime'])}, billed as {format_number(job.billed_cpus)} CPUs"
    )
