"""Judging what another program printed, in the form of the SAT Competition or the MaxSAT Evaluation."""

import contextlib
import signal
from typing import Any

from ksatlab.base.errors import InputError
from ksatlab.formula.assignment import values_from_words
from ksatlab.formula.formula import Formula
from ksatlab.solvers.interface import Outcome

_USUAL_EXITS = (0, 10, 20, 30, 40)
_CLAIMS = {b"SATISFIABLE": "satisfiable", b"OPTIMUM FOUND": "optimum", b"UNSATISFIABLE": "unsat"}


def read_verdict(formula: Formula, answer: bytes, report: dict[str, Any]) -> Outcome:
    """The claims are only read here. Like every solver's, they are recounted afterwards."""
    lines = {line[:1]: line[1:].split() for line in answer.split(b"\n")}
    claim, exceeded = _CLAIMS.get(b" ".join(lines.get(b"s", [])).upper()), report["exceeded"]

    def outcome(status: str, word: str, reason: str | None = None, **claims: Any) -> Outcome:
        spent = report["cpu_seconds"]
        return Outcome(
            status,
            status != "failed",
            None,
            reason=reason,
            cpu_seconds=spent,
            details={"outcome": word},
            **claims,
        )

    if not exceeded and report["exit"] not in _USUAL_EXITS:
        return outcome("failed", "crash", f"crash: {_exit(report['exit'])}. {report['stderr']}".strip())
    if claim == "unsat" and not exceeded:
        return outcome("unsat", "answered")
    stopped = {
        "timeout": "timeout: the time limit was reached",
        "memory": "the memory limit was reached",
    }.get(exceeded)
    try:
        has_values = lines[b"v"] or (claim and not formula.n)
        values = values_from_words(lines[b"v"], formula) if has_values else None
    except InputError as error:
        if claim and not exceeded:
            return outcome("failed", "wrong", f"wrong claim: {error}")
        values = None  # it was cut off while printing
    if values is None:
        if claim and not exceeded:
            return outcome("failed", "wrong", "wrong claim: it says satisfiable, but prints no assignment")
        return outcome("cutoff", exceeded or "unknown", stopped or "it ended with no answer")
    cost = None
    if formula.weights is not None and claim:
        with contextlib.suppress(ValueError, IndexError):
            cost = (float if formula.weights.dtype.kind == "f" else int)(lines.get(b"o", [])[0])
    status = "optimum" if claim == "optimum" else "cutoff"
    # On a plain CNF, an optimum is the answer of a MaxSAT solver, and may violate clauses.
    is_feasible = claim == "satisfiable" or (claim == "optimum" and formula.weights is not None)
    claims = {"assignment": values, "energy": cost, "claims_feasible": is_feasible}
    return outcome(status, exceeded or "answered", stopped, is_foreign=True, **claims)


def _exit(code: int) -> str:
    return f"exit status {code}" if code >= 0 else f"killed by signal {-code} ({signal.strsignal(-code)})"
