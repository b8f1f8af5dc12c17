"""What the Snakefile knows of a study."""

import atexit
import os
import shlex
import sys
import threading
import time
from functools import cached_property
from pathlib import Path
from typing import Any

from ksatlab.base.errors import KsatlabError
from ksatlab.runner.control.agenda import Agenda, prepare
from ksatlab.runner.control.status import read_status
from ksatlab.runner.lock import FolderLock, live_owner
from ksatlab.runner.orders import Job
from ksatlab.runner.site.launchers import STEP
from ksatlab.store.layout import Layout
from ksatlab.study.planner import plan_study
from ksatlab.study.userfiles import FileCatalogue

SESSION_VARIABLE = "KSATLAB_SESSION"


class Flow:
    """Under `ksatlab run` the folder is prepared already. Under plain Snakemake it is prepared here."""

    step = STEP

    def __init__(self, config: dict[str, Any], workflow: Any) -> None:
        is_prepared = SESSION_VARIABLE in os.environ
        self.layout = Layout(
            Path(os.environ.get("KSATLAB_OUT") or str(config.get("out", "results"))).absolute()
        )
        self._is_plain = workflow.is_main_process and not is_prepared
        self.agenda = self._prepare(config, workflow) if self._is_plain else Agenda.read(self.layout)
        if workflow.is_main_process and is_prepared:
            threading.Thread(target=self._end_with_owner, daemon=True).start()

    def _prepare(self, config: dict[str, Any], workflow: Any) -> Agenda:
        try:
            catalogue = FileCatalogue(self.layout.catalogue)
            plan = plan_study(config.get("study") and str(config["study"]), config.get("scale"), catalogue)
            catalogue.save()
            lock = FolderLock(self.layout).__enter__()
            atexit.register(lock.__exit__)
            cores = workflow.resource_settings.cores or 1
            os.environ["KSATLAB_OUT"] = str(self.layout.root)
            return prepare(self.layout, plan, lock.session, cores, print)
        except KsatlabError as error:
            sys.exit(f"error: {error}")

    def _end_with_owner(self) -> None:
        """If `ksatlab run` is killed, a Snakemake left behind must not race the next one."""
        while (live_owner(self.layout) or {}).get("session") == os.environ[SESSION_VARIABLE]:
            time.sleep(0.5)
        os._exit(1)

    @cached_property
    def _jobs(self) -> dict[str, Job]:
        names = {name for names in self.agenda.jobs.values() for name in names}
        return {name: Job.read(self.layout, name) for name in names}

    @property
    def experiments(self) -> list[str]:
        return list(self.agenda.jobs)

    def solved(self, wildcards: Any) -> list[str]:
        return [f"_work/done/solve-{name}" for name in self.agenda.jobs[wildcards.experiment]]

    def launcher(self, wildcards: Any) -> str:
        return shlex.join(self._jobs[wildcards.job].launcher)

    def threads(self, wildcards: Any) -> int:
        job = self._jobs[wildcards.job]
        return 1 if job.resources else job.ranks

    def resources(self) -> dict[str, Any]:
        """Each resource that some job asks for, as a function of the job."""
        names = {name for job in self._jobs.values() for name in job.resources}
        return {name: self._resource(name) for name in names}

    def _resource(self, name: str) -> Any:
        return lambda wildcards: self._jobs[wildcards.job].resources.get(name)

    def conclude(self) -> None:
        """Failed runs do not stop the workflow, but must show in the exit status."""
        if self._is_plain and (problem := read_status(self.layout).problem()):
            sys.exit(f"error: {problem}")
