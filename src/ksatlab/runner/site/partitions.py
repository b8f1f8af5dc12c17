"""What a cluster's partitions offer, as far as the site shows it."""

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ksatlab.runner.site import slurm


class Node(NamedTuple):
    cpus: int
    megabytes: int  # 1 unless the site declares it
    threads_per_core: int


@dataclass(frozen=True)
class Partition:
    """A limit that is not set is infinite."""

    name: str
    is_default: bool
    seconds: float
    megabytes_per_cpu: float  # MaxMemPerCPU
    nodes: Sequence[Node]  # one of each kind, or none if they are hidden
    is_exclusive: bool  # jobs get whole nodes


def read_partitions(cluster: str) -> dict[str, Partition]:
    """Return the partitions by name. There are none if SLURM is missing or does not answer."""
    lines = (
        slurm.query("scontrol", "--all", "--oneliner", "show", "partition", cluster=cluster) or ""
    ).splitlines()
    described = [dict(word.partition("=")[::2] for word in line.split()) for line in lines]
    settings, nodes = slurm.read_config(cluster), _nodes(cluster)
    return {
        fields["PartitionName"]: _partition(fields, settings, nodes[fields["PartitionName"]])
        for fields in described
        if "PartitionName" in fields
    }


def _nodes(cluster: str) -> dict[str, list[Node]]:
    listing = slurm.query("sinfo", "--all", "--noheader", "--exact", "--format=%R %c %m %Z", cluster=cluster)
    nodes = defaultdict(list)
    for name, *numbers in re.findall(r"^(\S+) ([1-9]\d*) (\d+) (\d+)$", listing or "", re.MULTILINE):
        nodes[name].append(Node(*map(int, numbers)))
    return nodes


def _partition(fields: dict[str, str], settings: dict[str, str], nodes: list[Node]) -> Partition:
    def limit(name: str, source: dict[str, str] = fields) -> float:
        text = source.get(name, "")
        return int(text) if text.isdigit() and int(text) else math.inf

    has_own_memory_limit = min(limit("MaxMemPerCPU"), limit("MaxMemPerNode")) < math.inf
    return Partition(
        name=fields["PartitionName"],
        is_default=fields.get("Default") == "YES",
        seconds=slurm.parse_duration(fields.get("MaxTime")) or math.inf,
        megabytes_per_cpu=limit("MaxMemPerCPU", fields if has_own_memory_limit else settings),
        nodes=nodes,
        is_exclusive=fields.get("OverSubscribe") == "EXCLUSIVE"
        or fields.get("Exclusive") in ("NODE", "TOPO")  # as SLURM spells it from 26.05 on
        or settings.get("SelectType") == "select/linear",
    )


def chosen_partitions(names: str | None, clusters: Sequence[str]) -> list[Partition]:
    """Return the clusters' partitions that are in the comma-separated list, or else their default partitions."""
    partitions = [partition for cluster in clusters for partition in read_partitions(cluster).values()]
    return [p for p in partitions if (p.name in names.split(",") if names else p.is_default)]
