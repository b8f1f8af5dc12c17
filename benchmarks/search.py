"""Steps per second beside other programs."""

from pathlib import Path

import ksatlab
from benchmarks.measure import heading, row, run, spread

_STEPS = 10_000_000


def benchmark(folder: Path, repeats: int, seitz: Path) -> None:
    """The peer's time for one step is subtracted, which leaves its search alone."""
    formula, path = ksatlab.generate(4, 100_000, 9.6), folder / "f.cnf"
    ksatlab.write(formula, path)
    ratios = []
    for seed in range(1, repeats + 1):
        command = (seitz, "-fms", "-noise", 293, 1000, "-tries", 1, "-seed", seed, "-cutoff")
        theirs = (
            run(*command, _STEPS, stdin=path, ok=(0, 1)).cpu - run(*command, 1, stdin=path, ok=(0, 1)).cpu
        )
        ratios.append(theirs / ksatlab.solve(formula, "fms", seed=seed, max_steps=_STEPS).cpu_seconds)
    heading("Search", "Times the Seitz program")
    row("FMS, K = 4, N = 10⁵, α = 9.6", spread(ratios))
