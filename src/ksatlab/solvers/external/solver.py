"""A program that reads DIMACS, as a solver."""

import functools
import json
import os
import select
import shlex
import shutil
import signal
import subprocess
import sys
import tempfile
import weakref
from pathlib import Path
from typing import Any

from ksatlab.base.errors import InputError, Interrupted, KsatlabError
from ksatlab.base.hashing import file_sha256
from ksatlab.base.types import Params
from ksatlab.base.units import to_megabytes, to_seconds
from ksatlab.formula.writer import dimacs_blocks
from ksatlab.solvers.external.verdict import read_verdict
from ksatlab.solvers.interface import Outcome, Setup, Solver, Speed
from ksatlab.solvers.parameters import Kind, Parameter, choice, real

_SUPERVISOR = Path(__file__).with_name("supervisor.py")


def _parse_command(value: Any) -> list[str]:
    if isinstance(value, str):
        value = json.loads(value) if value.lstrip().startswith("[") else shlex.split(value)
    if (
        not isinstance(value, list)
        or not value
        or not all(isinstance(word, str | int | float) for word in value)
    ):
        raise ValueError('must be a list of words, such as [cadical, "{file}"]; {file} needs its quotes')
    if not any("{file}" in str(word) for word in value):
        raise ValueError('must hold "{file}", which stands for the formula')
    return [str(word) for word in value]


def _is_file(path: Path) -> bool:
    return os.path.isfile(path)  # noqa: PTH113 (Path.is_file raises on a word too long for a name)


def _located(command: list[str], folder: Path) -> list[str]:
    """The program, and any argument that names a file, are looked for beside the study file."""
    name = os.path.expanduser(command[0])  # noqa: PTH111
    program = shutil.which(folder / name if "/" in name else name) or shutil.which(folder.absolute() / name)
    if not program:
        raise InputError(
            f"external: '{command[0]}' is not an executable file, on PATH or in {folder.absolute()}"
        )
    arguments = [str((folder / word).absolute()) if _is_file(folder / word) else word for word in command[1:]]
    return [str(Path(program).absolute()), *arguments]


@functools.lru_cache(maxsize=64)
def _hash(path: Path, _changed: int) -> str:
    return file_sha256(path)


def _file_hashes(located: list[str]) -> list[str]:
    files = [Path(word) for word in located if word.startswith("/") and _is_file(Path(word))]
    return [_hash(path, path.stat().st_ctime_ns) for path in files]


def _with_hashes(params: Params, k: int | None, folder: Path) -> Params:
    return params | {"sha256": _file_hashes(_located(params["command"], folder))}


class ExternalSearch:
    steps, best_energy = 0, None

    def __init__(self, setup: Setup) -> None:
        params, self._formula = setup.params, setup.formula
        command = _located(params["command"], setup.folder)
        if _file_hashes(command) != params["sha256"]:
            raise KsatlabError(
                f"{command[0]}, or a file in its command, has changed since this run was planned"
            )
        self._scratch = tempfile.TemporaryDirectory(prefix="ksatlab-", ignore_cleanup_errors=True)
        self._answer = Path(self._scratch.name, "answer")
        file = Path(self._scratch.name, "formula.cnf" if setup.formula.weights is None else "formula.wcnf")
        with file.open("wb") as stream:
            stream.writelines(dimacs_blocks(setup.formula, header=params["wcnf"] == "old"))
        seed = str(setup.seed % 2**31)  # many programs take no larger one
        command = [word.replace("{seed}", seed).replace("{file}", str(file)) for word in command]
        limits = params["time_limit"], params["memory_limit"], 24 * setup.formula.n + 10**6
        self._process = subprocess.Popen(
            [sys.executable, "-I", "-S", _SUPERVISOR, *map(str, limits), self._answer, *command],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            cwd=self._scratch.name,
            start_new_session=True,
        )
        self._end = weakref.finalize(self, _end, self._process, self._scratch)

    def advance(self, max_steps: int) -> bool:
        return bool(select.select([self._process.stdout or 0], [], [], 0.1)[0])

    def save(self) -> None:
        return None

    def outcome(self) -> Outcome:
        try:
            if not self.advance(0):
                return Outcome("cutoff", False, None, reason="it was interrupted")
            report = self._process.stdout and self._process.stdout.read()
            # Whatever the program printed on being told to end is no answer within its time limit.
            if json.loads(report)["signals"] if report else self._process.wait() == -signal.SIGTERM:
                raise Interrupted("the external solver was ended from outside")
            if not report:
                raise KsatlabError("the process that watched the external solver was killed")
            return read_verdict(self._formula, self._answer.read_bytes(), json.loads(report))
        finally:
            self._end()


def _end(process: "subprocess.Popen[bytes]", scratch: "tempfile.TemporaryDirectory[str]") -> None:
    process.communicate()  # closes its input, which tells the supervisor to end everything
    scratch.cleanup()


def _parse_time_limit(value: Any) -> float:
    is_plain = not isinstance(value, str) or (value.strip()[-1:].isdigit() and ":" not in value)
    return real(0, above=True).parse(value) if is_plain else to_seconds(value)


SOLVER = Solver(
    "external",
    "Runs another program, with no shell, and recounts what it claims",
    1,
    (
        Parameter(
            "command",
            Kind("a list of words", _parse_command, False),
            None,
            "with {file}, and {seed} if wanted",
            required=True,
        ),
        Parameter(
            "time_limit",
            Kind("seconds, or a time such as 10m", _parse_time_limit),
            60.0,
            "wall time for each run",
        ),
        Parameter(
            "memory_limit",
            Kind("megabytes, or a size such as 2G", to_megabytes),
            4096,
            "for all its processes",
        ),
        Parameter("wcnf", choice("2022", "old"), "2022", "the style in which it gets weighted formulas"),
    ),
    ExternalSearch,
    honours_weights=True,
    family="other",
    refine=_with_hashes,
    speed=lambda setup: Speed(per_run=setup.params["time_limit"], per_literal=1e-7),
    step_kind=None,
)
