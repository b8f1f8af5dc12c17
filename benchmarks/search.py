"""These suites measure the steps per second of the search alone, beside other programs on the same formulas."""

import contextlib
import functools
import math
import statistics
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import ksatlab
from benchmarks.measure import heading, row, spread
from benchmarks.peers import PEERS, Peer, TooLargeError
from ksatlab.base.clock import cpu_time
from ksatlab.base.numbers import NO_LIMIT
from ksatlab.base.types import Array
from ksatlab.formula.assignment import to_literals
from ksatlab.formula.formula import Formula
from ksatlab.solvers.interface import RunningSearch, Setup, Size
from ksatlab.solvers.local.engine.layouts.choice import NEIGHBOURS
from ksatlab.solvers.registry import find_solver

# These densities are so hard that nothing is solved within a measurement.
ALPHAS = {3: 4.3, 4: 9.6, 5: 19.5, 6: 38.0}
KS = {"fms": (3, 4), "asat": (3, 4), "chainsat": (4, 5, 6), "walksat": (3, 4), "probsat": (3, 4)}
# These are the sizes of RandCSPBench, of competitions and of studies of the time to solution.
SMALL_AND_LONG = (
    *((3, 64, 6.0), (3, 256, 5.0), (4, 64, 12.0), (4, 256, 11.0), (5, 250, 23.0), (5, 20_000, 21.0)),
    *((7, 150, 95.0), (7, 5000, 87.0), (8, 40, 200.0)),
)
_DESCENT_PER_N, _OWN_DESCENT_PER_N = 30, 3
_OUR_SECONDS = 0.25


@dataclass(frozen=True)
class Case:
    formula: Formula
    folder: Path
    # This is the time that each peer takes to reach its first timed step.
    warm_up_seconds: dict[tuple[str, int], float] = field(default_factory=dict)

    @functools.cached_property
    def file(self) -> Path:
        ksatlab.write(self.formula, self.folder / "f.cnf")
        return self.folder / "f.cnf"

    @functools.cached_property
    def low_energy(self) -> Array:
        values = low_energy_assignment(self.formula)
        (self.folder / "low").write_text("\n".join(map(str, to_literals(values))) + "\n")
        return values


def start(
    name: str, formula: Formula, seed: int, initial: Array | None, layout: str | None = None
) -> RunningSearch:
    solver = find_solver(name)
    return solver.start(Setup(formula, solver.resolve({}, formula.k), seed, initial, layout=layout))


def late_layout(name: str, formula: Formula) -> str | None:
    """Return the layout that a run switches to before its late phase, or None if it does not switch."""
    size = Size(formula.k, formula.n, formula.m, len(formula.literals))
    return NEIGHBOURS if find_solver(name).optional_memory(size, NO_LIMIT, math.inf) else None


def timed(search: RunningSearch, steps: int) -> float:
    """Take that many more steps, and return the steps per second."""
    first, began = search.steps, cpu_time()
    while not search.advance(first + steps):
        pass
    return (search.steps - first) / (cpu_time() - began)


def low_energy_assignment(formula: Formula) -> Array:
    """Return an assignment from the late phase, in which real runs spend most of their time."""
    search = start("fms", formula, 0, None)
    timed(search, _DESCENT_PER_N * formula.n)
    values = search.outcome().assignment
    assert values is not None
    return values


def _speeds(
    case: Case, name: str, peer: Peer, program: Path, is_late: bool, repeats: int
) -> Iterator[tuple[float, float]]:
    """Yield our speed and the peer's, measured in turn over the same steps."""
    formula, params = case.formula, find_solver(name).resolve({}, case.formula.k)
    initial, file = (case.low_energy, case.folder / "low") if is_late and peer.start_flag else (None, None)
    # A peer that cannot be given an assignment descends by itself, and so do we.
    warm_up = _OWN_DESCENT_PER_N * formula.n if is_late and not peer.start_flag else 1

    def ours(seed: int, steps: int) -> float:
        search = start(name, formula, seed, initial, late_layout(name, formula) if is_late else None)
        timed(search, warm_up)
        return timed(search, steps)

    if (peer.title, warm_up) not in case.warm_up_seconds:
        case.warm_up_seconds[peer.title, warm_up] = peer.seconds(
            program, name, params, case.file, warm_up, 1, None
        )
    base = case.warm_up_seconds[peer.title, warm_up]
    # The measurement must be long enough to stand out from the noise in the warm-up time.
    steps = int(ours(0, 300_000) * max(_OUR_SECONDS, base / 2))
    steps //= 5 if name in ("gsat", "gwsat", "hsat", "tsat") else 1  # The peer's step costs O(N).
    for seed in range(1, repeats + 1):
        theirs = peer.seconds(program, name, params, case.file, warm_up + steps, seed, file)
        yield ours(seed, steps), steps / (theirs - base)


def _against_fastest(
    case: Case, name: str, programs: dict[str, Path], is_late: bool, repeats: int
) -> list[str]:
    found = {}
    for key, program in programs.items():
        if name in PEERS[key].algorithms:
            with contextlib.suppress(TooLargeError):
                found[PEERS[key].title] = list(_speeds(case, name, PEERS[key], program, is_late, repeats))
    if not found:
        return ["", ""]
    title, speeds = max(found.items(), key=lambda item: statistics.median(theirs for _, theirs in item[1]))
    ratios = spread([ours / theirs for ours, theirs in speeds])
    return [f"{statistics.median(ours for ours, _ in speeds) / 1e6:.1f}", f"{ratios} {title}"]


def against_peers(
    folder: Path, repeats: int, programs: dict[str, Path], sizes: list[int], ks: list[int]
) -> None:
    heading(
        "Solver",
        "K",
        "N",
        "Early: M steps/s",
        "times the fastest peer",
        "Late: M steps/s",
        "times the fastest peer",
    )
    for n in sizes:
        for k in ks:
            case = Case(ksatlab.generate(k, n, ALPHAS[k]), folder)
            for name in (name for name in KS if k in KS[name]):
                cells = [
                    c
                    for is_late in (False, True)
                    for c in _against_fastest(case, name, programs, is_late, repeats)
                ]
                row(f"`{name}`", k, f"{n:,}", *cells)


def small_and_long(folder: Path, repeats: int, programs: dict[str, Path]) -> None:
    heading(
        "K, N, α", *(f"`{name}`: {what}" for name in ("probsat", "fms") for what in ("M steps/s", "times"))
    )
    for k, n, alpha in SMALL_AND_LONG:
        case = Case(ksatlab.generate(k, n, alpha), folder)
        cells = [
            cell
            for name in ("probsat", "fms")
            for cell in _against_fastest(case, name, programs, False, repeats)
        ]
        row(f"{k}, {n:,}, {alpha:g}", *cells)


def against_ubcsat(folder: Path, repeats: int, program: Path) -> None:
    heading("K = 3, N = 10,000", "M steps/s", "Times")
    case = Case(ksatlab.generate(3, 10_000, ALPHAS[3]), folder)
    for name in PEERS["ubcsat"].algorithms:
        row(f"`{name}`", *_against_fastest(case, name, {"ubcsat": program}, False, repeats))


def baselines(folder: Path, repeats: int, program: Path) -> None:
    """Compare Sparrow with its authors' program, and the baselines that have no peer with our most similar solver."""
    heading(
        "K, N, α",
        "`sparrow`, M steps/s",
        "Times",
        "`walksat_lm`, of `walksat`",
    )
    for k, n, alpha in ((3, 250, 4.8), (3, 10_000, 4.3), (3, 100_000, 4.3), (5, 2000, 21.0), (7, 150, 95.0)):
        case = Case(ksatlab.generate(k, n, alpha), folder)
        new, old = (start(name, case.formula, 1, None) for name in ("walksat_lm", "walksat"))
        ratio = spread([timed(new, 200_000) / timed(old, 200_000) for _ in range(repeats)], 2)
        row(
            f"{k}, {n:,}, {alpha:g}",
            *_against_fastest(case, "sparrow", {"sparrow": program}, False, repeats),
            ratio,
        )
