"""What SLURM means when it refuses a job or leaves it waiting, and which key of the study bears on that.

Only SLURM knows how a site's limits combine, so nothing here predicts what it will do.
"""

import re
from collections.abc import Sequence

from ksatlab.runner.site import slurm
from ksatlab.runner.site.queue import QueuedJob, has_jobs

SETTLE_SECONDS = 3  # SLURM's first reason for a wait is often not its last
_TIME = "lower cluster.runtime"
_CPUS = "lower cluster.ranks, and raise cluster.jobs in their place"
_NODES = "change cluster.nodes or cluster.ranks"
# These concern the job's own request, so no wait removes them. The first that matches holds.
_FINAL_REASONS = {
    r"PartitionTimeLimit|(QOS|Assoc)MaxWallDurationPerJob|(QOS|Assoc)Max\w*MinutesPerJob": _TIME,
    r"(QOS|Assoc)MaxNodePerJob": _NODES,
    r"(QOS|Assoc)MaxMem\w*Per(Job|Node)|MaxMemPerLimit": "lower cluster.memory or cluster.ranks",
    r"(QOS|Assoc)Max\w*Per(Job|Node)": _CPUS,
    r"QOSMin": "raise cluster.ranks, or change cluster.qos",
    r"PartitionConfig": "change cluster.ranks, cluster.nodes, cluster.memory or cluster.partition",
    r"BadConstraints": "change cluster.constraint, cluster.nodes or cluster.sbatch",
    r"AccountNotAllowed|Job's account not permitted": "change cluster.account or cluster.partition",
    r"QOSNotAllowed|Job's QOS not permitted": "change cluster.qos or cluster.partition",
    r"DependencyNeverSatisfied": "change cluster.sbatch",
}
# These may be due to the request, but also to other jobs, to nodes that are down, or to a site without accounting.
_REASONS = _FINAL_REASONS | {
    r"PartitionNodeLimit|(QOS|Assoc)(Max|Grp)Node": _NODES,
    r"(QOS|Assoc)(MaxCpu|GrpCpuLimit)": _CPUS,
    r"(QOS|Assoc)(Max|Grp)Mem": "lower cluster.memory or cluster.ranks",
    r"InvalidAccount": "change cluster.account",
    r"InvalidQOS": "change cluster.qos",
}
# What sbatch says of a request that it will never take.
_FINAL_REFUSALS = _FINAL_REASONS | {
    r"[Ii]nvalid account": "change cluster.account",
    r"[Ii]nvalid partition|No partition specified": "change cluster.partition",
    r"Invalid qos": "change cluster.qos",
    r"Invalid feature": "change cluster.constraint",
    r"time limit is invalid": _TIME,
    r"Memory specification": "lower cluster.memory, or set it to none",
    r"[Nn]ode count|CPU count|processors requested|node configuration": _NODES,
    r"unrecognized option|invalid option|Unable to open file": "change cluster.sbatch",
}
_SUBMIT_LIMIT = r"MaxSubmit|SubmitJob"
_REFUSALS = _FINAL_REFUSALS | _REASONS | {_SUBMIT_LIMIT: "change cluster.account or cluster.qos"}


def is_final(refusal: str, clusters: Sequence[str]) -> bool:
    """Return whether sbatch objects to the request itself, or counts queued jobs where none can end."""
    if re.search(_SUBMIT_LIMIT, refusal):
        is_shared = bool(re.search("Grp|PerAccount", refusal))
        return all(has_jobs(cluster, of_anyone=is_shared) is False for cluster in clusters)
    return _remedy(refusal, _FINAL_REFUSALS) is not None


def will_pass(refusal: str, clusters: Sequence[str]) -> bool:
    """Return whether a refusal that is not final has a cause in sight. Others may come from a site's own filter."""
    return bool(re.search(f"{_SUBMIT_LIMIT}|inactive or drain", refusal)) or not slurm.is_reachable(clusters)


def explain_refusal(refusal: str) -> str:
    remedy = _remedy(refusal, _REFUSALS) or "check the study's cluster block"
    variables = [
        f"SBATCH_{key.upper()}" for key in re.findall(r"cluster\.(account|partition|qos|constraint)", remedy)
    ]
    return f"sbatch refuses it ({' '.join(refusal.split())}): {remedy}{slurm.variables_in_force(variables)}"


def why_never_starts(job: QueuedJob) -> str | None:
    """Return why a waiting job can never start, or None if it may. Every cluster with a copy must rule it out."""
    remedies = [_remedy(copy.reason, _FINAL_REASONS) for copy in job.copies]
    # Of a list of partitions, SLURM's reason speaks of only one.
    if job.has_unseen_copy or not all(remedies) or any(len(copy.partitions) > 1 for copy in job.copies):
        return None
    return f"SLURM says {job.why_not_running}: {remedies[0]}"


def advice(reason: str) -> str:
    """Return what to add to SLURM's reason for a wait. It is empty unless a key of the study bears on it."""
    return f" (if that lasts, {remedy})" if (remedy := _remedy(reason, _REASONS)) else ""


def _remedy(text: str, known: dict[str, str]) -> str | None:
    return next((remedy for pattern, remedy in known.items() if re.search(pattern, text)), None)
