"""The tables, figures and report of a results folder. They are derived from the store, and are replaced freely.

Only files that a stamp lists are ever removed, so a user may keep others beside them.
"""

import contextlib
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Any

from ksatlab.base.files import make_folder
from ksatlab.store.live.folder import ResultsFolder
from ksatlab.store.live.stamps import Stamp, claim, owned_files, remove_step


def section_of(folder: ResultsFolder, experiment: str) -> dict[str, Any]:
    """Return the experiment's part of the report, or an empty dict if it is not up to date."""
    return Stamp.read(folder.stamp("analyse", experiment)).facts.get("section", {})


def replace_outputs(folder: ResultsFolder, experiment: str, drawn: Path, stamp: Stamp) -> None:
    """Put the stamp's outputs, which lie in the folder `drawn`, in the place of the experiment's earlier ones."""
    path = folder.stamp("analyse", experiment)
    claim(path, stamp.outputs)
    for name in stamp.outputs:
        make_folder((path.parent / name).parent)
        (drawn / name).replace(path.parent / name)
    for name in set(owned_files(path)) - set(stamp.outputs):
        (path.parent / name).unlink(missing_ok=True)
    _remove_empty(path.parent)
    stamp.write(path)


def shown_experiments(folder: ResultsFolder) -> set[str]:
    """Return the experiments that have outputs in the folder."""
    return {path.parent.name for step in ("gather", "analyse") for path in folder.root.glob(f"*/.{step}.*")}


def remove_outputs(folder: ResultsFolder, experiments: Collection[str]) -> None:
    """Delete the outputs of those experiments, and the report that shows them."""
    if experiments:
        folder.stamp("report").unlink(missing_ok=True)
        folder.report.unlink(missing_ok=True)
    for name in experiments:
        folder.runs(name).unlink(missing_ok=True)
        remove_step(folder.stamp("gather", name))
        remove_step(folder.stamp("analyse", name))
        _remove_empty(folder.root / name)


def _remove_empty(experiment: Path) -> None:
    for directory in ("tables", "figures", ""):
        with contextlib.suppress(OSError):
            (experiment / directory).rmdir()


def findings(folder: ResultsFolder, experiments: Iterable[str]) -> list[str]:
    """Return a line for each finding that is up to date, for each error in the user's code, and for clashes."""
    lines = []
    for name in experiments:
        section = section_of(folder, name)
        lines += [f"{name}: {section['finding']}"] if section else []
        lines += [f"Warning: {name}: {error}" for error in section.get("errors", ())]
        if clashes := section.get("clashes"):
            table = folder.root / name / clashes["file"]
            lines.append(
                f"Warning: {clashes['length']} claim(s) clash with another run's assignment; see {table}"
            )
    return lines
