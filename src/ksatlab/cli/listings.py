"""Commands that list the solvers, the ensembles and the bundled studies."""

import json
import textwrap
from typing import TYPE_CHECKING, Annotated

from typer import Argument

if TYPE_CHECKING:
    from ksatlab.base.parameters import Parameter


def solvers(name: Annotated[str | None, Argument(help="Show only this solver.")] = None) -> None:
    """List the solvers, with their parameters and defaults."""
    from ksatlab.solvers.registry import find_solver, solver_names

    for solver in map(find_solver, [name] if name else solver_names()):
        weights = " Supports weights." if solver.honours_weights else ""
        _show(f"{solver.name}: {solver.summary}.{weights}", solver.parameters)


def ensembles(name: Annotated[str | None, Argument(help="Show only this ensemble.")] = None) -> None:
    """List the random ensembles, with their parameters and defaults."""
    from ksatlab.formula.ensembles.registry import ensemble_names, find_ensemble

    for ensemble in map(find_ensemble, [name] if name else ensemble_names()):
        _show(f"{ensemble.name}: {ensemble.summary}.", ensemble.parameters)


def _show(heading: str, parameters: "tuple[Parameter, ...]") -> None:
    _print(heading, 0)
    for parameter in parameters:
        _print(
            f"{parameter.name}: {parameter.help} ({parameter.kind.description}). {_defaults(parameter)}", 4
        )
    print()


def _print(text: str, indent: int) -> None:
    print(textwrap.fill(text, 110, initial_indent=" " * indent, subsequent_indent=" " * (indent + 4)))


def _defaults(parameter: "Parameter") -> str:
    if parameter.required or parameter.default is None:
        return "Required" if parameter.required else ""
    lengths = sorted({*parameter.published, *parameter.tuned})
    by_k = [
        f"{parameter.default_at(k)} at K{'≥' if k == lengths[-1] else '='}{k}"
        + (" (published)" if k in parameter.published else "")
        for k in lengths
    ]
    default = json.dumps(parameter.default)
    return f"Default: {', '.join(by_k)}, else {default}" if by_k else f"Default: {default}"


def studies() -> None:
    """List the studies that are bundled with ksatlab."""
    from ksatlab.study.bundled import bundled_archives, bundled_studies
    from ksatlab.study.yamlfile import read_yaml

    archives = bundled_archives()
    for name, path in bundled_studies().items():
        note = " (with an archive of runs)" if name in archives else ""
        print(f"{name:20}{read_yaml(path)[0]['title']}{note}")
