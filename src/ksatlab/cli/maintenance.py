"""Commands that merge results folders and remove unused data."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ksatlab.base.numbers import format_bytes, format_number
from ksatlab.cli.results import Folder


def merge(
    sources: Annotated[
        list[Path], Argument(metavar="SOURCE...", help="The results folders and archives to read.")
    ],
    out: Annotated[Path, Option(metavar="DIR", help="The results folder to add the runs to. It may be new.")],
) -> None:
    """Add the runs of results folders and archives to one results folder.

    If two runs have the same key but different results, nothing is merged.
    """
    from ksatlab.runner.control import maintenance
    from ksatlab.runner.control.status import read_status
    from ksatlab.store.live.folder import ResultsFolder

    merged, status = maintenance.merge(sources, ResultsFolder(out)), read_status(ResultsFolder(out))
    others = {"checkpoint(s)": merged.paused, "failed run(s)": merged.failed}
    also = "".join(f", {count:,} {what}" for what, count in others.items() if count)
    print(f"Added {merged.added:,} run(s){also} to {out}; {merged.known:,} were there already")
    print(
        f"Its study now has {status.done:,} of {status.planned:,} runs. `ksatlab run STUDY --out {out}` "
        "reuses the runs that STUDY needs, and draws the report"
    )


def prune(
    folder: Folder,
    yes: Annotated[
        bool, Option("--yes", help="Delete the unused data. Without this option it is only listed.")
    ] = False,
) -> None:
    """List or delete the data that a results folder's current study does not use.

    The list gives the size of the data, and the core-hours that computing it took.
    """
    from ksatlab.runner.control import maintenance
    from ksatlab.store.live.folder import ResultsFolder

    pruning = maintenance.prune(ResultsFolder(folder), delete=yes)
    study = f"'{pruning.plan.name}', the study last run in {folder}"
    if not pruning.listed:
        print(f"Nothing to prune: everything is used by {study}")
        return
    print(f"Not used by {study}:\n{'count':>9}{'size':>11}{'core-hours':>12}")
    for what, unused in sorted(pruning.listed.items(), key=lambda item: -item[1].size):
        hours = format_number(unused.cpu_seconds / 3600)
        print(f"{unused.count:>9,}{format_bytes(unused.size):>11}{hours:>12}  {what}")
    size = format_bytes(sum(unused.size for unused in pruning.listed.values()))
    hours = format_number(sum(unused.cpu_seconds for unused in pruning.listed.values()) / 3600)
    total = f"about {size}, which took {hours} core-hours"
    print(f"Removed {total}" if yes else f"In all {total}. Nothing was removed; --yes removes it permanently")
