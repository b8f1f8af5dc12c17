"""Commands that create, check and run studies."""

import contextlib
import shlex
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from ksatlab.base.errors import InputError
from ksatlab.base.paths import STANDARD_STREAM
from ksatlab.base.version import require_supported_packages

Study = Annotated[
    str | None,
    Argument(
        help="A study file, or the name of a bundled study. "
        "The default is ./config.yaml if that exists, and otherwise the bundled study 'default'."
    ),
]
Out = Annotated[Path, Option(metavar="DIR", help="The results folder.")]
Profile = Annotated[
    str | None,
    Option(metavar="slurm|DIR", help="Submit the jobs to SLURM, or use the Snakemake profile in DIR."),
]
Scale = Annotated[
    str, Option(metavar="laptop|paper", help="The size of the study, if it defines both sizes.")
]
snakemake_arguments: list[str] = []  # the arguments after -- on the command line


def run(
    study: Study = None,
    out: Out = Path("results"),
    cores: Annotated[
        int | None,
        Option(min=1, max=4096, help="The number of MPI ranks on this machine. The default is one per core."),
    ] = None,
    profile: Profile = None,
    scale: Scale = "laptop",
    dry_run: Annotated[
        bool, Option("--dry-run", help="Only show the remaining runs and their maximum cost.")
    ] = False,
) -> None:
    """Run a study, computing only the runs that the results folder lacks.

    Arguments after -- are passed to Snakemake.
    """
    from ksatlab.runner.control.prefork import preforking

    require_supported_packages()
    with contextlib.nullcontext() if dry_run else preforking():
        _plan_and_run(study, out, cores, profile, scale, dry_run)


def _plan_and_run(
    study: str | None, out: Path, cores: int | None, profile: str | None, scale: str, dry_run: bool
) -> None:
    from ksatlab.base.files import check_folder
    from ksatlab.cli.forecast import show_forecast
    from ksatlab.runner.control.display import open_display
    from ksatlab.runner.control.forecast import forecast, reusable_archives
    from ksatlab.runner.control.session import run_study
    from ksatlab.runner.site.profile import Site
    from ksatlab.store.live.folder import ResultsFolder
    from ksatlab.study.planner import plan_study
    from ksatlab.study.userfiles import FileCatalogue

    check_folder(out)
    folder, site = ResultsFolder(out), Site.choose(cores, profile)
    catalogue = FileCatalogue(folder.catalogue)
    plan = plan_study(study, scale, catalogue)
    for name in () if folder.store.exists() else reusable_archives(plan):
        command = shlex.join(["ksatlab", "restore", name, "--out", str(out)])
        print(
            f"ksatlab comes with an archive of runs that this study can reuse. To do so, first run: {command}"
        )
    if dry_run:
        show_forecast(forecast(folder, plan, site))
        return
    catalogue.save()
    with open_display() as display:
        try:
            run_study(folder, plan, site, snakemake_arguments, display)
        except KeyboardInterrupt:
            display.tell("Interrupted. Finished runs and checkpoints are stored; the same command carries on")
            raise typer.Exit(130) from None


def init(
    name: Annotated[
        str, Argument(help="The bundled study to copy. `ksatlab studies` lists them.")
    ] = "default",
    output: Annotated[Path, Option("--output", "-o", help="The file to write.")] = Path("config.yaml"),
) -> None:
    """Write a commented study file for you to edit."""
    from ksatlab.base.errors import suggest
    from ksatlab.base.files import write_text
    from ksatlab.study.bundled import bundled_studies

    bundled = bundled_studies()
    if name not in bundled:
        raise InputError(f"there is no bundled study '{name}'; {suggest(name, bundled)} (-o names the file)")
    if output == STANDARD_STREAM:
        print(bundled[name].read_text(encoding="utf-8"), end="")
        return
    if output.exists():
        raise InputError(f"{output} exists already; choose another name with -o")
    write_text(output, bundled[name].read_text(encoding="utf-8"))
    print(f"Wrote {output}. Edit it, then: ksatlab run {shlex.quote(str(output))} --out results")


def doctor(
    study: Study = None, out: Out = Path("results"), profile: Profile = None, scale: Scale = "laptop"
) -> None:
    """Check that a study can run on this machine or cluster.

    If SLURM is available, this also tests the study's resource requests and runs one small job.
    """
    require_supported_packages()  # The imports below may fail without them.
    from ksatlab.runner.control.job_assignment import assign_jobs
    from ksatlab.runner.site.doctor import examine
    from ksatlab.runner.site.profile import Site
    from ksatlab.store.live.folder import ResultsFolder
    from ksatlab.study.planner import plan_study
    from ksatlab.study.schema import Cluster
    from ksatlab.study.userfiles import FileCatalogue

    plan = plan_study(study, scale, FileCatalogue(ResultsFolder(out).catalogue))
    cluster = Cluster.model_validate(plan.study["cluster"])
    runs = {each.name: each.runs() for each in plan.experiments}
    chosen, problems = Site.choose(None, profile), 0
    for check in examine(out, cluster, chosen, lambda site: assign_jobs(plan, runs, "trial", site)):
        print(f"{check.level:8}{check.subject}: {check.text}", flush=True)
        problems += check.level == "problem"
    raise typer.Exit(1 if problems else 0)
