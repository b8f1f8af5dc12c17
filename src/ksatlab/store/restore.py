"""Seeding a results folder from an archive, so that its study can be extended."""

import copy
from pathlib import Path
from typing import Any

import yaml

from ksatlab.base.errors import InputError
from ksatlab.base.files import write_text
from ksatlab.base.hashing import file_sha256
from ksatlab.formula.writer import write_formula
from ksatlab.store.layout import Layout
from ksatlab.store.results import ResultFiles
from ksatlab.store.runfiles import write_run_file
from ksatlab.store.verify import verify_archive
from ksatlab.study.plan import Ensemble


def restore_archive(archive: Path, layout: Layout) -> Path:
    """Adds the archive's runs to the folder's store, and returns the study file written there."""
    verify_archive(archive)
    results, study_file = ResultFiles(archive), layout.root / "study.yaml"
    study = copy.deepcopy(results.plan.study)
    for experiment in results.plan.experiments:
        described = study["experiments"][experiment.name]
        random = [block for block in described["instances"] if "files" not in block]
        described["instances"] = random + [
            _restore_files(results, e, layout) for e in experiment.ensembles if e.files
        ]
    if plugins := study.get("plugins"):  # they are not archived; the study says where to put them
        study["plugins"] = [Path(name).name for name in plugins]
    text = yaml.safe_dump(study, sort_keys=False, allow_unicode=True, default_flow_style=None)
    if study_file.exists() and study_file.read_text(encoding="utf-8", errors="replace") != text:
        raise InputError(
            f"{study_file} exists already and holds another study; move it, or choose another --out"
        )
    part = layout.store / f"00000000-restored-{file_sha256(archive)[:12]}.h5"
    write_run_file(part, results.plan.study, results.rows(), results.jobs())
    write_text(study_file, text)
    if not layout.plan_file.exists():
        layout.write_plan(results.plan)
    return study_file


def _restore_files(results: ResultFiles, ensemble: Ensemble, layout: Layout) -> dict[str, Any]:
    folder = Path("_files", ensemble.name)
    for file in ensemble.files:
        path = layout.root / folder / file.name
        if not path.resolve().is_relative_to((layout.root / "_files").resolve()):
            raise InputError(
                f"{results.path}: the instance name {file.name!r} leads out of the results folder"
            )
        write_formula(results.formulas.formula(file.id), path)
    return {"files": f"{folder}/**/*"}
