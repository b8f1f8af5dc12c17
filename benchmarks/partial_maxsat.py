"""These suites compare `nuwls` and `spb` with their authors' programs, at equal CPU time."""

import random
import re
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil

import ksatlab
from benchmarks.measure import heading, row, run, spread
from benchmarks.partial_families import FAMILIES
from ksatlab.protocols.interface import Setting
from ksatlab.protocols.run import Run
from ksatlab.solvers.registry import find_solver

_SECONDS = 3
_FIRST_SEED = 101


class _Result(NamedTuple):
    cost: float  # It is infinite if nothing feasible was found.
    flips_per_second: float


def benchmark(folder: Path, repeats: int, program: Path, solver: str, files: list[Path]) -> None:
    """Each repeat has a new formula of each family, and a new seed on each of the files."""
    heading("Formulas", "Peer's cost", "Our cost", "Score", "Peer's flips per second", "Speedup")
    seeds = range(_FIRST_SEED, _FIRST_SEED + repeats)
    cases = {family.__name__: [family(random.Random(seed)) for seed in seeds] for family in FAMILIES}
    cases |= {file.name: [ksatlab.read(file)] * repeats for file in files}
    for name, formulas in cases.items():
        results = []
        for seed, formula in zip(seeds, formulas, strict=True):
            ksatlab.write(formula, file := folder / "formula.wcnf")
            results.append([_theirs(program, file, seed), _ours(solver, formula, seed)])
        (their_costs, our_costs), (their_rates, our_rates) = np.array(results).T
        scores = (their_costs + 1) / (our_costs + 1)
        row(
            name,
            *(f"{costs.mean():,.1f}" for costs in (their_costs, our_costs)),
            f"{scores.mean():.4f} ({scores.min():.4f}-{scores.max():.4f})",
            f"{np.median(their_rates):,.0f}",
            spread((our_rates / their_rates).tolist()),
        )


def _ours(name: str, formula: ksatlab.Formula, seed: int) -> _Result:
    solver = find_solver(name)
    search = Run(
        formula, Setting(name, solver.revision, solver.resolve({}, None)), seed, max_seconds=_SECONDS
    )
    while not search.advance(2**62):
        pass
    columns = search.checked().row(0).columns
    cost = np.inf if columns.get("hard_violated") else columns["best_energy"]
    return _Result(cost, columns["flips"] / columns["cpu_seconds"])


def _theirs(program: Path, file: Path, seed: int) -> _Result:
    """The programs do not print their flips, so their counter is read from their memory. They are linked statically."""
    address = re.search(r"^(\w+) B total_step$", run("nm", program).output, re.MULTILINE)
    assert address, f"{program} has no symbol total_step"
    with (output := file.with_suffix(".out")).open("w") as stream:
        process = subprocess.Popen([program, file, str(seed)], stdout=stream)
    watched, seconds, flips = psutil.Process(process.pid), 0.0, 0
    with Path(f"/proc/{process.pid}/mem").open("rb", buffering=0) as memory:
        while seconds < _SECONDS and process.poll() is None:
            seconds = sum(watched.cpu_times()[:2])
            memory.seek(int(address[1], 16))
            flips = int.from_bytes(memory.read(8), sys.byteorder) or flips
            time.sleep(0.01)
    process.terminate()
    process.wait()
    costs = map(int, re.findall(r"^o (\d+)", output.read_text(), re.MULTILINE))
    return _Result(min(costs, default=np.inf), flips / max(seconds, 0.01))
