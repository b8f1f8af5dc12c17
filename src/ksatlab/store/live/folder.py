"""Names the files of a results folder."""

import json
import os
import secrets
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ksatlab.base.errors import InputError
from ksatlab.base.files import TEMPORARY_SUFFIX, write_text
from ksatlab.base.paths import refuse_broken_link
from ksatlab.base.types import Array
from ksatlab.store.format.hdf5 import FORMAT, FORMAT_VERSION, DamagedError, check_version
from ksatlab.store.format.upgrade import upgraded_plan
from ksatlab.study.keys import KeyIndex, keys_of
from ksatlab.study.plan import Plan


@dataclass(frozen=True)
class ResultsFolder:
    """The paths within a results folder, and the plan that is stored there."""

    root: Path

    @property
    def store(self) -> Path:
        """This folder holds every run that has finished here. Nothing else is costly to recompute."""
        return self.root / "_store"

    @property
    def checkpoints(self) -> Path:
        return self.store / "checkpoints"

    @property
    def ensembles(self) -> Path:
        return self.root / "_ensembles"

    @property
    def work(self) -> Path:
        """This folder holds the pipeline's bookkeeping, and may be deleted whenever no study is running."""
        return self.root / "_work"

    @property
    def jobs(self) -> Path:
        """This folder holds what the controller and the jobs of the current round tell each other."""
        return self.work / "jobs"

    @property
    def logs(self) -> Path:
        return self.root / "_logs"

    @property
    def earlier(self) -> Path:
        """This folder keeps each study whose outputs have made way for those of another. It may be deleted."""
        return self.root / "_earlier"

    @property
    def report(self) -> Path:
        return self.root / "report.html"

    @property
    def plan_file(self) -> Path:
        return self.store / "plan.json"

    @property
    def catalogue(self) -> Path:
        """This file caches the descriptions of the user's formula files."""
        return self.work / "files.json"

    @property
    def plugins(self) -> Path:
        """This file holds the source of the last study's plugins, as it was when they were run."""
        return self.store / "plugins" / "sources.h5"

    @property
    def first_versions(self) -> Path:
        """This file says which versions of the user's files the results that do not list them count as."""
        return self.store / "plugins" / "first-versions.json"

    @property
    def measures(self) -> Path:
        """This folder holds the values of the user's measures."""
        return self.store / "measures"

    def race(self, race_id: str) -> Path:
        """Return the file with the rounds and the choice of a tuning race."""
        if not race_id.isalnum():  # It comes from a plan, and an archive may come from anywhere.
            raise InputError(f"{race_id!r} is not the id of a tuning race")
        return self.store / "tuning" / f"{race_id}.json"

    def analysis_outputs(self, experiment: str) -> Path:
        """Return the file with what the user's analyses last made of an experiment."""
        return self.store / "analyses" / f"{experiment}.h5"

    def new_part(self, origin: str) -> Path:
        """Return an unused path for a part that no job writes, such as one of merged runs.

        It sorts before the jobs' parts, whose names begin with the time.
        """
        return self.store / f"00000000-{origin}-{secrets.token_hex(6)}.h5"

    def stored_files(self) -> list[Path]:
        """Return the paths of the parts, followed by those of the checkpoints."""
        return sorted(self.store.glob("*.h5")) + sorted(self.checkpoints.glob("*.h5"))

    def checkpoints_of(self, keys: Array) -> list[Path]:
        """Return the checkpoints that those runs have."""
        held = keys_of(path.stem for path in self.checkpoints.glob("*.h5"))
        if len(held):
            held = held[np.unique(KeyIndex(held).pairs(keys)[1])]
        return [self.checkpoints / f"{key.hex()}.h5" for key in held.tolist()]

    def ensemble(self, name: str) -> Path:
        return self.ensembles / f"{name}.h5"

    def runs(self, experiment: str) -> Path:
        return self.root / experiment / "runs.h5"

    def stamp(self, step: str, experiment: str = "") -> Path:
        """Return the path of the stamp of a step, which lies beside its outputs."""
        beside = {"check": self.store, "generate": self.ensembles}.get(step, self.root / experiment)
        return beside / f".{step}.stamp"

    def stamps(self, plan: Plan) -> list[Path]:
        """Return the stamps of the steps generate, gather, analyse and report."""
        each = [self.stamp(step, e.name) for e in plan.experiments for step in ("gather", "analyse")]
        return [self.stamp("generate"), *each, self.stamp("report")]

    def unfinished_files(self) -> list[Path]:
        """Return the temporary files and folders that killed writers left behind."""
        patterns = [f"{depth}.*{TEMPORARY_SUFFIX}" for depth in ("", "*/", "*/*/")]
        return [path for pattern in patterns for path in self.root.glob(pattern)]

    def holds(self, path: Path) -> bool:
        """Return whether the path is that of the folder's own results or bookkeeping."""
        root, path = self.root.resolve(), path.resolve()
        if not path.is_relative_to(root) or path == root:
            return False
        is_gathered = path.name == "runs.h5" or path.name.startswith(".") or (path / "runs.h5").exists()
        return is_gathered or path.relative_to(root).parts[0] in ("_store", "_ensembles", "_work")

    def is_copy_of(self, origin: str | None) -> bool:
        """Return whether a record of a running process came here from the folder `origin`, which is still there.

        Only the inodes are compared, since one file system may be mounted in two places.
        """
        try:
            return origin is not None and Path(origin).stat().st_ino != self.root.stat().st_ino
        except OSError:
            return False

    def write_plan(self, plan: Plan) -> None:
        """Store the plan. The file is not touched if it already holds that plan."""
        header = {
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            "source": self.way_to(plan.source, self.root),
        }
        text = f'{json.dumps(header).removesuffix("}")}, "plan": {plan.to_json()}}}\n'
        if not self.plan_file.exists() or self.plan_file.read_bytes() != text.encode():
            write_text(self.plan_file, text)

    def way_to(self, study: str | None, start: Path) -> str | None:
        """Name a study file from the folder `start` if these results lie in its project, since they move with that."""
        if study and self.root.resolve().is_relative_to(project := Path(study).parent.resolve()):
            return os.path.relpath(project / Path(study).name, start.resolve())
        return study

    def last_plan(self) -> Plan | None:
        """Return None if the folder is new, or its plan is damaged and is about to be written again."""
        try:
            return self.read_plan()
        except (InputError, DamagedError):
            return None

    def read_plan(self) -> Plan:
        if not self.plan_file.exists():
            refuse_broken_link(self.plan_file)
            if kept := min(self.root.glob("*/runs.h5"), default=None):
                raise InputError(
                    f"{self.root} is not a whole results folder; give one experiment's runs, as in {kept}"
                )
            state = "holds no results" if self.root.is_dir() else "is not a folder"
            raise InputError(f"{self.root} {state}; `ksatlab run --out DIR` makes a results folder")
        try:
            stored = json.loads(self.plan_file.read_text())
            check_version(self.plan_file, stored["format_version"])
            plan = upgraded_plan(stored["plan"], stored["format_version"])
            source = stored.get("source") and os.path.normpath(self.root.resolve() / stored["source"])
            return replace(plan, source=source or plan.source)
        except (ValueError, KeyError, TypeError):
            raise DamagedError(f"{self.plan_file} is damaged; `ksatlab run` writes it again") from None
