"""These suites measure studies of a million short runs."""

import shutil
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

import ksatlab
from benchmarks.measure import KSATLAB, heading, row, run, spread
from benchmarks.pipeline import Study
from ksatlab.base.rows import Block
from ksatlab.store.format.hdf5 import open_file
from ksatlab.store.format.run_files import jobs_of, run_table, write_part
from ksatlab.store.live.folder import ResultsFolder

_FILES, _REPEATS, _NOISE, _CUTOFF = 100, 10_000, 0.55, 10**6
_RUNS = _FILES * _REPEATS


def _satisfiable_files(folder: Path) -> list[Path]:
    (folder / "cnf").mkdir()
    formulas = (ksatlab.generate(3, 50, 4.36, seed=seed) for seed in range(100 * _FILES))
    satisfiable = (formula for formula in formulas if ksatlab.solve(formula, "complete").status == "solved")
    paths = [folder / "cnf" / f"{number}.cnf" for number in range(_FILES)]
    for path, formula in zip(paths, satisfiable, strict=False):
        ksatlab.write(formula, path)
    return paths


def _study(folder: Path, repeats: int) -> Study:
    solvers = [{"name": "walksat", "noise": _NOISE}]
    given = {"repeats": repeats, "max_steps": _CUTOFF, "analyses": ["run_lengths"]}
    return Study(folder, instances={"files": "cnf/*.cnf"}, solvers=solvers, **given)


def _apart(function: Callable[[Path], Any], path: Path) -> Any:
    """Call a function in another process, since a command's peak memory counts from that of this one."""
    with ProcessPoolExecutor(1) as pool:
        return pool.submit(function, path).result()


def _timings(out: Path) -> tuple[float, float]:
    """Return the CPU seconds of all runs, and how many steps' worth of time the shortest took beyond their steps."""
    runs = ksatlab.load(out).runs
    per_step = runs["cpu_seconds"].sum() / runs["steps"].sum()
    shortest = runs[runs["steps"] <= runs["steps"].quantile(0.01)]
    return runs["cpu_seconds"].sum(), float((shortest["cpu_seconds"] / per_step - shortest["steps"]).median())


def against_ubcsat(folder: Path, repeats: int, program: Path) -> None:
    """Time all steps of the study, less those of a tiny one, and UBCSAT on the same files."""
    paths, rounds = _apart(_satisfiable_files, folder), []
    _study(folder, 10).run()  # This compiles.
    flags = "-alg", "walksat", "-wp", _NOISE, "-runs", _REPEATS, "-cutoff", _CUTOFF
    for _ in range(repeats):
        tiny = _study(folder, 10).run()
        study = _study(folder, _REPEATS)
        whole, again = study.run(), study.run(fresh=False)
        peer = sum(run(program, *flags, "-i", path, "-seed", 1).cpu for path in paths)
        searching, set_up = _apart(_timings, study.out)
        rounds.append(
            {
                "UBCSAT, CPU seconds": peer,
                "ksatlab, CPU seconds": whole.cpu - tiny.cpu,
                "Of those, the searches": searching,
                "UBCSAT's time over ours": peer / (whole.cpu - tiny.cpu),
                "Set-up in `cpu_seconds`, in steps": set_up,
                "Peak memory of any process, bytes a run": (whole.megabytes - tiny.megabytes) * 2**20 / _RUNS,
                "Running it again unchanged, % of the wall time": 100 * again.wall / whole.wall,
                "The same, % of the CPU time": 100 * again.cpu / whole.cpu,
            }
        )
    heading(f"{_RUNS:,} runs", "Measured")
    for name in rounds[0]:
        row(name, spread([each[name] for each in rounds], 2))


def gathering(folder: Path, repeats: int) -> None:
    """Gather the same runs from one part, and from the parts that 100 or 1,000 jobs would leave."""
    _satisfiable_files(folder)
    (study := _study(folder, _REPEATS)).run()
    seconds: dict[int, list[float]] = {1: [], 100: [], 1000: []}
    with open_file(ResultsFolder(study.out).runs("e"), "runs") as file:
        rows, jobs = Block.joined(list(run_table(file).blocks())), jobs_of(file)
    for count in seconds:
        copy = ResultsFolder(
            shutil.copytree(study.out, folder / str(count), ignore=shutil.ignore_patterns("*.h5"))
        )
        for number in range(count):
            write_part(copy.store / f"{number}.h5", {}, [rows.take(np.arange(number, _RUNS, count))], jobs)
    for _ in range(repeats):
        for count, times in seconds.items():
            times.append(
                run(KSATLAB[0], "-m", "ksatlab.cli.steps", "gather", "e", cwd=folder / str(count)).cpu
            )
    heading("Parts", f"CPU seconds to gather {_RUNS:,} runs", "Over one part")
    for count, times in seconds.items():
        row(f"{count:,}", spread(times), spread(np.divide(times, seconds[1]).tolist(), 2))
