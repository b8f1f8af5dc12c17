"""These suites measure the time and memory that the pipeline adds to the searches."""

import json
import shutil
import statistics
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

import ksatlab
from benchmarks.measure import KSATLAB, Usage, heading, row, run, spread
from ksatlab.base.files import PACKAGE
from ksatlab.store.live.folder import ResultsFolder
from ksatlab.study.planner import plan_study

_UNSATISFIABLE: dict[str, Any] = {"k": 4, "n": 5000, "alpha": 11}  # Every run then takes all its steps.


class Study:
    def __init__(self, folder: Path, **experiment: Any) -> None:
        self.file, self.out = folder / "study.yaml", folder / "out"
        self.file.write_text(
            json.dumps({"experiments": {"e": {"solvers": ["fms"], "analyses": []} | experiment}})
        )

    def run(self, cores: int = 2, *, fresh: bool = True) -> Usage:
        if fresh:
            shutil.rmtree(self.out, ignore_errors=True)
        return run(*KSATLAB, "run", self.file, "--out", self.out, "--cores", cores)

    def cpu_seconds(self) -> float:
        return ksatlab.load(self.out).runs["cpu_seconds"].sum()


def _steps_per_second() -> float:
    result = ksatlab.solve(ksatlab.generate(4, 5000, 11), "fms", max_steps=20_000_000)
    return result.steps / result.cpu_seconds


def _fixed_seconds(folder: Path) -> float:
    """Return the wall time that a study takes whatever its size."""
    study = Study(folder, instances=_UNSATISFIABLE | {"count": 2}, max_steps=1)
    return min(study.run().wall for _ in range(2))


def _equal_runs(folder: Path, count: int, seconds: float) -> Study:
    return Study(
        folder, instances=_UNSATISFIABLE | {"count": count}, max_steps=round(seconds * _steps_per_second())
    )


def scaling(folder: Path, repeats: int) -> None:
    study = _equal_runs(folder, 120, 1)
    one, two = study.run(1).wall, study.run(2).wall
    heading("120 runs of a second", "One core", "Two", "Ratio")
    row("The whole command", f"{one:.1f} s", f"{two:.1f} s", f"{one / two:.2f}")


def _bare_wall_per_cpu(steps: int) -> float:
    """Return wall time over search time for a plain loop that generates, searches and recounts, but stores nothing."""
    ksatlab.solve(ksatlab.generate(**_UNSATISFIABLE), "fms", max_steps=1)
    began = time.perf_counter()
    results = [
        ksatlab.solve(ksatlab.generate(**_UNSATISFIABLE, seed=i), "fms", max_steps=steps) for i in range(8)
    ]
    return (time.perf_counter() - began) / sum(result.cpu_seconds for result in results)


def overhead(folder: Path, repeats: int) -> None:
    """Measure the overhead. Wall times are divided by the searches' CPU time, which cancels drift in the machine's
    speed.
    """
    fixed = _fixed_seconds(folder)
    with ProcessPoolExecutor(2) as pool:
        bare = statistics.mean(pool.map(_bare_wall_per_cpu, [round(_steps_per_second())] * 2))
    study = _equal_runs(folder, 120, 1)
    whole = (study.run().wall - fixed) / (study.cpu_seconds() / 2)
    heading("120 runs of a second on two cores", "Measured")
    row("A study with nothing to search", f"{fixed:.1f} s")
    row("Time beyond that and the searches", f"{whole - 1:.1%}")
    row("The same in two plain loops", f"{bare - 1:.1%}")
    row("So dispatch and storage", f"{whole / bare - 1:.1%}")


def long_runs(folder: Path, repeats: int) -> None:
    """Compare the whole command's wall time with the CPU time of its searches."""
    fixed, study = _fixed_seconds(folder), _equal_runs(folder, 12, 10)
    whole, bare = study.run().wall, study.cpu_seconds() / 2
    heading("12 runs of 10 s on two cores", "Measured")
    row("Half of the searches' CPU time", f"{bare:.1f} s")
    row("The whole command", f"{whole:.1f} s")
    row(f"Beyond that and the fixed {fixed:.1f} s", f"{(whole - fixed) / bare - 1:.1%}")


def headline(folder: Path, repeats: int) -> None:
    study = Study(folder, instances={"k": 4, "n": 10**5, "alpha": 9.6, "count": 2}, max_steps_per_n=60_000)
    study.run()
    heading("FMS, K = 4, N = 10⁵, α = 9.6", "Steps / N", "CPU s", "M steps/s", "AWD")
    for r in ksatlab.load(study.out).runs.itertuples():
        speed = r.steps / r.cpu_seconds / 1e6
        row(
            f"Instance {r.instance}: {r.status}",
            f"{r.steps / r.n:,.0f}",
            f"{r.cpu_seconds:.0f}",
            f"{speed:.1f}",
            f"{r.awd:.1f}",
        )


def many_runs(folder: Path, repeats: int) -> None:
    heading(
        "Tiny runs", "Plan, s", "Whole study, s", "Runs/s", "Gather, peak MB", "Unchanged study, s", "Files"
    )
    for count in (10_000, 100_000):
        study = Study(folder, instances={"k": 3, "n": 20, "alpha": 3, "count": count}, max_steps=1000)
        whole = study.run().wall
        files = len(list(ResultsFolder(study.out).store.rglob("*.h5")))
        again = [study.run(fresh=False).wall for _ in range(repeats)]
        gather = run(KSATLAB[0], "-m", "ksatlab.cli.steps", "gather", "e", cwd=study.out)
        began = time.perf_counter()
        assert len(plan_study(str(study.file)).experiments[0].runs().keys) == count
        planning = f"{time.perf_counter() - began:.1f}"
        row(
            f"{count:,}",
            planning,
            f"{whole:.1f}",
            f"{count / whole:,.0f}",
            f"{gather.megabytes:.0f}",
            spread(again),
            files,
        )


def archive_size(folder: Path, repeats: int) -> None:
    instances = {"k": 4, "n": 10**6, "alpha": 9.6, "count": 10, "store_clauses": False}
    study = Study(folder, instances=instances, max_steps=10**6)
    study.run()
    run(*KSATLAB, "archive", study.out, "-o", folder / "a.h5", "--force")
    heading("Archive", "MB")
    row("Ten runs at N = 10⁶, seeds in place of clauses", f"{(folder / 'a.h5').stat().st_size / 1e6:.2f}")


def waiting(folder: Path, repeats: int, release: Path | None) -> None:
    """Time two small studies with this checkout.

    If `release` is another checkout of ksatlab, that is timed too, with this one's libraries.
    """
    sizes = {"k": 3, "n": [32, 64, 128], "alpha": [3, 3.3, 3.6, 3.9, 4.1, 4.3, 4.5], "count": 200}
    studies: dict[str, dict[str, Any]] = {
        "One tiny run": {"instances": {"k": 3, "n": 50, "alpha": 3.5}},
        "8,400 small runs": {"instances": sizes, "solvers": ["fms", "walksat"], "max_steps_per_n": 200},
    }
    sources, columns = [PACKAGE.parent], ["Study", "Part", "Seconds"]
    if release:
        sources.append(release / "src")
        columns += ["Seconds of the other checkout", "Ratio"]
    heading(*columns)
    for title, experiment in studies.items():
        study = Study(folder, analyses=None, **experiment)
        rounds = [[_time_study(study, source) for source in sources] for _ in range(repeats + 1)]
        seconds = np.array(rounds[1:])  # The first round compiles.
        for part, by_source in zip(("All", "Analysing and drawing"), seconds.T, strict=True):
            cells = [spread(values.tolist()) for values in by_source]
            if release:
                cells.append(spread((by_source[0] / by_source[1]).tolist(), 2))
            row(title, part, *cells)


def _time_study(study: Study, source: Path) -> tuple[float, float]:
    """Return the wall time of the whole study, and of its analyses and report, with the package in `source`."""
    shutil.rmtree(study.out, ignore_errors=True)
    whole = run("env", f"PYTHONPATH={source}", *KSATLAB, "run", study.file, "--out", study.out).wall
    gathered, reported = (
        ResultsFolder(study.out).stamp(*step).stat().st_mtime for step in (["gather", "e"], ["report"])
    )
    return whole, reported - gathered
