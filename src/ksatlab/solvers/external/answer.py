"""Judging an external program's answer, in the format of the SAT Competition, the MaxSAT Evaluation or MiniSat."""

import contextlib
import signal
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ksatlab.base.errors import InputError
from ksatlab.base.types import Array, Series
from ksatlab.formula.assignment import values_from_words
from ksatlab.formula.formula import Formula
from ksatlab.solvers.external import supervisor
from ksatlab.solvers.external.output import Answers, Complaints, Lines, Model
from ksatlab.solvers.improvements import is_last_in_interval
from ksatlab.solvers.interface import IMPROVEMENTS, Outcome, StopCode, failure

_USUAL_EXITS = (0, 10, 20, 30, 40)
_UNDECIDED_EXIT = 15  # CryptoMiniSat exits with this status when it gives up.
_TIMEOUT_EXIT = 124  # The program `timeout` gives this, or one of the next with some of its options.
_OTHER_TIMEOUT_EXITS = (137, 143, -signal.SIGKILL, -signal.SIGTERM)
_CLAIMS = {
    **dict.fromkeys((b"SATISFIABLE", b"SAT"), "satisfiable"),
    **dict.fromkeys((b"UNSATISFIABLE", b"UNSAT"), "unsat"),
    **dict.fromkeys((b"OPTIMUM FOUND", b"OPTIMUM"), "optimum"),
}
_UNDECIDED = (b"UNKNOWN", b"INDET", b"TIMEOUT", b"CURRENT BEST")
_STOPS = {
    "timeout": ("timeout", StopCode.TIME_LIMIT.sentence, StopCode.TIME_LIMIT),
    "budget": ("timeout", StopCode.MAX_SECONDS.sentence, StopCode.MAX_SECONDS),
    "memory": ("memory", "the memory limit was reached", None),
    "request": ("interrupted", "it was interrupted", None),
}
# After a limit, a program that uses more CPU time than this is searching on, and not just printing what it has.
_PRINTING_SECONDS, _PRINTING_SECONDS_PER_VARIABLE = 0.1, 2e-6
_PROMPT_SECONDS = 0.5
_MAX_UNTHINNED = 1000  # With more `o` lines than this, the series is thinned like that of a built-in solver.


class Transcript:
    """All that the supervisor sends about one run of a program."""

    def __init__(self, formula: Formula, patterns: Mapping[str, str], copy_root: str | None = None) -> None:
        self._formula, longest = formula, 24 * formula.n + 10**6
        kinds = (supervisor.STDERR, supervisor.STDOUT, supervisor.RESULT)
        self._streams = {kind: Lines(patterns, longest) for kind in kinds}
        self._stdout, self._stderr = self._streams[supervisor.STDOUT], self._streams[supervisor.STDERR]
        self._answers = Answers(formula.n, int(np.abs(formula.literals).max(initial=0)))
        self._reads_result = False
        self._clock = [(0.0, 0.0)]  # Each is a wall time with the CPU time that the program had used by then.
        self._kept_cost: float | None = None  # This is the cost of an assignment that counts despite a limit.
        # Stdout has complaints only from a script that redirects them, and reading all of it would be slow.
        self._complaints = {
            supervisor.STDERR: Complaints(1 << 16, copy_root),
            supervisor.STDOUT: Complaints(1 << 12),
        }

    def feed(self, kind: int, seconds: float, data: bytes) -> None:
        if kind == supervisor.CLOCK:
            self._clock.append((seconds, supervisor.CPU_SECONDS.unpack(data)[0]))
            return
        if kind == supervisor.LIMIT:
            self._answers.mark_limit()
            return
        if kind == supervisor.RESULT and not self._reads_result:
            self._reads_result = True
            self._answers.begin_result_file()
        block = self._streams[kind].feed(data)
        if kind != supervisor.STDERR:
            self._answers.feed(block, seconds)
        if kind in self._complaints:
            self._complaints[kind].feed(block)

    @property
    def complaints(self) -> list[str]:
        return [message for each in self._complaints.values() for message in each.messages]

    @property
    def cost(self) -> float | None:
        return self._answers.costs[-1][1] if self._answers.costs else None

    @property
    def extracted(self) -> dict[str, str]:
        """This is the last match of each pattern. A match on stderr counts only if the output has none."""
        return {name: text for stream in self._streams.values() for name, text in stream.matches.items()}

    def outcome(self, report: dict[str, Any], *, uses_timeout: bool) -> Outcome:
        """Return the program's claims, which are recounted afterwards."""
        code = report["exit"]
        is_timed_out = code == _TIMEOUT_EXIT or (uses_timeout and code in _OTHER_TIMEOUT_EXITS)
        exceeded = report["exceeded"] or ("timeout" if is_timed_out else None)
        outcome = self._stopped(report, *_STOPS[exceeded]) if exceeded else self._finished(code)
        if outcome.status == "failed":
            return outcome
        has_ended = outcome.status != "cutoff" or exceeded not in ("budget", "request")
        return replace(outcome, ended=has_ended, series=self._improvements(report))

    def _finished(self, code: int) -> Outcome:
        """Judge a program that ended by itself."""
        answers = self._answers
        claim, is_undecided = _CLAIMS.get(answers.said), answers.said.startswith(_UNDECIDED)
        if code not in _USUAL_EXITS and not (code == _UNDECIDED_EXIT and is_undecided):
            reason = f"crash: {_exit(code)}. {self._stderr.tail or self._stdout.tail}".strip()
            return replace(failure("crash", reason), was_killed=code < 0)
        if claim == "unsat" and code != 10:
            return Outcome("unsat", True, None, details={"outcome": "answered"})
        model = next(iter(answers.whole_models()), answers.last)
        if model or (claim and not self._formula.n):
            model = model or Model(None)
            try:
                values = values_from_words(model.words, self._formula, may_be_partial=True)
            except InputError as error:
                return failure("wrong", f"wrong claim: {error}")
            # The claims belong to the assignment that is cut short.
            if model is not answers.last and answers.last:
                return self._answer(values, None, None)
            if not claim and code == 10:
                claim = "satisfiable"
            return self._answer(values, claim, answers.cost if claim else None)
        if claim in ("satisfiable", "optimum"):
            reason = (
                "wrong claim: it says satisfiable, but gives no assignment in competition form; "
                f"if it writes one to a file, name that as {{result}}. {self._printed()}"
            )
            return failure("wrong", reason)
        if self.complaints and not (self._stdout.tail or self._reads_result):
            return failure("unreadable", f"it complained of a file, and gave no answer. {self._printed()}")
        is_known_form = not answers.other or self._stdout.matches
        if code not in (10, 20, 30) and (is_undecided or (not answers.said and is_known_form)):
            note = f". {self._printed()}" if self._stderr.tail and not self._stdout.tail else ""
            reason = f"it gave up with no answer{note}"
            if self.cost is not None:
                reason = f"it announced the cost {self.cost}, but printed no assignment{note}"
            return Outcome("cutoff", True, None, reason=reason, details={"outcome": "unknown"})
        reason = f"its output is not in competition form, and it ended with {_exit(code)}. {self._printed()}"
        return failure("unreadable", reason)

    def _stopped(self, report: dict[str, Any], word: str, reason: str, code: StopCode | None) -> Outcome:
        """Judge a program that a limit stopped. What it had found by then counts, even if it printed it later."""
        answers, limit = self._answers, report["in_time_until"]
        claim = _CLAIMS.get(answers.said)
        if claim == "unsat" and answers.said_at <= limit:
            return Outcome("unsat", True, None, details={"outcome": "answered"})
        outcome = Outcome("cutoff", True, None)
        costs_in_time = {cost for seconds, cost in answers.costs if seconds <= limit}
        for model in [*answers.whole_models(), *answers.whole_models(in_time=True)]:
            is_late = model.seconds > limit and model.cost not in costs_in_time
            if is_late and self._was_found_later(model, report, has_announced=bool(costs_in_time)):
                continue
            with contextlib.suppress(InputError):  # Its last literal may be cut short.
                values = values_from_words(model.words, self._formula, may_be_partial=model.is_terminated)
                is_claimed = claim and model is answers.last and not model.is_followed_by_cost
                if claim == "optimum" and answers.said_at > limit:
                    claim = "satisfiable" if self._formula.weights is not None else None
                outcome = self._answer(values, *((claim, model.cost) if is_claimed else (None, None)))
                outcome.is_late, self._kept_cost = is_late, model.cost
                break
        return replace(outcome, reason=reason, stop_code=code, details={"outcome": word})

    def _was_found_later(self, model: Model, report: dict[str, Any], *, has_announced: bool) -> bool:
        """Return whether an assignment that was printed after the limit must have been found after it too."""
        if (delay := model.seconds - report["stopped_at"]) <= 0:
            return False
        allowance = _PRINTING_SECONDS + _PRINTING_SECONDS_PER_VARIABLE * self._formula.n
        return min(report["cpu_after_limit"], delay) > allowance or (
            has_announced and delay > _PROMPT_SECONDS
        )

    def _answer(self, values: Array, claim: str | None, cost: float | None) -> Outcome:
        # On a plain CNF, an optimum or a cost marks the answer of a MaxSAT solver, which may violate clauses.
        may_violate = self._formula.weights is None and (claim == "optimum" or cost is not None)
        return Outcome(
            "optimum" if claim == "optimum" else "cutoff",
            True,
            None,
            assignment=values,
            energy=cost,
            is_external=True,
            claims_feasible=claim in ("satisfiable", "optimum") and not may_violate,
            details={"outcome": "answered"},
        )

    def _improvements(self, report: dict[str, Any]) -> Series:
        """Return the CPU time of each `o` line that counts, with the lowest cost so far."""
        limit, final = report["in_time_until"], self._kept_cost or None
        costs = [
            each
            for each in self._answers.costs
            if each[0] <= limit or (final is not None and each[1] >= final)
        ]
        if not costs:
            return {}
        moments, energies = np.array(costs, float).T
        wall, cpu = np.array([*self._clock, (report["seconds"], report["cpu_seconds"])]).T
        seconds = np.interp(moments, wall, np.minimum(np.maximum.accumulate(cpu), report["cpu_seconds"]))
        kept = is_last_in_interval(seconds) | (len(seconds) <= _MAX_UNTHINNED)
        return {
            IMPROVEMENTS: {"seconds": seconds[kept], "best_energy": np.minimum.accumulate(energies)[kept]}
        }

    def _printed(self) -> str:
        other, tail = self._answers.other, self._stdout.tail
        texts = {"Its output": tail if other[-40:] in tail else other, "Its stderr": self._stderr.tail}
        return (
            ". ".join(f"{name} ends: {text!r}" for name, text in texts.items() if text)
            or "It printed nothing"
        )

    def unmatched(self, name: str, pattern: str, found: object) -> Outcome:
        """Return the failure of a run whose count of steps or flips cannot be read."""
        cause = "matches nothing" if found is None else f"gives {found!r}, which is no count"
        return failure("unreadable", f"extract: the pattern of {name}, {pattern}, {cause}. {self._printed()}")


def _exit(code: int) -> str:
    return f"exit status {code}" if code >= 0 else f"killed by signal {-code} ({signal.strsignal(-code)})"
