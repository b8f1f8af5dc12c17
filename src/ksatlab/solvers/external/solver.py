"""The solver `external`, which runs any program that reads DIMACS."""

import contextlib
import json
import math
import os
import re
import select
import signal
import subprocess
import sys
import tempfile
import time
import weakref
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

from ksatlab.base.errors import Interrupted
from ksatlab.base.numbers import NO_LIMIT, as_integer, as_real
from ksatlab.base.parameters import HASHES
from ksatlab.formula.writer import dimacs_blocks, suffix_of
from ksatlab.solvers.external import parameters, supervisor
from ksatlab.solvers.external.answer import Transcript
from ksatlab.solvers.external.command import files_in
from ksatlab.solvers.external.placeholders import FILE, MAX_SECONDS, MAX_STEPS, RESULT, SEED, names_in
from ksatlab.solvers.external.private_copy import Workplace
from ksatlab.solvers.inputs import check_unchanged
from ksatlab.solvers.interface import SLICE_SECONDS, Outcome, Setup, Solver, Speed, StopCode, failure

_MAX_INT = 2**31 - 1  # Many programs take no larger number.


def _wall_seconds(setup: Setup) -> float:
    return min(setup.params["time_limit"], setup.wall_seconds)


class ExternalSearch:
    """One run of an external program, in a private copy of its files and under `supervisor.py`."""

    steps, best_energy = 0, None

    def __init__(self, setup: Setup) -> None:
        params, self._setup = setup.params, setup
        command = parameters.command_of(params, setup.folder)
        inputs = parameters.inputs_of(params, setup.folder)
        self._workplace = Workplace(params, setup.folder.absolute(), command, inputs)
        check_unchanged([*files_in(command), *inputs], params[HASHES])  # This now vouches for the copy too.
        self._scratch = tempfile.TemporaryDirectory(prefix="ksatlab-", ignore_cleanup_errors=True)
        scratch = Path(self._scratch.name)
        result = scratch / "result"
        file = scratch / f"formula{suffix_of(setup.formula)}"
        with file.open("wb") as stream:
            stream.writelines(dimacs_blocks(setup.formula, header=params["wcnf"] == "old"))
        self._is_told_cutoff = MAX_STEPS in names_in(command)
        self._uses_timeout = any(re.search(r"(^|[\s;&|/])timeout(\s|$)", word) for word in params["command"])
        cutoff = _MAX_INT if setup.max_steps == NO_LIMIT else setup.max_steps
        values = {SEED: setup.seed % 2**31, FILE: file, RESULT: result, MAX_STEPS: cutoff}
        self._is_told_budget = MAX_SECONDS in names_in(command)
        values[MAX_SECONDS] = setup.max_seconds or math.ceil(_wall_seconds(setup))
        command = self._workplace.command(values)
        limits = (_wall_seconds(setup), setup.max_seconds or math.inf, params["memory_limit"])
        self._process = subprocess.Popen(
            [sys.executable, "-I", "-S", supervisor.__file__, *map(str, limits), result, *command],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            cwd=self._workplace.working_folder,
            start_new_session=True,
        )
        self._end = weakref.finalize(self, _end, self._process, self._scratch, self._workplace)
        self._transcript = Transcript(setup.formula, params.get("extract", {}), self._workplace.root)
        self._received, self._has_ended = bytearray(), False
        self._report: dict[str, Any] | None = None

    @property
    def claimed_energy(self) -> float | None:
        """This is the cost in the program's last `o` line. Only `ksatlab status` and partial reports show it."""
        return self._transcript.cost

    def advance(self, max_steps: int, seconds: float = SLICE_SECONDS) -> bool:
        assert self._process.stdout
        stream, limit = self._process.stdout.fileno(), time.monotonic() + seconds
        while not self._has_ended and select.select([stream], [], [], max(limit - time.monotonic(), 0))[0]:
            data = os.read(stream, 1 << 20)
            self._received += data
            self._read_frames()
            self._has_ended = not data or self._report is not None
            if time.monotonic() >= limit:
                break
        return self._has_ended

    def _read_frames(self) -> None:
        header = supervisor.HEADER
        while len(self._received) >= header.size:
            kind, seconds, length = header.unpack_from(self._received)
            if len(self._received) < (end := header.size + length):
                return
            data = bytes(self._received[header.size : end])
            del self._received[:end]
            if kind == supervisor.REPORT:
                self._report = json.loads(data)
            else:
                self._transcript.feed(kind, seconds, data)

    def save(self) -> None:
        return None

    def outcome(self) -> Outcome:
        return self._outcome

    @cached_property
    def _outcome(self) -> Outcome:
        """This ends the program, and lets another run have its copy."""
        try:
            if not self.advance(0, 0):  # The program gets its last second, as at a limit.
                with contextlib.suppress(BrokenPipeError):
                    os.write(self._process.stdin.fileno() if self._process.stdin else -1, b"stop")
                while not self.advance(0):
                    pass
            # Whatever the program printed on being told to end is no answer within its time limit.
            if self._report["signals"] if self._report else self._process.wait() == -signal.SIGTERM:
                raise Interrupted("the external solver was ended from outside")
            if not self._report:
                reason = "the process that watched the external solver was killed"
                return replace(failure("crash", reason), was_killed=True)
            outcome = self._transcript.outcome(self._report, uses_timeout=self._uses_timeout)
            if outcome.status != "failed":
                outcome = self._with_limits(self._with_columns(outcome), self._report["seconds"])
            outcome = self._workplace.judged(outcome, self._transcript.complaints)
            return replace(outcome, cpu_seconds=self._report["cpu_seconds"])
        finally:
            self._end()

    def _with_columns(self, outcome: Outcome) -> Outcome:
        """Add the columns that `extract` asks for, and apply the cutoff in steps."""
        patterns, max_steps = self._setup.params.get("extract", {}), self._setup.max_steps
        columns = dict.fromkeys(patterns) | {
            name: _as_value(text) for name, text in self._transcript.extracted.items()
        }
        is_stopped = outcome.details["outcome"] in ("timeout", "memory", "interrupted")
        is_cut = self._is_told_cutoff and max_steps != NO_LIMIT and not is_stopped
        counts: dict[str, Any] = {name: columns.pop(name) for name in ("steps", "flips") if name in columns}
        has_no_answer = is_stopped or outcome.details["outcome"] == "unknown"
        if "steps" in counts and counts["steps"] is None and has_no_answer:
            # A program that is killed may print no count. Its run is then censored at the start.
            counts["steps"] = max_steps if is_cut and not self._is_told_budget else 0
        for name, count in counts.items():
            is_count = isinstance(count, int) and 0 <= count < NO_LIMIT
            if not is_count and (count is not None or name == "steps"):
                return self._transcript.unmatched(name, patterns[name], count)
        if outcome.status == "cutoff" and not is_stopped:  # The recount may find that it is solved after all.
            if self._is_told_budget and counts.get("steps", 0) < max_steps:
                outcome = replace(
                    outcome, ended=False, reason=StopCode.MAX_SECONDS.sentence, stop_code=StopCode.MAX_SECONDS
                )
            elif is_cut:
                is_early = counts.get("steps", max_steps) < max_steps
                outcome = replace(outcome, ended=False, reason=outcome.reason if is_early else None)
        if counts.get("steps", 0) > max_steps:
            kept = outcome.assignment if self._is_told_cutoff else None
            details = {"outcome": "unknown" if kept is None else "answered"}
            return Outcome(
                "cutoff", False, max_steps, assignment=kept, is_external=True, is_late=True, details=details
            )
        return replace(outcome, own_columns=columns, **counts)

    def _with_limits(self, outcome: Outcome, seconds: float) -> Outcome:
        """Record what decides whether the run can serve another cutoff, where its columns do not tell."""
        setup = self._setup
        limits: dict[str, Any] = {}
        if self._is_told_cutoff and outcome.steps is None:
            limits["steps_at_most"] = setup.max_steps
        if setup.max_seconds:
            limits["wall_seconds"] = seconds
        if setup.max_seconds and setup.wall_seconds < math.inf:
            limits["wall_limit"] = setup.wall_seconds
        return replace(outcome, **limits)


def _as_value(text: str) -> Any:
    """Return extracted text as an integer or a real number, if it is one."""
    text = text.strip()
    plain = text.replace(",", "") if re.fullmatch(r"\d{1,3}(,\d{3})+", text) else text
    with contextlib.suppress(ValueError):
        return as_integer(plain)
    with contextlib.suppress(ValueError):
        return as_real(plain)
    return None if text.lower().lstrip("+-") in ("", "nan", "inf") else text


def _end(
    process: "subprocess.Popen[bytes]", scratch: "tempfile.TemporaryDirectory[str]", workplace: Workplace
) -> None:
    process.communicate()  # This closes the supervisor's input, which tells it to end all its descendants.
    scratch.cleanup()
    workplace.leave()


SOLVER = Solver(
    "external",
    "Runs an external program, without a shell, and checks its answer against the clauses",
    1,
    parameters.PARAMETERS,
    ExternalSearch,
    honours_weights=True,
    family="other",
    refine=parameters.for_key,
    speed=lambda setup: Speed(
        per_run=min(_wall_seconds(setup), setup.max_seconds or math.inf), per_literal=1e-7
    ),
    step_kind=None,
    step_kind_of=parameters.step_kind_of,
    more_parameters=parameters.own_parameters,
    fit_limit=parameters.fit_limit,
    code=parameters.beside_key,
    file_arguments=parameters.file_arguments,
    memory=lambda params, size: params["memory_limit"] << 20,
)
