"""Running a study from Python."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ksatlab.api.arguments import PathLike, checked
from ksatlab.api.results import Results, load
from ksatlab.base.errors import InputError
from ksatlab.base.files import check_folder
from ksatlab.base.parameters import integer
from ksatlab.runner.control.display import open_display
from ksatlab.runner.control.session import run_study
from ksatlab.runner.site.profile import Site
from ksatlab.solvers.user.loading import Marked, kind_of
from ksatlab.store.live.folder import ResultsFolder
from ksatlab.study.fields import as_list
from ksatlab.study.planner import make_plan, plan_study
from ksatlab.study.studyfile import study_from
from ksatlab.study.userfiles import FileCatalogue


def run(
    study: PathLike | Mapping[str, Any],
    out: PathLike = "results",
    *,
    cores: int | None = None,
    profile: PathLike | None = None,
    scale: str = "laptop",
) -> Results:
    """Run a study as `ksatlab run` does, computing only the runs that the results folder lacks.

    The function shows its progress, and writes the tables, figures and report to the results folder.

    Args:
        study: The path of a study file, the name of a bundled study, or a dict with the keys of a study file.
            In a dict, paths are relative to the working directory, a numpy array or `range` can replace a
            list, and a plugin function imported from a file can replace its name.
        out: The results folder, which is created if necessary.
        cores: The number of MPI ranks on this machine. The default is one for each core.
        profile: "slurm" to submit the jobs to SLURM, or the folder of a Snakemake profile. By default the
            study runs on this machine.
        scale: "laptop" or "paper". It selects the size of a study that defines both.

    Returns:
        The `Results` that `load(out)` returns.

    Raises:
        InputError: The study or an argument is invalid. The message gives the location of the mistake.
        KsatlabError: Runs failed or remain to be done, or another study is running in the folder. Finished
            runs are stored, and `load` opens them.

    Example:
        >>> import ksatlab
        >>> tiny = {"instances": {"k": 3, "n": 50, "alpha": 3.0, "count": 2}, "solvers": ["fms"]}
        >>> study = {"experiments": {"tiny": tiny}}
        >>> results = ksatlab.run(study, out="tiny-results", cores=1)  # doctest: +ELLIPSIS
        2 runs planned...
        >>> results.runs["status"].tolist()
        ['solved', 'solved']
    """
    check_folder(Path(out))
    site = Site.choose(
        checked("cores", integer(1, 4096), cores), None if profile is None else os.fspath(profile)
    )
    folder = ResultsFolder(Path(out))
    catalogue = FileCatalogue(folder.catalogue)
    if isinstance(study, Mapping):
        plan = make_plan(study_from(_as_file_content(study), scale), catalogue)
    elif isinstance(study, str | os.PathLike):
        plan = plan_study(os.fspath(study), scale, catalogue)
    else:
        raise InputError(f"a study is a path, a bundled study's name or a dict, not a {type(study).__name__}")
    catalogue.save()
    with open_display() as display:
        run_study(folder, plan, site, (), display)
    return load(out)


def _as_file_content(study: Mapping[str, Any]) -> dict[str, Any]:
    files: list[str] = []
    content = _as_yaml_value(study, files)
    if files:
        listed = as_list(content.get("plugins") or [])
        known = {Path(name).resolve() for name in listed if isinstance(name, str)}
        content["plugins"] = listed + [
            file for file in dict.fromkeys(files) if Path(file).resolve() not in known
        ]
    return content


def _as_yaml_value(value: Any, files: list[str]) -> Any:
    """Convert a value to YAML's types. A plugin function becomes its name, and its file is added to `files`."""
    if isinstance(value, Mapping):
        return {key: _as_yaml_value(item, files) for key, item in value.items()}
    if kind_of(value):
        value = value if isinstance(value, Marked) else Marked(value)
        file = value.file
        if not file.is_file() or value.function.__module__ == "__main__":
            raise InputError(
                f"the ranks need {value.function.__name__} in a file of its own: write one (in a notebook, with "
                "%%writefile), list it under plugins, and give its name"
            )
        files.append(os.path.relpath(file))
        return value.function.__name__
    if isinstance(value, np.generic | np.ndarray):
        if value.ndim:
            return [_as_yaml_value(item, files) for item in np.asarray(value)]
        # linspace gives 4.1000000000000005 where a user would type 4.1.
        return float(f"{float(str(value)):.13g}") if value.dtype.kind == "f" else value.item()
    if isinstance(value, list | tuple | range):
        return [_as_yaml_value(item, files) for item in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else value
