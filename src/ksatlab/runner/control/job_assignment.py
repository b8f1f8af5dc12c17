"""This module assigns the missing runs to jobs, and chooses each job's ranks and memory."""

import heapq
from collections import defaultdict
from collections.abc import Callable
from itertools import accumulate
from typing import Any

import numpy as np

from ksatlab.base.arrays import grouped
from ksatlab.base.machine import memory_bytes
from ksatlab.base.numbers import to_seconds
from ksatlab.base.types import Array
from ksatlab.formula.limits import check_memory
from ksatlab.runner.costs import (
    dispatch_bytes,
    expected_work,
    minimum_bytes,
    optional_bytes,
    rank_bytes,
    run_bytes,
)
from ksatlab.runner.job_spec import JobSpec
from ksatlab.runner.site.launchers import local_launcher, slurm_launcher
from ksatlab.runner.site.profile import Site
from ksatlab.runner.site.requests import Requests
from ksatlab.study.ensembles import Instance
from ksatlab.study.keys import KeyIndex
from ksatlab.study.plan import Plan
from ksatlab.study.runs import RunKind, RunList
from ksatlab.study.schema import Cluster

MissingRuns = dict[str, RunList]  # by experiment
_KindCounts = list[tuple[RunKind, int]]
# Drawing and hashing a billion literals takes about ten seconds. More than a minute needs a job.
_MAX_LOCAL_LITERALS = 6e9


def assign_jobs(
    plan: Plan,
    wanted: MissingRuns,
    session: str,
    site: Site,
    *,
    per_experiment: bool = False,
    memory_factor: float = 1,
) -> list[JobSpec]:
    """Return the jobs that compute the wanted runs.

    Under SLURM, each experiment is split into `cluster.jobs` jobs of equal work. On one machine, all runs share one
    job, so that no core idles at the end of each experiment. With `per_experiment` they do not, so that Snakemake
    can run the jobs of only some experiments.
    """
    checkpoint_seconds = to_seconds(plan.study["checkpoint_every"])
    jobs: list[JobSpec] = []
    requests = Requests(cluster_block(plan), site, memory_factor) if site.is_slurm else None
    wanted = {name: runs for name, runs in wanted.items() if len(runs)}
    count = requests.cluster.jobs if requests else 1
    max_ranks = requests.cluster.ranks if requests else site.cores
    job_of = _job_numbers(wanted, count, by_owner=bool(requests), by_owners=per_experiment)
    shares: dict[int, MissingRuns] = defaultdict(dict)
    for name, runs in wanted.items():
        for number, indices in grouped(job_of[name]):
            shares[number][name] = runs if len(indices) == len(runs) else runs.take(indices)
    for _, share in sorted(shares.items()):
        counts = [each for runs in share.values() for each in runs.kind_counts()]
        # Experiments may share runs, and no more ranks are needed than there are keys.
        leading = np.concatenate([runs.keys[:max_ranks] for runs in share.values()])
        useful_ranks = len(np.unique(leading))
        size = (
            _on_slurm(counts, useful_ranks, requests)
            if requests
            else _on_this_machine(counts, useful_ranks, site)
        )
        size |= {
            "checkpoint_seconds": checkpoint_seconds,
            "insists_on_checkpoints": plan.insists_on_checkpoints,
        }
        jobs.append(JobSpec(f"{session}-{len(jobs)}", session, runs=share, **size))
    return jobs


def _job_numbers(wanted: MissingRuns, count: int, *, by_owner: bool, by_owners: bool) -> dict[str, Array]:
    """Return a number for the job of each run.

    A *bundle* is a key with all the runs that have it, or that start from its solution. It stays in one job. Bundles
    are grouped by the first experiment that wants them, or by all that do, and each group gets `count` jobs.
    """
    if not wanted or not (by_owner or by_owners):
        return {name: np.zeros(len(runs), np.int8) for name, runs in wanted.items()}
    runs, sizes = RunList.joined(list(wanted.values())), [len(each) for each in wanted.values()]
    by_key = KeyIndex(runs.keys)
    heads = by_key.first_occurrences()
    having, references = runs.references()
    dependant, reference = by_key.pairs(references.keys)
    heads[having[dependant]] = heads[reference]
    group = np.zeros(len(runs), np.int64)  # It is kept for the head of each bundle.
    for number, own in reversed(list(enumerate(np.split(heads, np.cumsum(sizes)[:-1]), 1))):
        if by_owner:
            group[own] = number
        else:
            group[own] = group.max() + 1 + np.unique(group[own], return_inverse=True)[1]
    work = np.bincount(heads, runs.by_kind(expected_work, float), len(runs))
    bundles, jobs = work.nonzero()[0], np.zeros(len(runs), np.int32)
    for number, (_, members) in enumerate(grouped(group[bundles])):
        in_order = bundles[members][np.argsort(work[bundles[members]], kind="stable")]
        jobs[in_order] = number * count + np.arange(len(in_order)) % count
    return dict(zip(wanted, np.split(jobs[heads], np.cumsum(sizes)[:-1]), strict=True))


def _largest(counts: _KindCounts, size: Callable[[Instance], int], ranks: int) -> list[int]:
    """Return the sizes of the largest runs, one for each rank."""
    return heapq.nlargest(
        ranks, (size(kind.instance) for kind, count in counts for _ in range(min(count, ranks)))
    )


def _on_this_machine(counts: _KindCounts, useful_ranks: int, site: Site) -> dict[str, Any]:
    """Size a local job.

    The default number of ranks is lowered until they fit in memory with room to spare. A number that the user gave
    is refused only if it cannot fit at all.
    """
    ranks, notes = min(site.cores, useful_ranks), []
    shared = dispatch_bytes(sum(count for _, count in counts))
    if site.may_use_fewer:
        needs = accumulate(_largest(counts, rank_bytes, ranks))
        if (fitting := max(sum(shared + need <= memory_bytes() for need in needs), 1)) < ranks:
            notes.append(
                f"Using {fitting} of {ranks} cores, to stay within {memory_bytes() / 1e9:,.1f} GB of memory"
            )
            ranks = fitting
    largest = _largest(counts, minimum_bytes, ranks)
    check_memory(shared + largest[0], "the largest run")
    check_memory(shared + sum(largest), f"solving on {ranks} cores (try fewer --cores)")
    spare = (memory_bytes() - shared) // ranks - max(run_bytes(kind) for kind, _ in counts)
    return {"ranks": ranks, "launcher": local_launcher(ranks), "notes": notes, "spare_bytes": spare // 2}


def _on_slurm(counts: _KindCounts, useful_ranks: int, requests: Requests) -> dict[str, Any]:
    ranks, kinds = min(requests.cluster.ranks, useful_ranks), [kind for kind, _ in counts]
    needed, optional = max(map(run_bytes, kinds)), max(map(optional_bytes, kinds))
    request = requests.of(ranks, needed, dispatch_bytes(sum(count for _, count in counts)), optional)
    launcher = slurm_launcher(requests.cluster.launcher, ranks, request.resources["cpus_per_task"])
    return {"ranks": ranks, "launcher": launcher, "runtime_seconds": requests.runtime_seconds} | vars(request)


def generation_needs_a_job(plan: Plan) -> bool:
    literals = sum(kind.literal_count * (e.count or 1) for e in plan.ensembles() for kind in e.kinds)
    return literals >= _MAX_LOCAL_LITERALS


def generation_resources(plan: Plan, site: Site) -> dict[str, object]:
    memory = max(rank_bytes(kind) for ensemble in plan.ensembles() for kind in ensemble.kinds)
    return Requests(cluster_block(plan), site).of(1, memory, dispatch_bytes(0)).resources


def cluster_block(plan: Plan) -> Cluster:
    return Cluster.model_validate(plan.study["cluster"])
