"""What single commands cost on a tiny and on a very large formula."""

from pathlib import Path

from benchmarks.measure import KSATLAB, heading, row, run, spread


def benchmark(folder: Path, repeats: int) -> None:
    tiny, large = folder / "tiny.cnf", folder / "large.cnf"
    run(*KSATLAB, "generate", "--k=3", "--n=20", "--alpha=4", "-o", tiny)
    run(*KSATLAB, "solve", tiny, "--solver=fms", "--max-steps=1000")
    reading = f"import ksatlab; ksatlab.read({str(large)!r})"
    commands = {
        "`solve`, N = 20, kernels cached": (*KSATLAB, "solve", tiny, "--solver=fms", "--max-steps=1000"),
        "`generate`, K = 4, N = 10⁶, α = 9.6": (
            *KSATLAB,
            "generate",
            "--k=4",
            "--n=1e6",
            "--alpha=9.6",
            "-o",
            large,
        ),
        "reading that file": (KSATLAB[0], "-c", reading),
        "`solve` on it, 10⁷ steps of FMS": (*KSATLAB, "solve", large, "--solver=fms", "--max-steps=1e7"),
    }
    heading("Command, with Python's start", "Seconds", "Peak MB")
    for name, command in commands.items():
        used = [run(*command) for _ in range(repeats)]
        row(name, spread([usage.wall for usage in used]), f"{max(usage.megabytes for usage in used):.0f}")
