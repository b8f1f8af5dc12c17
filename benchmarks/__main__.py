import argparse
import tempfile
from pathlib import Path

from benchmarks import decimation, dispatch, formulas, pipeline, search
from ksatlab.store.provenance import cpu_name

SUITES = {
    "formulas": formulas.benchmark,
    "scaling": pipeline.scaling,
    "many-runs": pipeline.many_runs,
    "dispatch": dispatch.benchmark,
    "maxsat": decimation.maxsat,
    "reach": decimation.reach,
    "archive": pipeline.archive_size,
}

parser = argparse.ArgumentParser(prog="scripts/benchmark", description="Run on an otherwise idle machine.")
parser.add_argument("suites", nargs="+", choices=[*SUITES, "search"])
parser.add_argument("--repeats", type=int, default=3)
parser.add_argument("--seitz", type=Path, help="path of the Seitz program")
arguments = parser.parse_args()

print(f"CPU: {cpu_name()}")
for name in arguments.suites:
    print(f"\n{name}\n")
    with tempfile.TemporaryDirectory() as folder:
        if name == "search":
            search.benchmark(Path(folder), arguments.repeats, arguments.seitz)
        else:
            SUITES[name](Path(folder), arguments.repeats)
