"""Commands that read results."""

import json
import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ksatlab.base.errors import InputError
from ksatlab.base.plurals import format_count


def or_bundled_archive(path: Path) -> Path:
    from ksatlab.study.bundled import locate_results

    return locate_results(path)


Source = Annotated[
    Path,
    Argument(
        metavar="DIR|FILE.h5",
        help="A results folder, an archive, or the name of a bundled study that comes with an archive.",
        callback=or_bundled_archive,
    ),
]
Folder = Annotated[Path, Argument(metavar="DIR", help="The results folder.")]


def status(
    folder: Folder = Path("results"),
    as_json: Annotated[bool, Option("--json", help="Print the status as one JSON object.")] = False,
    show_all: Annotated[
        bool, Option("--all", help="List every cell and run, however many there are.")
    ] = False,
) -> None:
    """Show each cell's solved and cut-off runs, each running run's steps and best energy, and the time left."""
    from ksatlab.cli.status import status_lines
    from ksatlab.runner.control.status import read_full_status
    from ksatlab.store.live.folder import ResultsFolder

    found = read_full_status(ResultsFolder(folder))
    print(json.dumps(vars(found)) if as_json else "\n".join(status_lines(found, show_all=show_all)))


def export(source: Source) -> None:
    """Print the runs as CSV, with one row per run."""
    from ksatlab.store.export import export_csv
    from ksatlab.store.results import ResultFiles

    export_csv(ResultFiles(source), sys.stdout)


def report(
    source: Source,
    out: Annotated[
        Path | None,
        Option(
            "--out",
            "-o",
            metavar="DIR",
            help="The folder to write to. The default is the results folder, or FILE-report for an archive.",
        ),
    ] = None,
) -> None:
    """Rebuild the tables, figures and report.html from the runs stored so far."""
    from ksatlab.base.machine import MAX_PLOTTING_PROCESSES, core_count
    from ksatlab.report.page import write_page
    from ksatlab.report.plotting_pool import plotting_pool
    from ksatlab.report.section import write_section
    from ksatlab.store.live.folder import ResultsFolder
    from ksatlab.store.live.outputs import findings, remove_outputs, shown_experiments
    from ksatlab.store.live.stamps import analysis_inputs
    from ksatlab.store.results import ResultFiles
    from ksatlab.study.bundled import bundled_archives

    results = ResultFiles(source)
    beside = Path() if source in bundled_archives().values() else source.parent
    folder = ResultsFolder(out or (source if source.is_dir() else beside / f"{source.stem}-report"))
    is_own = folder.root.exists() and folder.root.samefile(source)
    if folder.store.exists() and not is_own:
        raise InputError(
            f"{folder.root} is a results folder, whose outputs belong to its own study; choose another --out"
        )
    names = [experiment.name for experiment in results.plan.experiments]
    remove_outputs(folder, shown_experiments(folder) - set(names))
    with plotting_pool(min(core_count(), MAX_PLOTTING_PROCESSES)) as pool:
        for each in results.plan.experiments:
            # Only then is this what the step analyse would draw.
            is_step = is_own and results.is_gathered and not each.user_analyses
            inputs = analysis_inputs(folder, results.plan, each) if is_step else None
            write_section(results, each.name, folder, pool, inputs)
    write_page(results.plan, folder)
    print("\n".join(findings(folder, names)))
    done, planned = results.run_count(), results.plan.run_count()
    partial = f" (partial: {done:,} of {format_count(planned, 'run')})" if done < planned else ""
    print(f"Wrote {folder.report}{partial}")
