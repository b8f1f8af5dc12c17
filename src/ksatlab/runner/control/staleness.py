"""Which steps of a study are out of date, and what becomes of the outputs that the folder holds."""

import re
import shlex
from collections.abc import Callable, Mapping
from pathlib import Path

from ksatlab.base.files import write_text
from ksatlab.base.hashing import digest
from ksatlab.store.format.upgrade import drawn_files
from ksatlab.store.live.folder import ResultsFolder
from ksatlab.store.live.outputs import remove_outputs, section_of, shown_experiments
from ksatlab.store.live.stamps import (
    analysis_inputs,
    claim,
    generation_inputs,
    holds,
    report_inputs,
    withdraw,
)
from ksatlab.study.plan import Plan
from ksatlab.study.studyfile import KEPT_FROM, as_yaml


def stale_stamps(
    folder: ResultsFolder, plan: Plan, gathered: Mapping[str, str], edited: list[Path]
) -> list[Path]:
    """Return the stamps of the steps that must run, without writing anything.

    `gathered` has the inputs of the step gather for each experiment that lacks no run and no measure. The
    steps of the stamps `edited` have read files of the user's that have changed since.
    """
    names = [each.name for each in plan.experiments]
    ungathered = [name for name in names if not holds(folder.stamp("gather", name), gathered.get(name))]
    stale = [folder.stamp("gather", name) for name in ungathered]
    for experiment in plan.experiments:
        stamp = folder.stamp("analyse", experiment.name)
        reads_new_runs = ungathered if experiment.user_analyses else experiment.name in ungathered
        # A user's analysis that failed is tried again, since the cause may have been a missing package.
        has_failed = section_of(folder, experiment.name).get("errors")
        if (
            reads_new_runs
            or has_failed
            or stamp in edited
            or not holds(stamp, analysis_inputs(folder, plan, experiment))
        ):
            stale.append(stamp)
    if stale or not holds(folder.stamp("report"), report_inputs(folder, plan)):
        stale.append(folder.stamp("report"))
    if folder.stamp("generate") in edited or not holds(folder.stamp("generate"), generation_inputs(plan)):
        stale.append(folder.stamp("generate"))
    return stale


def is_up_to_date(folder: ResultsFolder, plan: Plan) -> bool:
    """Call this after `make_way`."""
    return all(stamp.exists() for stamp in folder.stamps(plan))


def make_way(
    folder: ResultsFolder, plan: Plan, last: Plan | None, stale: list[Path], tell: Callable[[str], None]
) -> None:
    """Withdraw the stale stamps, and remove the outputs that are not this study's. `last` is the folder's plan."""
    for name, files in drawn_files(folder.root):
        claim(folder.stamp("analyse", name), files)
    gone = shown_experiments(folder) - {each.name for each in plan.experiments}
    if last and (notice := replacement_notice(folder, plan, last)):
        kept = _kept_file(folder, last)
        origin = {KEPT_FROM: folder.way_to(last.source or str(_stand_in_source(folder, last)), kept.parent)}
        write_text(kept, as_yaml(origin | last.study, insists_on_checkpoints=last.insists_on_checkpoints))
        command = shlex.join(["ksatlab", "run", str(kept), "--out", str(folder.root)])
        tell(f"{notice}. Its runs stay, and this draws them again: {command}")
        gone |= {each.name for each in plan.experiments if folder.stamp("gather", each.name) in stale}
    remove_outputs(folder, gone & shown_experiments(folder))
    for stamp in stale:
        withdraw(stamp)
    for experiment in (each for each in plan.experiments if folder.stamp("analyse", each.name) in stale):
        folder.analysis_outputs(experiment.name).unlink(missing_ok=True)


def replacement_notice(folder: ResultsFolder, plan: Plan, last: Plan | None) -> str | None:
    if not (last and (last.source or shown_experiments(folder)) and _is_other_study(last, plan)):
        return None
    name = Path(last.source).name if last.source else f"the study '{last.name}'"
    return f"This study replaces the outputs of {name} in {folder.root}"


def _is_other_study(last: Plan, plan: Plan) -> bool:
    """A study that has been edited or moved is no other. A plan from an archive or a merge names no file."""
    if last.study == plan.study or last.source == plan.source:
        return False
    if not (last.source and plan.source):
        return not last.study["experiments"].keys() <= plan.study["experiments"].keys() or (
            last.study.get("title") != plan.study.get("title")
        )
    earlier, now = Path(last.source), Path(plan.source)
    return earlier.resolve() != now.resolve() if earlier.exists() else earlier.name != now.name


def _stand_in_source(folder: ResultsFolder, plan: Plan) -> Path:
    """Return a file from whose folder the paths of a plan start."""
    return folder.root.absolute() / plan.experiments[0].entries[0].setting.folder / "study.yaml"


def _kept_file(folder: ResultsFolder, plan: Plan) -> Path:
    """The name depends on the study alone, so two studies that take turns do not pile up copies."""
    words = re.findall(r"[A-Za-z0-9]+", Path(plan.source).stem if plan.source else plan.name)
    return (
        folder.earlier
        / f"{'-'.join([*words[:6], digest([folder.way_to(plan.source, folder.root), plan.study])[:8]])[-80:]}.yaml"
    )
