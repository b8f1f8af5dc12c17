"""Our kernels against themselves: as N grows, one sweep against another, and compiling."""

import statistics
import time
from pathlib import Path

import numpy as np

import ksatlab
from benchmarks.measure import KSATLAB, heading, row, run, spread
from benchmarks.search import ALPHAS, start, timed
from ksatlab.solvers.interface import Setup
from ksatlab.solvers.local.search import LocalSearch
from ksatlab.solvers.registry import find_solver

_SOLVERS = ("fms", "asat", "chainsat", "walksat", "probsat")
_STEPS = 2_000_000


def growth(folder: Path, repeats: int) -> None:
    """The smallest size fits the L2 cache, so the percentages say what waiting for memory costs."""
    heading("K = 4, N", *(f"`{name}`" for name in _SOLVERS), "Bytes per literal")
    in_cache: list[float] = []
    for n in (2000, 10**4, 10**5, 10**6, 10**7):
        formula = ksatlab.generate(4, n, ALPHAS[4])
        speeds = [
            statistics.median(timed(start(name, formula, seed, None), _STEPS) for seed in range(repeats))
            for name in _SOLVERS
        ]
        in_cache = in_cache or speeds
        search = start("fms", formula, 0, None)
        assert isinstance(search, LocalSearch)
        size = sum(part.nbytes for part in search.state if isinstance(part, np.ndarray))
        cells = (
            f"{speed / 1e6:.1f} ({speed / best:.0%})" for speed, best in zip(speeds, in_cache, strict=True)
        )
        row(f"{n:,}", *cells, f"{size / len(formula.literals):.1f}")


def sweeps(folder: Path, repeats: int) -> None:
    heading("N = 10⁵", "SP, ms", "SP-Y, times SP", "RSP, times SP")
    for k in (3, 4):
        formula, seconds = ksatlab.generate(k, 10**5, {3: 4.2, 4: 9.6}[k]), []
        for solver in map(find_solver, ("sid", "spy", "rsp")):
            assert solver.equations
            equations, times = solver.equations(Setup(formula, solver.resolve({}, k), 0)), []
            for sweep in range(10 + repeats):
                began = time.thread_time()
                equations.sweep(2.0, sweep == 0)
                times.append(time.thread_time() - began)
            seconds.append(np.array(times[10:]))
        row(
            f"K = {k}",
            *(
                spread(values.tolist())
                for values in (1000 * seconds[0], seconds[1] / seconds[0], seconds[2] / seconds[0])
            ),
        )


def compiling(folder: Path, repeats: int) -> None:
    heading("First `solve`, with an empty cache", "Seconds")
    ksatlab.write(ksatlab.generate(3, 200, 4.2), folder / "f.cnf")
    for name in ("fms", "chainsat", "saps", "spy"):
        command = (
            "env",
            f"KSATLAB_CACHE={folder / name}",
            *KSATLAB,
            "solve",
            folder / "f.cnf",
            "--max-steps=9",
        )
        row(f"`{name}`", f"{run(*command, '--solver', name).wall:.0f}")
