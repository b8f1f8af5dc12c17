"""Stamps say whether a step is up to date, by content and never by the times of files.

A step leaves its stamp beside its outputs: a digest of its inputs, and the list of those outputs. Planning withdraws
each stamp that no longer holds, which is all that Snakemake needs to run the step again. A withdrawn stamp is kept
under another name until then, since it still says which files are ours.
"""

import contextlib
import json
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from ksatlab.base.files import package_hash, write_text
from ksatlab.base.hashing import digest
from ksatlab.store.live.folder import ResultsFolder
from ksatlab.study.fields import Affects
from ksatlab.study.plan import ExperimentPlan, Plan
from ksatlab.study.schema import Study

_WITHDRAWN = ".withdrawn"


@dataclass(frozen=True)
class Stamp:
    inputs: str | None = None  # This is None if the outputs are up to date for no study.
    outputs: list[str] = field(default_factory=list)  # They are named from the stamp's folder.
    facts: dict[str, Any] = field(default_factory=dict)  # These are what later steps need to know.

    @staticmethod
    def read(path: Path) -> "Stamp":
        """Return an empty stamp if the file is missing or damaged."""
        try:
            return Stamp(**json.loads(path.read_text()))
        except (OSError, ValueError, TypeError):
            return Stamp()

    def write(self, path: Path) -> None:
        write_text(path, json.dumps(vars(self)), sync=False)
        path.with_suffix(_WITHDRAWN).unlink(missing_ok=True)


def holds(path: Path, inputs: str | None) -> bool:
    """Return whether the step that left this stamp had those inputs, and all its outputs are still there."""
    stamp = Stamp.read(path)
    is_same = inputs is not None and stamp.inputs == inputs
    return is_same and all((path.parent / name).exists() for name in stamp.outputs)


def withdraw(path: Path) -> None:
    with contextlib.suppress(FileNotFoundError):
        path.replace(path.with_suffix(_WITHDRAWN))


def owned_files(path: Path) -> list[str]:
    """Return the files that the step has written or may have, whether or not its stamp holds."""
    stamps = [Stamp.read(path), Stamp.read(path.with_suffix(_WITHDRAWN))]
    names = {name for stamp in stamps for name in (*stamp.outputs, *stamp.facts.get("on_request", ()))}
    return sorted(name for name in names if not Path(name).is_absolute() and ".." not in Path(name).parts)


def claim(path: Path, names: Iterable[str]) -> None:
    """Withdraw the stamp and add files to its list, before they appear. A kill then leaves none without an owner."""
    listed = Stamp(None, sorted({*owned_files(path), *names}))
    write_text(path.with_suffix(_WITHDRAWN), json.dumps(vars(listed)), sync=False)
    path.unlink(missing_ok=True)


def remove_step(path: Path) -> None:
    """Delete a step's outputs and its stamp."""
    for file in (*(path.parent / name for name in owned_files(path)), path, path.with_suffix(_WITHDRAWN)):
        file.unlink(missing_ok=True)


def generation_inputs(plan: Plan) -> str:
    return digest(list(map(_as_stored, plan.ensembles())))


def gathering_inputs(plan: Plan, experiment: ExperimentPlan, results: str) -> str:
    """`results` is a digest of the experiment's stored rows. runs.h5 also quotes the plan and the study."""
    own = plan.study | {"experiments": plan.study["experiments"][experiment.name]}
    quoted = {key: value for key, value in own.items() if key not in Study.keys_that_affect(Affects.NOTHING)}
    return digest([package_hash(), plan.name, quoted, _as_stored(experiment), results])


def analysis_inputs(folder: ResultsFolder, plan: Plan, experiment: ExperimentPlan) -> str:
    """An analysis of the user's can read all experiments."""
    read = plan.experiments if experiment.user_analyses else [experiment]
    return digest([Stamp.read(folder.stamp("gather", each.name)).inputs for each in read])


def report_inputs(folder: ResultsFolder, plan: Plan) -> str:
    sections = [Stamp.read(folder.stamp("analyse", each.name)).inputs for each in plan.experiments]
    return digest([plan.name, plan.study, sections])


def _as_stored(part: Any) -> Any:
    """A step reads the plan from its file, where a whole number may have become a real one."""
    return json.loads(json.dumps(asdict(part)), parse_int=float)
