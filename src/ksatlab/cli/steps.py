"""What the Snakefile's rules run, in the results folder: `python -m ksatlab.cli.steps STEP [ARGUMENT]`."""

import contextlib
import sys
import traceback
from collections.abc import Callable
from pathlib import Path

from ksatlab.base.errors import KsatlabError, describe, suggest
from ksatlab.base.machine import relax_garbage_collector
from ksatlab.cli.environment import settle_matplotlib
from ksatlab.store.format.hdf5 import DamagedError
from ksatlab.store.live import stamps
from ksatlab.store.live.folder import ResultsFolder
from ksatlab.store.live.integrity import distrust


def generate(folder: ResultsFolder) -> None:
    from ksatlab.solvers.registry import load_plugin
    from ksatlab.store.format.instance_files import covers, write_ensemble

    plan = folder.read_plan()
    for ensemble in plan.ensembles():
        path = folder.ensemble(ensemble.name)
        if not (path.exists() and covers(path, ensemble)):
            if ensemble.model and ensemble.model.path:  # It runs in the study's folder, as in planning.
                load_plugin(Path(ensemble.model.path), Path(plan.experiments[0].entries[0].setting.folder))
            write_ensemble(path, ensemble, plan.study)
    files = [folder.ensemble(ensemble.name).name for ensemble in plan.ensembles()]
    stamps.Stamp(stamps.generation_inputs(plan), files).write(folder.stamp("generate"))


def solve(folder: ResultsFolder, job: str) -> None:
    from ksatlab.runner.job.ranks import run_job

    run_job(folder, job)


def gather(folder: ResultsFolder, experiment: str) -> None:
    from ksatlab.store.live import gather as gathering

    plan = folder.read_plan()
    planned = plan.experiment(experiment)
    path, stamp = folder.runs(experiment), folder.stamp("gather", experiment)
    stamps.claim(stamp, [path.name])
    results = gathering.gather(folder, plan, [planned], path)[experiment]
    stamps.Stamp(stamps.gathering_inputs(plan, planned, results), [path.name]).write(stamp)


def gather_whole(folder: ResultsFolder, experiment: str) -> None:
    from ksatlab.runner.control.status import read_status

    if problem := read_status(folder, [experiment]).problem():
        raise KsatlabError(f"{experiment}: {problem}")
    gather(folder, experiment)


def table(folder: ResultsFolder, experiment: str, name: str) -> None:
    _require_output(folder, experiment, "tables", name)


def figure(folder: ResultsFolder, experiment: str, name: str) -> None:
    stamp = stamps.Stamp.read(folder.stamp("analyse", experiment))
    if f"figures/{name}" in stamp.facts.get("on_request", ()):
        from ksatlab.report.section import write_requested_figure
        from ksatlab.store.results import ResultFiles

        write_requested_figure(ResultFiles(folder.runs(experiment)), experiment, folder, Path(name).stem)
        if (folder.root / experiment / "figures" / name).exists():
            return
    _require_output(folder, experiment, "figures", name)


def _require_output(folder: ResultsFolder, experiment: str, directory: str, name: str) -> None:
    files = stamps.Stamp.read(folder.stamp("analyse", experiment)).outputs
    made = [file.removeprefix(f"{directory}/") for file in files if file.startswith(directory)]
    if name not in made:
        raise KsatlabError(f"the analyses of {experiment} give no {directory}/{name}; {suggest(name, made)}")


def analyse(folder: ResultsFolder, experiment: str, cores: str = "1") -> None:
    from ksatlab.report.plotting_pool import plotting_pool

    with plotting_pool(int(cores)) as pool:
        from ksatlab.api.results import load
        from ksatlab.report.section import write_section
        from ksatlab.store.results import ResultFiles

        plan = folder.read_plan()
        inputs = stamps.analysis_inputs(folder, plan, plan.experiment(experiment))
        results = ResultFiles(folder.runs(experiment))
        write_section(results, experiment, folder, pool, inputs, lambda: load(folder.root))


def report(folder: ResultsFolder) -> None:
    from ksatlab.report.page import write_page

    write_page(folder.read_plan(), folder)


def probe(_folder: ResultsFolder, folder: str) -> None:
    from ksatlab.runner.site import trial_jobs

    trial_jobs.probe(Path(folder))


def main(step: str, *arguments: str) -> None:
    functions = (generate, solve, gather, gather_whole, analyse, table, figure, report, probe)
    steps: dict[str, Callable[..., None]] = {function.__name__: function for function in functions}
    settle_matplotlib()
    relax_garbage_collector()
    try:
        steps[step](ResultsFolder(Path.cwd()), *arguments)
    except Exception as error:
        if isinstance(error, DamagedError):
            distrust(ResultsFolder(Path.cwd()))
        # On both streams, since the log that stderr goes to may be on the disk that is full.
        for stream in (sys.stdout, sys.stderr):
            with contextlib.suppress(OSError):
                if stream is sys.stderr and not isinstance(error, KsatlabError | OSError):
                    traceback.print_exc()
                print(f"error: {describe(error)}", file=stream, flush=True)
        if mpi := sys.modules.get("mpi4py.MPI"):
            mpi.COMM_WORLD.Abort(1)  # the other ranks would wait for this one for ever
        sys.exit(1)


if __name__ == "__main__":
    main(*sys.argv[1:])
