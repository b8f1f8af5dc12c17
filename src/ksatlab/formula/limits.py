"""The largest formulas that ksatlab takes. Literals are 32-bit, and so are offsets into them."""

from ksatlab.base.errors import InputError
from ksatlab.base.machine import memory_bytes

MAX_VARIABLES = 100_000_000
MAX_CLAUSES = 1_000_000_000
MAX_LITERALS = 4_000_000_000
MAX_WEIGHT = 2**63 - 1


def check_size(n: int, m: int, literals: int = 0) -> None:
    sizes = (n, MAX_VARIABLES, "variables"), (m, MAX_CLAUSES, "clauses"), (literals, MAX_LITERALS, "literals")
    for size, limit, what in sizes:
        if size > limit:
            raise InputError(f"{size:,} {what} is beyond the limit of {limit:,}")


def check_memory(needed: int, purpose: str) -> None:
    """Refuse now what the system would otherwise kill later."""
    if needed > (present := memory_bytes()):
        raise InputError(
            f"{purpose} needs about {needed / 1e9:,.1f} GB of memory; "
            f"this machine, or the container or job that ksatlab runs in, has {present / 1e9:,.1f} GB"
        )
