"""Each run's CPU model is recorded, and findings in seconds say when they mix models."""

import contextlib
import os
import subprocess
import sysconfig

import pytest

import ksatlab
from ksatlab.cli import results as commands
from ksatlab.runner.control import maintenance
from ksatlab.runner.job import worker
from ksatlab.store.archives.replay import replay
from ksatlab.store.archives.restore import restore_archive
from ksatlab.store.archives.write import write_archive
from ksatlab.store.format import provenance
from ksatlab.store.live.folder import ResultsFolder
from ksatlab.store.results import ResultFiles
from tests.support import (
    FIXTURES,
    command,
    experiment,
    exported,
    pausing_at,
    run_here,
    write_files,
    write_study,
)

UNSATISFIABLE = {"k": 3, "n": 100, "alpha": 6, "count": 2}
MODELS = {"old": "Xeon <E5>", "new": "EPYC 9654"}


def machine(host):
    return {"host": host, "cpu": MODELS[host], "slurm_job": None}


@contextlib.contextmanager
def on(monkeypatch, host):
    with monkeypatch.context() as patch:
        patch.setattr(provenance, "_machine", lambda: machine(host))
        yield


def on_both(tmp_path, monkeypatch, **changes):
    """Compute the first repeat on one model, and the second on another."""
    for repeats, host in enumerate(MODELS, 1):
        with on(monkeypatch, host):
            run_here(
                write_study(tmp_path, {"main": experiment(repeats=repeats, **changes)}), tmp_path / "out"
            )
    return ksatlab.load(tmp_path / "out")


def test_the_model_of_another_rank_survives_archive_restore_merge_and_prune(tmp_path, monkeypatch):
    start, folder = worker.Worker.__init__, ResultsFolder(tmp_path / "out")

    def elsewhere(*arguments):
        with on(monkeypatch, "new"):
            start(*arguments)

    with on(monkeypatch, "old"):
        run_here(write_study(tmp_path), folder.root)
        monkeypatch.setattr(worker.Worker, "__init__", elsewhere)
        run_here(write_study(tmp_path, {"main": experiment(repeats=2)}), folder.root)
    write_archive(folder, tmp_path / "a.h5", clauses=None, states=False)
    restore_archive(tmp_path / "a.h5", ResultsFolder(tmp_path / "back"))
    maintenance.merge([folder.root, tmp_path / "a.h5"], ResultsFolder(tmp_path / "merged"))
    maintenance.prune(folder, delete=True)
    for name in ("out", "out/main/runs.h5", "a.h5", "back", "merged"):
        runs = ksatlab.load(tmp_path / name).runs
        assert runs["cpu"].tolist() == list(MODELS.values()) * 4
        assert [row["cpu"] for row in exported(tmp_path / name)] == runs["cpu"].tolist()
    commands.report(tmp_path / "back")
    page = (tmp_path / "back/report.html").read_text()
    assert "2 CPU models: EPYC 9654; Xeon &lt;E5&gt;" in page and "Warning" not in page


@pytest.mark.parametrize(
    ("changes", "warns"),
    [
        ({}, False),
        ({"solvers": [{"name": "fms", "eta": [0.3, 0.4]}], "analyses": ["comparison"]}, False),
        ({"max_seconds": 0.01, "instances": UNSATISFIABLE, "max_steps": 10**12}, True),
        ({"solvers": ["fms", "dpll"], "analyses": ["comparison"]}, True),
    ],
)
def test_only_findings_in_seconds_warn(tmp_path, monkeypatch, changes, warns):
    results = on_both(tmp_path, monkeypatch, **changes)
    finding, half = results.finding("main"), len(results.runs) // 2
    assert ("mix 2 CPU models" in finding) == (f"EPYC 9654 ({half} runs) and Xeon" in finding) == warns
    run_here(tmp_path / "study.yaml", tmp_path / "alike")
    assert "CPU model" not in ksatlab.load(tmp_path / "alike").finding("main")


@pytest.mark.parametrize("from_checkpoint", [True, False])
def test_a_run_that_is_continued_on_another_model_has_both(tmp_path, monkeypatch, from_checkpoint):
    def compute(host, steps):
        main = experiment(instances=UNSATISFIABLE | {"count": 1}, max_steps=steps, max_seconds=1000)
        with on(monkeypatch, host):
            run_here(write_study(tmp_path, {"main": main}), tmp_path / "out")

    with pausing_at(monkeypatch, 100) if from_checkpoint else contextlib.nullcontext():
        compute("old", 200 if from_checkpoint else 100)
    for steps in (200, 300):
        compute("new", steps)
        results = ksatlab.load(tmp_path / "out")
        assert results.runs["cpu"].tolist() == ["EPYC 9654; Xeon <E5>"]
        assert "1 run was computed on more than one" in results.finding("main")
    files = ResultFiles(tmp_path / "out")
    assert replay(files, files.row(0)) == []


def test_a_run_that_passes_between_the_ranks_of_one_job_has_both(tmp_path, monkeypatch):
    work, hosts = worker.Worker.work, iter(MODELS)

    def by_turns(self, batch):
        with on(monkeypatch, next(hosts)):
            return work(worker.Worker(self._folder, self._job, self._study, 0, self._stopping), batch)

    monkeypatch.setattr(worker.Worker, "work", by_turns)
    experiments = {
        f"to {n}": experiment(instances=UNSATISFIABLE | {"count": 1}, max_steps=n) for n in (100, 200)
    }
    run_here(write_study(tmp_path, experiments), tmp_path / "out")
    assert ksatlab.load(tmp_path / "out").runs["cpu"].tolist() == ["Xeon <E5>", "EPYC 9654; Xeon <E5>"]


@pytest.mark.parametrize("release", ["format-1", "format-2", "release-0.1.0"])
def test_older_files_give_the_model_of_their_job(release):
    results = ksatlab.load(path := FIXTURES / release / "archive.h5")
    jobs = ResultFiles(path).jobs()
    assert results.runs["cpu"].tolist() == [jobs[job]["cpu"] for job in results.runs["job"]]


def test_a_parameter_called_cpu_does_not_replace_the_model(tmp_path):
    solver = {"name": "external", "command": ["sh", "-c", "echo s UNKNOWN", "{cpu}", "{file}"], "cpu": 3}
    run_here(write_study(tmp_path, {"main": experiment(solvers=[solver])}), tmp_path / "out")
    runs = ksatlab.load(tmp_path / "out").runs
    assert set(runs["param_cpu"]) == {3} and set(runs["cpu"]) == {provenance.cpu_name()}


# Under this launcher, rank 1 sees another CPU model and host name.
TWO_CPUS = """
    #!/bin/sh
    sed 's/^model name.*/model name\\t: Other CPU/' /proc/cpuinfo > other-cpuinfo
    n=$2; shift 2
    exec mpiexec.gforker -n "$n" sh -c '[ "$PMI_RANK" = 0 ] && exec "$@"
    exec unshare -m -u sh -c "mount --bind other-cpuinfo /proc/cpuinfo; hostname other
    exec \\"\\$@\\"" sh "$@"' sh "$@"
"""


@pytest.mark.system
def test_a_job_on_a_mixed_partition(tmp_path):
    if subprocess.run(["unshare", "-m", "-u", "true"], capture_output=True).returncode:
        pytest.skip("a private mount namespace needs root")
    write_files(tmp_path, {"two-cpus.sh": TWO_CPUS})
    main = experiment(instances=UNSATISFIABLE | {"count": 6}, max_steps=10**12, max_seconds=0.3)
    path = f"{sysconfig.get_path('scripts')}:{os.environ['PATH']}"
    environment = os.environ | {"KSATLAB_MPIEXEC": str(tmp_path / "two-cpus.sh"), "PATH": path}
    study, out = write_study(tmp_path, {"main": main}), tmp_path / "out"
    assert "mix 2 CPU models" in command("run", study, "--out", out, "--cores", 2, env=environment).stdout
    runs = ksatlab.load(out).runs
    assert dict(zip(runs["rank"], runs["cpu"], strict=True)) == {0: provenance.cpu_name(), 1: "Other CPU"}
    assert "Other CPU on other" in (out / "report.html").read_text()
