"""What many tests share."""

import contextlib
import csv
import io
import json
import os
import re
import secrets
import shutil
import subprocess
import sys
import textwrap
import time
import types
from collections import namedtuple
from concurrent.futures import Future
from pathlib import Path

import pytest
import yaml

from ksatlab.cli import steps
from ksatlab.protocols.columns import MACHINE_DEPENDENT
from ksatlab.protocols.run import Run
from ksatlab.runner.control import session
from ksatlab.runner.control.pending_work import PendingWork
from ksatlab.runner.job.batches import Start
from ksatlab.runner.job.dispatch import Dispatcher
from ksatlab.runner.job.stopping import Stopping
from ksatlab.runner.job.worker import Worker
from ksatlab.runner.job_spec import JobSpec
from ksatlab.runner.site.profile import Site
from ksatlab.solvers.interface import Setup
from ksatlab.solvers.registry import find_solver
from ksatlab.store.archives.restore import restore_archive
from ksatlab.store.archives.write import write_archive
from ksatlab.store.export import export_csv
from ksatlab.store.live.folder import ResultsFolder
from ksatlab.store.results import ResultFiles
from ksatlab.study.planner import plan_study

ROOT = Path(__file__).parents[1]
FIXTURES = ROOT / "tests" / "fixtures"
REFERENCE = ROOT / "tests" / "reference"
SHARED = ROOT.parent / "shared"
KSATLAB = [sys.executable, "-m", "ksatlab"]
Task = namedtuple("Task", ["run", *Start._fields])  # a run that was computed, and what it started from
may_use_system_programs = True  # conftest.py sets it for each test


def shared(name):
    if not (SHARED / name).exists():
        pytest.skip(f"the public file ../shared/{name} is absent")
    return SHARED / name


def slow_except(values, *quick):
    """Parameters of which `scripts/test` runs a sample, and `scripts/test --system` all."""
    return [pytest.param(value, marks=() if value in quick else pytest.mark.slow) for value in values]


def write_files(folder, files):
    """Write texts by their relative names. A script with a #! line is made executable."""
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(textwrap.dedent(text).lstrip("\n"))
        if text.lstrip().startswith("#!"):
            (folder / name).chmod(0o755)
    return folder


def solved_alone(folder, *arguments, **options):
    """The JSON of `ksatlab solve`, run in that folder as the installed command."""
    program = Path(sys.executable).with_name("ksatlab")
    done = subprocess.run(
        [program, "solve", "--json", *map(str, arguments)],
        capture_output=True,
        text=True,
        cwd=folder,
        timeout=120,
        **options,
    )
    assert done.stdout.strip(), done.stderr
    return json.loads(done.stdout.splitlines()[-1])


def reference_lines(name):
    return [json.loads(line) for line in (REFERENCE / name).read_text().splitlines()]


def command(*arguments, status=0, timeout=300, **options):
    done = subprocess.run(
        [*KSATLAB, *map(str, arguments)], capture_output=True, text=True, timeout=timeout, **options
    )
    assert done.returncode == status, done.stdout + done.stderr
    assert "Traceback" not in done.stderr
    return done


def start_search(name, formula, params=None, seed=1, **setup):
    solver = find_solver(name)
    return solver.start(Setup(formula, solver.resolve(params or {}, formula.k), seed, **setup))


def finish(search, max_steps):
    while not search.advance(max_steps):
        pass
    return search.outcome()


def comparable(outcome):
    series = {name: {key: a.tobytes() for key, a in group.items()} for name, group in outcome.series.items()}
    assignment = None if outcome.assignment is None else outcome.assignment.tolist()
    return vars(outcome) | {"assignment": assignment, "series": series}


def experiment(**changes):
    instances = {"k": 3, "n": 60, "alpha": 4.1, "count": 4}
    return {"instances": instances, "solvers": [{"name": "fms"}], "max_steps": 2000, "analyses": []} | changes


def write_study(folder, experiments=None, **top):
    folder.mkdir(parents=True, exist_ok=True)
    study = {"experiments": experiments or {"main": experiment()}} | top
    (folder / "study.yaml").write_text(yaml.safe_dump(study, sort_keys=False))
    return folder / "study.yaml"


def run_here(study, out, *, draw=False, tell=lambda _: None):
    """Run a study as `ksatlab run` does, but with each step in this process and on one rank.

    It returns the tasks that were computed, also if some failed. Without `draw`, it ends after gathering.
    """
    computed = []

    class StepsHere:
        def __init__(self, folder, session, site, arguments, tell, targets):
            self.folder, self.is_stage = folder, bool(targets)

        def wait(self, watch):
            folder, pending = self.folder, PendingWork.read(self.folder)
            if not folder.stamp("generate").exists():
                steps.generate(folder)
            for name in pending.job_names:
                computed.extend(run_attempt(folder, JobSpec.read(folder, name)))
            for step in () if self.is_stage else ("gather", "analyse") if draw else ("gather",):
                for name in pending.jobs:
                    if not folder.stamp(step, name).exists():
                        getattr(steps, step)(folder, name)
            if draw and not self.is_stage:
                steps.report(folder)
            return True

    display = types.SimpleNamespace(tell=tell, progress=lambda *_: None)
    with pytest.MonkeyPatch.context() as patch, contextlib.suppress(session.Unfinished):
        patch.setattr(session, "SnakemakeProcess", StepsHere)
        session.run_study(ResultsFolder(out), plan_study(str(study)), Site(1), (), display)
    return computed


@contextlib.contextmanager
def pausing_at(monkeypatch, steps, cutoff=None):
    """Within it, a job checkpoints its first run, or its first with that cutoff, at that step, and stops."""
    advance, slices = Run.advance, []

    def pause(run, max_steps):
        if cutoff not in (None, max_steps):
            return advance(run, max_steps)
        while not advance(run, steps):
            pass
        slices.append(run)
        return False

    with monkeypatch.context() as patch:
        patch.setattr(Run, "finish_block", lambda *_: None)
        patch.setattr(Run, "advance", pause)
        patch.setattr(Stopping, "is_due", lambda _: bool(slices))
        yield


@contextlib.contextmanager
def stopping_after(monkeypatch, runs):
    """Within it, a job computes that many runs and then stops, as it would on a signal."""
    work, left = Worker.work, [runs]

    def limited(worker, batch):
        if not left[0]:
            worker._stopping.begin()
        kept = max(left[0], 1)
        starts = {i: start for i, start in batch.starts.items() if i < kept}
        result = work(worker, batch._replace(runs=batch.runs.take(slice(kept)), starts=starts))
        left[0] -= len(result.seconds)
        return result

    with monkeypatch.context() as patch:
        patch.setattr(Worker, "work", limited)
        yield


def run_attempt(folder, job, seconds=1e18):
    """Run one attempt of a job, which stops after that long."""
    plan, computed = folder.read_plan(), []
    stopping = Stopping(folder, job, f"{job.name}-{secrets.token_hex(4)}", seconds)
    worker = Worker(folder, job, plan.study, 0, stopping)
    Dispatcher(folder, plan, job, stopping).run([_submitter(worker, computed)])
    return computed


def _submitter(worker, computed):
    def submit(batch):
        future = Future()
        future.set_result(result := worker.work(batch))
        computed.extend(
            Task(batch.runs[i], *batch.starts.get(i, Start())) for i in range(len(result.seconds))
        )
        return future

    return submit


def contents(path):
    """Everything stored about each run that must not depend on how it came to be computed."""
    return [
        (
            {name: value for name, value in row.columns.items() if name not in MACHINE_DEPENDENT},
            {
                name: {key: a.tobytes() for key, a in g.items()}
                for name, g in row.series.items()
                if name not in ("state", "improvements")
            },
        )
        for row in ResultFiles(path).rows()
    ]


def exported(path):
    stream = io.StringIO()
    export_csv(ResultFiles(path), stream)
    return list(csv.DictReader(io.StringIO(stream.getvalue(), newline="")))


def flip_byte(path, position):
    content = bytearray(path.read_bytes())
    content[position] ^= 0x10
    path.write_bytes(content)


def wait_until(condition, seconds=120, pause=0.05, explain=str):
    limit = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < limit, f"the awaited state never came\n{explain()}"
        time.sleep(pause)
    return result


def gated_solver(folder, on_signal="echo s UNKNOWN; exit 0"):
    """An external solver that leaves `begun-PID-...` in the folder, and answers once there is a `gate`."""
    script = (
        f"trap '{on_signal}' TERM USR1; cd {folder}; mktemp begun-$$-XXXX >&2; "
        "until [ -e gate ]; do sleep 0.1 & wait; done; echo s UNSATISFIABLE"
    )
    return {
        "name": "external",
        "command": ["sh", "-c", script, "{file}"],
        "time_limit": 300,
        "memory_limit": 50,
    }


def on_a_small_disk(disk):
    """What to put before a command, for that folder to be a file system of 900 kB."""
    disk.mkdir()
    script = f'mount -t tmpfs -o size=900k tmpfs "{disk}" && "$@"'
    prefix = ["unshare", "--map-root-user", "--mount", "sh", "-c", script, "-"]
    if subprocess.run([*prefix, "true"], capture_output=True).returncode:
        pytest.skip("a small private file system cannot be mounted here")
    return prefix


@contextlib.contextmanager
def running(study, out, cores=2):
    process = subprocess.Popen(
        [*KSATLAB, "run", study, "--out", out, "--cores", str(cores)],
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )
    try:
        yield process
    finally:
        process.terminate()
        process.wait(100)


def installed(program):
    """The path of a program that pip does not install."""
    assert may_use_system_programs, f"a test that needs {program} must be marked `system`"
    path = shutil.which(program, path=f"{os.environ['PATH']}:/usr/sbin")
    return path or pytest.fail(f"{program} is missing; scripts/install-system-packages installs it")


def code_blocks(page):
    """The language and the text of each."""
    return re.findall(r"^```(\w+)\n(.*?)^```", (ROOT / page).read_text(), re.MULTILINE | re.DOTALL)


def archived(folder, states=False):
    write_archive(ResultsFolder(folder), folder.with_suffix(".h5"), clauses=None, states=states)
    return folder.with_suffix(".h5")


def reopened(archive, folder):
    """Open an archive's runs from a restored folder, where plugins and programs may be replayed."""
    restore_archive(archive, ResultsFolder(folder))
    return ResultFiles(folder)
