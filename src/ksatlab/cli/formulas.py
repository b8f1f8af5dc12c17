"""Commands on one formula."""

import json
import shlex
import sys
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from ksatlab.base.errors import InputError, KsatlabError
from ksatlab.base.paths import STANDARD_STREAM, is_standard_stream

FormulaFile = Annotated[
    Path, Argument(metavar="FILE", help="DIMACS CNF or WCNF; plain, gz, bz2 or xz; - is stdin.")
]
Seed = Annotated[str, Option(metavar="S", help="Seed of the random numbers.")]
Parameters = Annotated[list[str] | None, Option(metavar="KEY=VALUE", help="A parameter; may be repeated.")]
PluginFile = Annotated[
    Path | None, Option(metavar="FILE.py", help="A file with solvers or ensembles of your own.")
]
AsJson = Annotated[bool, Option("--json", help="Print one JSON object.")]


def generate(
    n: Annotated[str, Option("--n", metavar="N", help="Variables.")],
    alpha: Annotated[str, Option(metavar="A", help="Clauses per variable.")],
    k: Annotated[str | None, Option("--k", metavar="K", help="Literals per clause.")] = None,
    seed: Seed = "1",
    ensemble: Annotated[str, Option(metavar="NAME", help="See `ksatlab ensembles`.")] = "uniform",
    param: Parameters = None,
    plugin: PluginFile = None,
    planted: Annotated[
        Path | None, Option(metavar="FILE", help="Write the planted assignment there.")
    ] = None,
    max_weight: Annotated[
        str | None, Option(metavar="W", help="Draw weights from 1..W, and write WCNF.")
    ] = None,
    output: Annotated[
        Path, Option("--output", "-o", help="Compressed if .gz, .bz2 or .xz; - is stdout.")
    ] = Path("-"),
) -> None:
    """Write one random instance."""
    import ksatlab
    from ksatlab.base.files import write_text
    from ksatlab.formula.assignment import to_literals
    from ksatlab.formula.writer import dimacs_blocks, write_formula

    params = _parse_params(param or [])
    block = params | {"name": ensemble}
    formula = ksatlab.generate(k, n, alpha, seed, max_weight=max_weight, ensemble=block, plugin=plugin)  # type: ignore[arg-type]
    flags = {"k": k, "n": n, "alpha": alpha, "seed": seed, "max-weight": max_weight}
    flags |= {
        "ensemble": None if ensemble == "uniform" else ensemble,
        "plugin": plugin.name if plugin else None,
    }
    words = [word for flag, value in flags.items() if value for word in (f"--{flag}", value.strip())]
    words += [word for key, value in params.items() for word in ("--param", f"{key}={value}")]
    comment = " ".join(shlex.join(["ksatlab", "generate", *words]).split())
    if planted and formula.planted is None:
        raise InputError(f"--planted: {ensemble} has no planted assignment with these parameters")
    if planted and formula.planted is not None:
        write_text(planted, f"v {' '.join(map(str, to_literals(formula.planted)))} 0\n")
    if output == STANDARD_STREAM:
        sys.stdout.buffer.writelines(dimacs_blocks(formula, comment))
    else:
        write_formula(formula, output, comment)


def solve(
    file: FormulaFile,
    solver: Annotated[str, Option(metavar="NAME", help="See `ksatlab solvers`.")],
    param: Parameters = None,
    seed: Seed = "1",
    max_steps: Annotated[
        str | None, Option(metavar="N", help="With no limit given: 100,000 per variable, and at least 1e7.")
    ] = None,
    time_limit: Annotated[str | None, Option(metavar="SECONDS", help="Wall time.")] = None,
    plugin: PluginFile = None,
    start: Annotated[
        Path | None, Option(metavar="FILE", help="An assignment for a local search to begin at.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Solve one formula. Exits with 10 if satisfiable, 20 if not, 30 for a proven optimum, and else 0."""
    from ksatlab.api.solving import Request, solve_watched
    from ksatlab.cli.competition import Watcher

    watcher = Watcher(quiet=as_json)
    _check_stdin(file, start)
    request = Request(solver, _parse_params(param or []), seed, start, plugin)
    result = solve_watched(file, request, max_steps, time_limit, watcher.go_on)
    if as_json:
        print(json.dumps(result.to_dict()))
    if result.status == "failed":
        raise KsatlabError(result.reason)
    raise typer.Exit(watcher.conclude(result))


def _check_stdin(formula: Path, assignment: Path | None) -> None:
    if formula == assignment and is_standard_stream(formula):
        raise InputError("only one of the formula and the assignment can come from standard input")


def _parse_params(pairs: list[str]) -> dict[str, str]:
    params: dict[str, str] = {}
    for pair in pairs:
        key, equals, value = (part.strip() for part in pair.partition("="))
        if not equals or key in params:
            raise InputError(f"--param {pair}: {'given twice' if equals else 'write it as KEY=VALUE'}")
        params[key] = value
    return params


def whiten(
    file: FormulaFile,
    solution: Annotated[Path, Argument(help="A solver's output, or a list of literals.")],
    as_json: AsJson = False,
) -> None:
    """Whiten a solution: its average whiteness depth, its core, and the variables at each depth."""
    import ksatlab

    _check_stdin(file, solution)
    found = ksatlab.whiten(file, solution)
    if as_json:
        print(
            json.dumps({"awd": found.awd, "core_fraction": found.core_fraction, "histogram": found.histogram})
        )
        return
    print("awd", "infinite: there is a core" if found.awd is None else f"{found.awd:.6f}")
    print(f"core_fraction {found.core_fraction:.6f}\n\ndepth  variables")
    for depth, count in enumerate(found.histogram):
        print(f"{depth:5}  {count:9}")
